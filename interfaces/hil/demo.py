"""The whole system on one machine: a broker in this process, and the rest in their own."""

import asyncio
import contextlib
import os
import secrets
import signal
import sys
import tempfile
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any

from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Status
from interfaces.daemon.endpoints import url
from interfaces.daemon.loop import COMPILING
from interfaces.mqtt import topics
from interfaces.mqtt.embedded import LOOPBACK, embedded_broker, free_port
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Link
from interfaces.mqtt.topics import SimulatorState
from interfaces.runtime.clock import Clock, wait

REAL_PERIOD_S = 0.08
"""The demo runs no more cycles than one in this time, however fast its clock."""
REFRESH_S = 0.1
STOP_PATIENCE_S = 5.0


class DemoFailed(RuntimeError):
    """One of the demo's processes ended by itself."""


@dataclass(frozen=True)
class Plan:
    plant: str
    scenario: str
    scenario_s: float
    time_scale: float
    duration_s: float | None
    """In real time."""
    metrics: tuple[str, int] | None = None
    listen: tuple[str, int] | None = None

    @property
    def period_s(self) -> float:
        return max(round(self.time_scale * REAL_PERIOD_S), 1)


class Watch:
    """All that the demo shows is what it hears on MQTT, like any other client."""

    def __init__(self) -> None:
        clock = Clock()
        self.pms = Latest(topics.PMS, PmsTelemetry, clock)
        self.pcs = Latest(topics.PCS, PcsTelemetry, clock)
        self.bms = Latest(topics.BMS, BmsTelemetry, clock)
        self.setpoints = Latest(topics.SETPOINTS, Setpoints, clock)
        self.status = Latest(topics.STATUS, Status, clock, retained=True)
        self.ship = Latest(topics.SIMULATOR, SimulatorState, clock)
        self.broker = self.metrics = self.console = ""
        self.by_hand = False
        """Whether someone has left the scenario, by the console or otherwise."""

    @property
    def handlers(self) -> dict[str, Latest[Any]]:
        return {source.topic: source for source in vars(self).values() if isinstance(source, Latest)}


async def run(plan: Plan, watch: Watch, show: Callable[[], None], stop: asyncio.Event) -> None:
    """For its duration, or else to the end of the scenario. Once it is steered by hand, it stays."""
    async with contextlib.AsyncExitStack() as stack:
        broker = await stack.enter_async_context(embedded_broker())
        await stack.enter_async_context(Link(broker, watch.handlers))
        metrics, listen = (given or (LOOPBACK, free_port()) for given in (plan.metrics, plan.listen))
        token, checks = secrets.token_urlsafe(12), list[Callable[[], bool]]()
        watch.broker, watch.metrics = str(broker), f"{url(*metrics)}/metrics"
        watch.console = f"{url(*listen)}/#token={token}"
        common = ["--plant", plan.plant, "--broker", str(broker), "--time-scale", str(plan.time_scale)]

        async def start(command: str, *arguments: str, **variables: str) -> Callable[[], bool]:
            checks.append(
                await stack.enter_async_context(_process([command, *common, *arguments], variables))
            )
            return checks[-1]

        async def until(done: Callable[[], bool]) -> None:
            while not (done() or stop.is_set()):
                for check in checks:
                    check()
                show()
                await wait(stop, REFRESH_S)

        await start("run", "--period-s", str(plan.period_s), "--metrics", "{}:{}".format(*metrics))
        await start("console", "--listen", "{}:{}".format(*listen), EMS_TOKEN=token)
        await until(lambda: watch.status.message is not None and watch.status.message.reason != COMPILING)
        await start("ship", "--scenario", plan.scenario, "--step-s", str(plan.period_s))
        stub_runs = await start("mission", "--scenario", plan.scenario)
        await until(lambda: watch.setpoints.message is not None and watch.ship.message is not None)
        clock = Clock()

        def is_over() -> bool:
            ship = watch.ship.message
            assert ship is not None
            at_end = ship.elapsed_s >= plan.scenario_s
            watch.by_hand |= ship.helm_was_used or not (stub_runs() or at_end)
            return clock.now_s() >= plan.duration_s if plan.duration_s else at_end and not watch.by_hand

        await until(lambda: stop.is_set() or is_over())


@contextlib.asynccontextmanager
async def _process(arguments: list[str], variables: dict[str, str]) -> AsyncIterator[Callable[[], bool]]:
    """Run an `ems` command. Yields a check of whether it runs, which raises if it has failed.

    Killing the daemon is no failure: it is how to see the PMS take over.
    """
    environment = {name: value for name, value in os.environ.items() if not name.startswith("EMS_")}
    with tempfile.TemporaryFile() as log:
        process = await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            "-m",
            "interfaces.cli",
            *arguments,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=environment | variables,
        )

        def check() -> bool:
            if process.returncode and (arguments[0], -process.returncode) != ("run", signal.SIGKILL):
                log.seek(0)
                last_words = log.read().decode(errors="replace")[-2000:]
                raise DemoFailed(
                    f"'ems {arguments[0]}' ended with status {process.returncode}:\n{last_words}"
                )
            return process.returncode is None

        try:
            yield check
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
                try:
                    await asyncio.wait_for(process.wait(), STOP_PATIENCE_S)
                except TimeoutError:
                    process.kill()
            await process.wait()

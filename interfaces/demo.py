"""The whole system on one machine: a broker in this process, and daemon, ship and stub in their own."""

import asyncio
import contextlib
import os
import sys
import tempfile
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any

from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Status
from interfaces.clock import Clock, wait
from interfaces.daemon.loop import COMPILING
from interfaces.mqtt import topics
from interfaces.mqtt.embedded import LOOPBACK, embedded_broker, free_port
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Link
from interfaces.mqtt.topics import SimulatorState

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
        self.broker = self.metrics = ""

    @property
    def handlers(self) -> dict[str, Latest[Any]]:
        return {source.topic: source for source in vars(self).values() if isinstance(source, Latest)}


async def run(plan: Plan, watch: Watch, show: Callable[[], None], stop: asyncio.Event) -> None:
    async with contextlib.AsyncExitStack() as stack:
        broker = await stack.enter_async_context(embedded_broker())
        await stack.enter_async_context(Link(broker, watch.handlers))
        metrics = "{}:{}".format(*plan.metrics or (LOOPBACK, free_port()))
        watch.broker, watch.metrics = str(broker), f"http://{metrics}/metrics"
        common = ["--plant", plan.plant, "--broker", str(broker), "--time-scale", str(plan.time_scale)]
        sailing, period = [*common, "--scenario", plan.scenario], str(plan.period_s)
        checks = [
            await stack.enter_async_context(
                _process("run", *common, "--period-s", period, "--metrics", metrics)
            )
        ]

        async def until(done: Callable[[], bool]) -> None:
            while not (done() or stop.is_set()):
                for check in checks:
                    check()
                show()
                await wait(stop, REFRESH_S)

        await until(lambda: watch.status.message is not None and watch.status.message.reason != COMPILING)
        checks.append(await stack.enter_async_context(_process("ship", *sailing, "--step-s", period)))
        checks.append(await stack.enter_async_context(_process("mission", *sailing)))
        await until(lambda: watch.setpoints.message is not None and watch.ship.message is not None)
        clock = Clock()
        await until(
            lambda: (
                (plan.duration_s is not None and clock.now_s() >= plan.duration_s)
                or (watch.ship.message is not None and watch.ship.message.elapsed_s >= plan.scenario_s)
            )
        )


@contextlib.asynccontextmanager
async def _process(*arguments: str) -> AsyncIterator[Callable[[], None]]:
    """Run an `ems` command. Yields a check that raises if it has failed."""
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
            env=environment,
        )

        def check() -> None:
            if process.returncode:
                log.seek(0)
                last_words = log.read().decode(errors="replace")[-2000:]
                raise DemoFailed(
                    f"'ems {arguments[0]}' ended with status {process.returncode}:\n{last_words}"
                )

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

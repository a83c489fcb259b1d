"""The whole system on one machine: a broker in this process, and the rest in their own."""

import asyncio
import contextlib
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Status
from interfaces.daemon.settings import COMPILING
from interfaces.hil.processes import Processes
from interfaces.mqtt import topics
from interfaces.mqtt.embedded import LOOPBACK, embedded_broker, free_port
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink
from interfaces.mqtt.topics import SimulatorState
from interfaces.runtime.addresses import Address, url
from interfaces.runtime.clock import Clock, wait

REAL_PERIOD_S = 0.08
"""The demo runs no more cycles than one in this time, however fast its clock."""
REFRESH_S = 0.1


@dataclass(frozen=True)
class DemoSettings:
    plant: str
    scenario: str
    scenario_s: float
    time_scale: float
    duration_s: float | None
    """In real time."""
    metrics: Address | None = None
    listen: Address | None = None

    @property
    def period_s(self) -> float:
        return max(round(self.time_scale * REAL_PERIOD_S), 1)


class Observer:
    """What the demo shows. It subscribes to MQTT like any other client."""

    def __init__(self) -> None:
        clock = Clock()
        self.pms = Latest(topics.PMS, PmsTelemetry, clock)
        self.pcs = Latest(topics.PCS, PcsTelemetry, clock)
        self.bms = Latest(topics.BMS, BmsTelemetry, clock)
        self.setpoints = Latest(topics.SETPOINTS, Setpoints, clock)
        self.status = Latest(topics.STATUS, Status, clock, retained=True)
        self.ship = Latest(topics.SIMULATOR, SimulatorState, clock)
        self.broker_url = ""
        self.metrics_url = ""
        self.console_url = ""

    @property
    def handlers(self) -> dict[str, Latest[Any]]:
        return {source.topic: source for source in vars(self).values() if isinstance(source, Latest)}


async def run(
    settings: DemoSettings, observer: Observer, show: Callable[[], None], stop: asyncio.Event
) -> None:
    """For its duration, or else to the end of the scenario. Once it is steered by hand, until stopped."""
    async with (
        embedded_broker() as broker,
        BrokerLink(broker, observer.handlers),
        contextlib.AsyncExitStack() as stack,
    ):
        observer.broker_url = str(broker)
        common = [
            "--plant",
            settings.plant,
            "--broker",
            str(broker),
            "--time-scale",
            str(settings.time_scale),
        ]
        state_dir = stack.enter_context(tempfile.TemporaryDirectory(prefix="ems-demo-"))
        processes = Processes(stack, common)

        async def until(done: Callable[[], bool]) -> None:
            while not (stop.is_set() or done()):
                processes.check()
                show()
                await wait(stop, REFRESH_S)

        await _start_ems(processes, settings, observer, state_dir)
        await until(
            lambda: observer.status.message is not None and observer.status.message.reason != COMPILING
        )
        await processes.start("ship", "--scenario", settings.scenario, "--step-s", str(settings.period_s))
        await processes.start("mission", "--scenario", settings.scenario)
        await until(lambda: observer.setpoints.message is not None and observer.ship.message is not None)
        await until(_Ending(settings, observer, processes).is_due)


async def _start_ems(
    processes: Processes, settings: DemoSettings, observer: Observer, state_dir: str
) -> None:
    """The daemon and the console."""
    metrics = settings.metrics or (LOOPBACK, free_port())
    listen = settings.listen or (LOOPBACK, free_port())
    token = secrets.token_urlsafe(12)
    observer.metrics_url = f"{url(*metrics)}/metrics"
    observer.console_url = f"{url(*listen)}/#token={token}"
    await processes.start(
        "run",
        "--period-s",
        str(settings.period_s),
        "--metrics",
        "{}:{}".format(*metrics),
        "--state-dir",
        state_dir,
        "--journal-mb",
        "50",
    )
    await processes.start("console", "--listen", "{}:{}".format(*listen), EMS_TOKEN=token)


class _Ending:
    def __init__(self, settings: DemoSettings, observer: Observer, processes: Processes) -> None:
        self._settings = settings
        self._observer = observer
        self._processes = processes
        self._clock = Clock()
        self._by_hand = False
        """Whether someone has left the scenario, by the console or otherwise."""

    def is_due(self) -> bool:
        if self._settings.duration_s:
            return self._clock.now_s() >= self._settings.duration_s
        ship = self._observer.ship.message
        assert ship is not None
        at_end = ship.elapsed_s >= self._settings.scenario_s
        # The mission stub ends early only when another client sets a mission.
        mission_was_set = not at_end and not self._processes.is_running("mission")
        if ship.helm_was_used or mission_was_set:
            self._by_hand = True
        return at_end and not self._by_hand

"""The gateway: an MQTT client that polls registers into telemetry, and writes setpoints back.

The package's docstring follows one setpoint from the daemon to its register.
"""

import asyncio
import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import Metric
from prometheus_client.registry import Collector
from pydantic import RootModel

from ems.signals import Setpoints
from interfaces.modbus.connect import gateway_ports, opened
from interfaces.modbus.point import NOT_AVAILABLE
from interfaces.modbus.port import Port
from interfaces.modbus.reader import TelemetryReader
from interfaces.modbus.wiring import RegisterWiring
from interfaces.modbus.writer import SetpointWriter, TimedSetpoints
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink, Will, end
from interfaces.mqtt.topics import CHANNELS, NO_SETPOINTS, GatewayStatus, check_setpoints
from interfaces.runtime import logs
from interfaces.runtime.addresses import Address
from interfaces.runtime.clock import Stalls, Timebase, ticks
from interfaces.runtime.monitoring import BUCKETS_S, family, serving

STALLED_S = 10.0
"""The gateway is unhealthy once a poll is this late."""
STATUS_S = 1.0
"""The gateway's status is repeated this often, so that its silence can be noticed."""
STATUS_LOOK_S = 0.1
"""A change of the status is published within this time."""
OFFLINE = GatewayStatus(writing=False, reason="it is offline")


@dataclass(frozen=True, kw_only=True)
class GatewaySettings:
    poll_s: float
    """How often each device is read, in real seconds."""
    max_skew_s: float
    """How far the gateway's clock may be ahead of the daemon's."""
    advisory: bool
    """Only read, and write nothing to any device."""
    metrics: Address | None


class Gateway:
    def __init__(
        self, wiring: RegisterWiring, settings: GatewaySettings, broker: Broker, clock: Timebase
    ) -> None:
        self._plant = wiring.plant
        self._settings = settings
        self._clock = clock
        self._stalls = Stalls(clock)
        self._ports = gateway_ports(wiring, clock, self._stalls)
        self._reader = TelemetryReader(wiring, self._ports, settings.poll_s)
        self._writer = SetpointWriter(wiring, self._ports, clock, self._reader.why_blind)
        self._setpoints = Latest(topics.SETPOINTS, Setpoints, clock, self._take_setpoints)
        is_writing = bool(wiring.writes) and not settings.advisory
        self._link = BrokerLink(broker, {topics.SETPOINTS: self._setpoints} if is_writing else {})
        # The status has a connection of its own, as a broker may hang up on a topic that its ACL refuses.
        self._status_link = BrokerLink(broker, {}, Will(topics.GATEWAY, OFFLINE)) if wiring.writes else None
        self._metrics = GatewayMetrics(self._ports, self._reader, self._writer, self._link, self._setpoints)
        self._polled_s = clock.real_s()

    async def run(self, stop: asyncio.Event) -> None:
        settings = self._settings
        async with contextlib.AsyncExitStack() as stack:
            port = None
            if settings.metrics:
                checks = {"/healthz": self.why_unhealthy, "/readyz": self.why_unready}
                port = stack.enter_context(serving(settings.metrics, self._metrics.registry, checks))
            await stack.enter_async_context(opened(self._ports))
            stack.push_async_callback(self._reader.close)
            await stack.enter_async_context(self._link)
            helpers = [asyncio.create_task(self._stalls.watch())]
            if not settings.advisory:
                helpers.append(asyncio.create_task(self._writer.run()))
            if self._status_link:
                await stack.enter_async_context(self._status_link)
                stack.push_async_callback(_publish_status, self._status_link, OFFLINE)
                helpers.append(asyncio.create_task(self._keep_reporting(self._status_link)))
            for task in helpers:
                task.add_done_callback(lambda _: stop.set())
                stack.push_async_callback(end, task)
            logs.info("started", plant=self._plant.name, advisory=settings.advisory, metrics_port=port)
            async for _ in ticks(self._clock, settings.poll_s * self._clock.scale, stop):
                await self._poll()

    async def _poll(self) -> None:
        self._polled_s = self._clock.real_s()
        time = self._clock.utc()
        self._setpoints.settle()
        with self._metrics.poll_s.time():
            await self._reader.poll()
            # The selector goes first, so that a daemon's first cycle is never in the wrong operation.
            if selector := self._reader.selector():
                await self._link.publish(topics.SELECTOR, selector)
            for system, data in self._reader.messages():
                await self._link.publish(CHANNELS[system].topic, RootModel(data | {"time": time}))

    async def _keep_reporting(self, link: BrokerLink) -> None:
        said = None
        said_s = -math.inf
        while True:
            await link.connected.wait()
            status = self.status()
            if status.reason != said or self._clock.real_s() - said_s >= STATUS_S:
                said, said_s = status.reason, self._clock.real_s()
                await _publish_status(link, status)
            await asyncio.sleep(STATUS_LOOK_S)

    def status(self) -> GatewayStatus:
        reason = self._why_not_writing()
        written = self._writer.written
        return GatewayStatus(
            writing=not reason,
            reason=reason,
            written_seq=written.seq if written else None,
            instance=written.instance if written else None,
        )

    def _why_not_writing(self) -> str:
        if self._settings.advisory:
            return "it runs with --advisory, and writes nothing"
        reason = self._writer.why_not_writing()
        if reason != NO_SETPOINTS:
            return reason
        if not self._link.connected.is_set():
            return "it has no connection to the broker"
        if self._link.refused:
            return f"the broker refuses its subscription to {self._link.refused[0]}"
        if self._setpoints.refusal:
            return f"it drops the setpoints that it hears, as {self._setpoints.refusal}"
        # A daemon stops its setpoints when telemetry is stale, so a device that is down may be the cause.
        if lost := self._why_devices_lost():
            return f"{lost}, and it hears no setpoints"
        return reason

    def _why_devices_lost(self) -> str:
        return "; ".join(port.fault for port in self._ports.values() if port.is_lost)

    def _take_setpoints(self, setpoints: Setpoints) -> None:
        """Hands each set of setpoints that the daemon publishes to the writer, with its age.

        The age counts from the earliest moment at which the message may have arrived. If the message's own
        `time` is earlier still, by more than the two clocks may differ, the age counts from then.
        """
        check_setpoints(setpoints, self._plant)
        clock = self._clock
        issued_s = self._stalls.arrived_s()
        if setpoints.time and clock.scale == 1:  # clocks that are sped up do not agree
            late_s = (clock.utc() - setpoints.time).total_seconds() - self._settings.max_skew_s
            issued_s = min(issued_s, clock.real_s() - late_s)
        self._writer.take(TimedSetpoints(setpoints, issued_s, setpoints.valid_for_s / clock.scale))

    def is_stalled(self) -> bool:
        return self._clock.real_s() - self._polled_s > STALLED_S + self._settings.poll_s

    def why_unhealthy(self) -> str:
        return "the poll has stalled" if self.is_stalled() else ""

    def why_unready(self) -> str:
        if not self._link.connected.is_set():
            return "no connection to the broker"
        return self.why_unhealthy() or self._why_devices_lost()


async def _publish_status(link: BrokerLink, status: GatewayStatus) -> None:
    await link.publish(topics.GATEWAY, status, retain=True, confirm_s=STATUS_S)


# What Prometheus sees of the gateway.


class GatewayMetrics(Collector):
    def __init__(
        self,
        ports: Mapping[str, Port],
        reader: TelemetryReader,
        writer: SetpointWriter,
        link: BrokerLink,
        setpoints: Latest[Setpoints],
    ) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._ports = ports
        self._reader = reader
        self._writer = writer
        self._link = link
        self._setpoints = setpoints
        self.registry = CollectorRegistry()
        self.poll_s = Histogram(
            "ems_gateway_poll_duration_seconds",
            "From the start of a poll until its telemetry is sent.",
            buckets=BUCKETS_S,
            registry=self.registry,
        )
        ProcessCollector(namespace="ems_gateway", registry=self.registry)
        self.registry.register(self)

    def collect(self) -> Iterator[Metric]:
        ports = self._ports
        connected = {(): self._link.connected.is_set()}
        yield family("ems_gateway_broker_connected", "1 while the broker is connected.", connected)
        up = {name: not port.is_lost for name, port in ports.items()}
        yield family("ems_gateway_device_up", "1 while the device answers or calls.", up, "device")
        failures = {(name, reason): n for name, port in ports.items() for reason, n in port.failures.items()}
        yield family(
            "ems_gateway_failures_total", "Modbus requests that failed.", failures, "device", "reason"
        )

        stale = Counter(dict.fromkeys(ports, 0))
        for point, fault in self._reader.faults.copy().items():
            stale[point.register.device] += fault not in ("", NOT_AVAILABLE)
        yield family("ems_gateway_readings_stale", "Mapped readings that are stale now.", stale, "device")

        outcomes = {**self._writer.outcomes, "invalid": self._setpoints.dropped.total()}
        yield family(
            "ems_gateway_setpoints_total", "Sets of setpoints, by what came of them.", outcomes, "outcome"
        )
        in_command = {(): self._writer.is_in_command}
        yield family("ems_gateway_in_command", "1 while the last set that was written is valid.", in_command)

"""What Prometheus sees of the gateway."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from ems.signals import Setpoints
from interfaces.modbus.point import NOT_AVAILABLE
from interfaces.modbus.port import Port
from interfaces.modbus.reader import TelemetryReader
from interfaces.modbus.writer import SetpointWriter
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink
from interfaces.runtime.monitoring import BUCKETS_S, family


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

"""What Prometheus sees of the daemon, in base units."""

from collections.abc import Iterator

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ems.dispatch.outcome import LIMITS
from ems.plant.plant import Plant
from ems.signals import Setpoints
from interfaces.inbox import Inbox

BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0)
STATES = ("online", "standby")


class Metrics(Collector):
    def __init__(self, plant: Plant, inbox: Inbox) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._plant, self._inbox = plant, inbox
        self._setpoints: Setpoints | None = None
        self.registry = registry = CollectorRegistry()
        self.cycles = Counter("ems_cycles", "Control cycles run.", registry=registry)
        self.missed = Counter("ems_cycles_missed", "Cycles left out because one ran late.", registry=registry)
        self.errors = Counter(
            "ems_solver_errors", "Cycles in which the controller failed.", registry=registry
        )
        self.published = Counter("ems_setpoints_published", "Setpoint messages sent.", registry=registry)
        self.cycle_s = Histogram(
            "ems_cycle_duration_seconds",
            "From freezing the inputs to publishing.",
            buckets=BUCKETS_S,
            registry=registry,
        )
        self.solve_s = Histogram(
            "ems_solve_duration_seconds",
            "The controller's part of a cycle.",
            buckets=BUCKETS_S,
            registry=registry,
        )
        self.connected = Gauge("ems_broker_connected", "1 while connected to the broker.", registry=registry)
        self._state = Gauge("ems_status", "1 for the present status.", ["state"], registry=registry)
        self._fuel = Counter(
            "ems_fuel_grams", "Fuel for the setpoints sent, by the model.", registry=registry
        )
        self._co2 = Counter("ems_co2_grams", "CO2 from that fuel and from shore power.", registry=registry)
        self.set_state("standby")
        ProcessCollector(namespace="ems", registry=registry)
        registry.register(self)

    def set_state(self, state: str) -> None:
        for name in STATES:
            self._state.labels(name).set(name == state)
        if state != "online":
            self._setpoints = None

    def record(self, setpoints: Setpoints, period_s: float) -> None:
        self._setpoints = setpoints
        self.published.inc()
        self._fuel.inc(setpoints.objectives.fuel_g_per_s * period_s)
        self._co2.inc(setpoints.objectives.co2_g_per_s * period_s)

    def collect(self) -> Iterator[Metric]:
        yield from self._messages()
        if setpoints := self._setpoints:
            yield from self._units(setpoints)
            yield from self._outcome(setpoints)

    def _messages(self) -> Iterator[Metric]:
        accepted = CounterMetricFamily("ems_messages_accepted", "Good messages received.", labels=["topic"])
        dropped = CounterMetricFamily("ems_messages_dropped", "Faulty messages.", labels=["topic", "reason"])
        for source in self._inbox.all:
            accepted.add_metric([source.topic], source.accepted)
            for reason, count in source.dropped.items():
                dropped.add_metric([source.topic, reason], count)
        yield from (accepted, dropped)
        ages = {source.topic: source.age_s for source in self._inbox.telemetry if source.message}
        yield _gauges("ems_telemetry_age_seconds", "Since the last good message.", "topic", ages)
        if bms := self._inbox.bms.message:
            socs = {name: reading.soc for name, reading in bms.batteries.items()}
            yield _gauges("ems_battery_soc_ratio", "State of charge, as reported.", "unit", socs)

    def _units(self, setpoints: Setpoints) -> Iterator[Metric]:
        plant = self._plant
        watts = {name: kw * 1000 for name, kw in zip(plant.index, setpoints.powers_kw(plant), strict=True)}
        runs = dict(zip(plant.index, map(float, setpoints.runs(plant)), strict=False))
        yield _gauges("ems_setpoint_power_watts", "Each unit's setpoint.", "unit", watts)
        yield _gauges("ems_setpoint_run", "1 for a genset or engine that is ordered to run.", "unit", runs)
        yield GaugeMetricFamily("ems_shed_watts", "Load to keep shed.", setpoints.shed_kw * 1000)

    def _outcome(self, setpoints: Setpoints) -> Iterator[Metric]:
        for field, name, text, scale in (
            ("fuel_g_per_s", "ems_fuel_grams_per_second", "Fuel really burnt.", 1),
            ("equivalent_fuel_g_per_s", "ems_equivalent_fuel_grams_per_second", "With battery and shore.", 1),
            ("noise_db", "ems_noise_decibels", "The loudest unit's noise.", 1),
            ("ir", "ems_infrared", "Infrared signature, in the plant file's unit.", 1),
            ("lcc_per_h", "ems_lifecycle_cost_per_second", "Maintenance and wear.", 1 / 3600),
        ):
            both = {"ems": setpoints.objectives, "baseline": setpoints.baseline}
            yield _gauges(
                name, text, "dispatch", {key: getattr(one, field) * scale for key, one in both.items()}
            )
        yield GaugeMetricFamily("ems_score_ratio", "Weighted objectives over baseline.", setpoints.score)
        weights = dict(setpoints.mission.weights_for(self._plant))
        yield _gauges("ems_mission_weight_ratio", "The mission's weights.", "objective", weights)
        unmet = {name: float(name in setpoints.unmet) for name in (*LIMITS, "ramp_kw_per_s", "min_off_s")}
        yield _gauges("ems_limit_unmet", "1 for a limit that cannot be kept.", "limit", unmet)


def _gauges(name: str, text: str, label: str, values: dict[str, float]) -> Metric:
    family = GaugeMetricFamily(name, text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

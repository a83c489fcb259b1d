"""What Prometheus sees of the daemon, in base units. Labels come from the plant file and from fixed lists."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from ems.control.unit_state import UnitState
from ems.journal.records import Cycle
from ems.planning.plan import Plan
from ems.plant.plant import Plant
from ems.signals import Status
from ems.signals.savings import Saving, SavingOnRule
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.plant_metrics import of_dispatch, of_plan, of_saving, of_usage
from interfaces.mqtt.topics import GATEWAY_NOT_WRITING, PMS_NOT_FOLLOWING
from interfaces.runtime.monitoring import BUCKETS_S, family
from simulators.shadow.saving import Spending

STATES = ("online", "standby")
ALARMS = (
    "state_unreadable",
    "state_not_saved",
    "journal_not_written",
    "history_not_written",
    "history_damaged",
    "orders_refused",
    "second_daemon",
    "not_heard",
    "subscription_refused",
    "mission_out_of_order",
    "mission_unfit",
    "mode_unread",
    "operation_unread",
    "operation_overruled",
    GATEWAY_NOT_WRITING,
    PMS_NOT_FOLLOWING,
)


class Metrics(Collector):
    def __init__(self, plant: Plant, inbox: Inbox) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._plant = plant
        self._inbox = inbox
        self._cycle: Cycle | None = None
        self._usage: Mapping[str, UnitState] = {}
        self._status = Status(state="standby", reason="", instance="")
        self._connected = False
        self._leading = False
        self._topics: list[tuple[str, str]] = []
        self._refused: set[tuple[str, str]] = set()
        self.plan: Plan | None = None
        self.plan_failures = 0
        self.saving: Saving | SavingOnRule | None = None
        self.metered: Spending | None = None
        """The last cycle's that was counted, if flow meters have measured it."""
        self.registry = CollectorRegistry()
        own: dict[str, Any] = {"registry": self.registry}
        self._cycles = Counter("ems_cycles", "Control cycles run.", **own)
        self.missed = Counter("ems_cycles_missed", "Cycles left out because one ran late.", **own)
        self._published = Counter("ems_setpoints_published", "Setpoint messages sent.", **own)
        self._fallbacks = Counter(
            "ems_fallbacks", "Cycles that gave the baseline dispatch.", ["reason"], **own
        )
        self.cycle_s = Histogram(
            "ems_cycle_duration_seconds", "From freezing the inputs to publishing.", buckets=BUCKETS_S, **own
        )
        self.solve_s = Histogram(
            "ems_solve_duration_seconds", "The controller's part of a cycle.", buckets=BUCKETS_S, **own
        )
        self._fuel = Counter(
            "ems_fuel_grams", "Fuel by the flow meters, or else for the setpoints sent.", **own
        )
        self._co2 = Counter("ems_co2_grams", "CO2 from that fuel and from shore power.", **own)
        self._shed = Counter("ems_shed_joules", "Energy of the load that was ordered shed.", **own)
        for reason in ("error", "overrun"):
            self._fallbacks.labels(reason)
        ProcessCollector(namespace="ems", registry=self.registry)
        self.registry.register(self)

    def set_status(self, status: Status, *, connected: bool, leading: bool) -> None:
        self._status = status
        self._connected = connected
        self._leading = leading

    def set_topics(self, *, read: list[str], write: list[str]) -> None:
        self._topics = _by_access(read, write)

    def set_refused(self, *, read: list[str], write: list[str]) -> None:
        self._refused = set(_by_access(read, write))

    def record(self, cycle: Cycle, period_s: float, usage: Mapping[str, UnitState]) -> None:
        setpoints = cycle.setpoints
        self._cycles.inc()
        if setpoints.fallback:
            self._fallbacks.labels(setpoints.fallback).inc()
        if cycle.sent:
            self._cycle = cycle
            self._usage = usage
            self._published.inc()
            metered = self.metered
            self._fuel.inc(
                1000 * metered.burnt_kg if metered else setpoints.objectives.fuel_g_per_s * period_s
            )
            self._co2.inc(1000 * metered.co2_kg if metered else setpoints.objectives.co2_g_per_s * period_s)
            self._shed.inc(setpoints.shed_kw * 1000 * period_s)

    def collect(self) -> Iterator[Metric]:
        status = self._status
        states = {name: name == status.state for name in STATES}
        alarms = {name: name in status.raised for name in ALARMS}
        yield family("ems_status", "1 for the present status.", states, "state")
        yield family(
            "ems_followed", "1 while the PMS is seen to follow the setpoints.", {(): status.followed}
        )
        yield family("ems_alarm", "1 for an alarm that is raised.", alarms, "alarm")
        refused = {key: key in self._refused for key in self._topics}
        yield family(
            "ems_topic_refused", "1 for a topic that the broker refuses.", refused, "topic", "access"
        )
        yield family("ems_broker_connected", "1 while the broker answers.", {(): self._connected})
        yield family("ems_leading", "1 for the daemon that may command.", {(): self._leading})
        yield CounterMetricFamily(
            "ems_plan_failures", "Voyage plans that failed or took too long.", self.plan_failures
        )
        yield from self._messages()
        yield from of_usage(self._plant, self._usage)
        if self._cycle and status.state == "online":
            yield from of_dispatch(self._plant, self._cycle.inputs, self._cycle.setpoints)
        if self.saving:
            yield from of_saving(self.saving)
        if self.plan:
            yield from of_plan(self.plan)

    def _messages(self) -> Iterator[Metric]:
        inbox = self._inbox
        accepted = {source.topic: source.accepted for source in inbox.all}
        dropped = {(source.topic, reason): n for source in inbox.all for reason, n in source.dropped.items()}
        readings = {
            (one.topic, reason): n for one in inbox.telemetry for reason, n in one.dropped_readings.items()
        }
        if inbox.mapped:
            readings |= {("mapped", reason): n for reason, n in inbox.mapped.dropped.items()}
        ages = {source.topic: source.age_s for source in inbox.telemetry if source.message}
        yield family("ems_messages_accepted_total", "Good messages received.", accepted, "topic")
        yield family("ems_messages_dropped_total", "Messages refused whole.", dropped, "topic", "reason")
        yield family(
            "ems_readings_dropped_total", "Faulty parts of good messages.", readings, "topic", "reason"
        )
        yield family("ems_telemetry_age_seconds", "Since the last good message.", ages, "topic")


def _by_access(read: list[str], write: list[str]) -> list[tuple[str, str]]:
    return [(topic, "read") for topic in read] + [(topic, "write") for topic in write]

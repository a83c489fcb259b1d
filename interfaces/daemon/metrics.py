"""What Prometheus sees of the daemon, in base units. Labels come from the plant file and from fixed lists."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, Metric
from prometheus_client.registry import Collector

from ems.control.start_stop import UnitState
from ems.journal.records import Cycle
from ems.planning.plan import Plan
from ems.plant.objectives import OBJECTIVES
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, Status, UnitFault
from ems.signals.limits import REPORTED
from ems.signals.savings import Saving, SavingOnRule
from interfaces.daemon.inbox import Inbox
from interfaces.mqtt.topics import GATEWAY_NOT_WRITING, PMS_NOT_FOLLOWING
from interfaces.operations import ConsumerState, consumer_states, uncovered
from interfaces.runtime.monitoring import BUCKETS_S, family
from interfaces.ties import tie_loads
from interfaces.units import power_orders, run_orders
from interfaces.wording import WARNINGS
from simulators.faults import readings_of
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


# The metrics of the plant and its dispatch.


M_IN_NM = 1852


def of_dispatch(plant: Plant, inputs: Snapshot, setpoints: Setpoints) -> Iterator[Metric]:
    yield from _units(plant, inputs, setpoints)
    yield from _network(inputs, setpoints)
    yield from _ties(plant, inputs, setpoints)
    yield from _objectives(plant, setpoints)
    yield from _operation(plant, inputs, setpoints)
    warnings = {name: name in setpoints.warnings for name in WARNINGS}
    yield family("ems_warning", "1 for a warning in the setpoints.", warnings, "warning")
    suspect = {name: name in setpoints.suspect for name in (*readings_of(plant), *setpoints.suspect)}
    yield family("ems_reading_suspect", "1 for a reading that is not believed.", suspect, "reading")
    locked_out = {name: name in setpoints.locked_out for name in plant.index}
    yield family("ems_unit_locked_out", "1 for a unit that waits to be reset.", locked_out, "unit")
    drifted = {unit.id: setpoints.drifted.get(unit.id, 0.0) for unit in plant.movers}
    yield family(
        "ems_unit_fuel_drift_ratio", "Metered fuel beyond its curve, once that is far.", drifted, "unit"
    )


def _units(plant: Plant, inputs: Snapshot, setpoints: Setpoints) -> Iterator[Metric]:
    labels = {unit.id: (unit.id, unit.kind) for unit in plant.units}
    readings = dict(zip(plant.index, inputs.readings(plant), strict=True))
    ordered = {labels[name]: 1000 * kw for name, kw in power_orders(plant, setpoints).items()}
    runs = {labels[name]: run for name, run in run_orders(plant, setpoints).items()}
    measured = {
        labels[name]: 1000 * one.power_kw for name, one in readings.items() if one.power_kw is not None
    }
    running = {labels[name]: one.running for name, one in readings.items() if one.running is not None}
    socs = {name: one.soc for name, one in readings.items() if hasattr(one, "soc")}
    faults = {(name, f): setpoints.faults.get(name) == f for name in plant.index for f in get_args(UnitFault)}
    yield family("ems_setpoint_power_watts", "Each unit's setpoint.", ordered, "unit", "kind")
    yield family("ems_setpoint_run", "1 for a unit that is ordered to run.", runs, "unit", "kind")
    yield family("ems_unit_power_watts", "Each unit's power, as reported.", measured, "unit", "kind")
    yield family("ems_unit_running", "1 for a unit that is reported on line.", running, "unit", "kind")
    yield family("ems_unit_fault", "1 for what is wrong with a unit.", faults, "unit", "fault")
    yield family("ems_battery_soc_ratio", "State of charge, as reported.", socs, "unit")


def _network(inputs: Snapshot, setpoints: Setpoints) -> Iterator[Metric]:
    shafts_kw = sum(max(shaft.power_kw, 0) for shaft in inputs.pcs.shafts.values()) if inputs.pcs else 0
    loads = {"auxiliary": 1000 * inputs.pms.aux_load_kw, "propulsion": 1000 * shafts_kw}
    shed = {name: 1000 * kw for name, kw in setpoints.shed_by_class_kw}
    faulted = sum(not bus.available for bus in inputs.pms.buses.values())
    yield family("ems_load_watts", "The load, as reported.", loads, "load")
    metered = {name: 1000 * bus.load_kw for name, bus in inputs.pms.buses.items() if bus.load_kw is not None}
    yield family("ems_bus_load_watts", "Each bus's own load, as reported.", metered, "bus")
    short = {name: 1000 * shaft.short_kw for name, shaft in setpoints.shafts.items()}
    yield family("ems_shaft_short_watts", "The part of a shaft's demand that is not met.", short, "shaft")
    yield family("ems_shed_watts", "Load to keep shed.", shed, "class")
    yield family("ems_islands", "The parts that the network is in.", {(): len(setpoints.islands)})
    yield family("ems_buses_faulted", "Buses that are reported faulted.", {(): faulted})
    islands = {"".join(island.buses[:1]): island for island in setpoints.islands}
    for field, name, text, scale in (
        ("reserve_kw", "ems_reserve_watts", "What is left once the largest source is lost", 1000),
        ("vital_kw", "ems_vital_load_watts", "The vital load", 1000),
        ("margin_kw", "ems_margin_watts", "The rise in load that the plant is kept ready for", 1000),
        ("battery_time_s", "ems_battery_time_seconds", "How long the batteries could carry the load", 1),
    ):
        values = {bus: scale * getattr(island, field) for bus, island in islands.items()}
        yield family(name, f"{text}, by each island's first bus.", values, "island")


def _ties(plant: Plant, inputs: Snapshot, setpoints: Setpoints) -> Iterator[Metric]:
    loads = tie_loads(plant, inputs.pms, setpoints)
    flows = {name: 1000 * one.kw for name, one in loads.items() if one.kw is not None}
    expected = {name: 1000 * one.power_kw for name, one in setpoints.ties.items()}
    limits = {name: 1000 * one.max_kw for name, one in loads.items() if one.max_kw is not None}
    overloaded = {name: one.is_overloaded for name, one in loads.items()}
    text = "From a tie's first bus to its second: by its meter if that is believed, or else as expected."
    yield family("ems_tie_power_watts", text, flows, "tie")
    yield family("ems_tie_expected_power_watts", "The flow that the setpoints expect.", expected, "tie")
    yield family("ems_tie_limit_watts", "A tie's rating or live limit.", limits, "tie")
    yield family("ems_tie_overloaded", "1 for a tie whose flow is over its limit.", overloaded, "tie")


def _operation(plant: Plant, inputs: Snapshot, setpoints: Setpoints) -> Iterator[Metric]:
    chosen = setpoints.mission.operation or ""
    operations = {name: name == chosen for name in ("", *plant.operations)}
    is_ready = setpoints.operation.ready if setpoints.operation else not chosen
    yield family("ems_operation", "1 for the operation in force. No name is none.", operations, "operation")
    yield family(
        "ems_operation_ready", "0 unless its rules are known to be kept.", {chosen: is_ready}, "operation"
    )
    if analysis := setpoints.consequences:
        margin_kw = analysis.worst.left_kw - analysis.worst.vital_kw
        text = "What the worst single failure would leave, less the vital load to carry."
        yield family("ems_worst_failure_margin_watts", text, {(): 1000 * margin_kw})
        text = "Single failures that would lose vital load, of those that the reserve is for."
        yield family("ems_failures_uncovered", text, {(): len(uncovered(plant, setpoints))})
    states = {
        (name, state): state == now
        for name, now in consumer_states(plant, setpoints, inputs.pms).items()
        for state in get_args(ConsumerState)
    }
    yield family("ems_heavy_consumer", "1 for a heavy consumer's state.", states, "consumer", "state")
    care = {name: name in setpoints.care for name in run_orders(plant, setpoints)}
    yield family(
        "ems_unit_care_unmet", "1 for a unit with a limit on its use that is not kept.", care, "unit"
    )


def _objectives(plant: Plant, setpoints: Setpoints) -> Iterator[Metric]:
    both = {"ems": setpoints.objectives, "baseline": setpoints.baseline}
    for objective in OBJECTIVES:
        if metric := objective.metric:
            values = {name: metric.scale * getattr(one, objective.key) for name, one in both.items()}
            yield family(metric.name, objective.meaning, values, "dispatch")
    weights = dict(setpoints.mission.weights_for(plant))
    unmet = {limit.name: limit.name in setpoints.unmet for limit in REPORTED}
    yield family("ems_score_ratio", "Weighted objectives over baseline.", {(): setpoints.score})
    yield family("ems_mission_weight_ratio", "The mission's weights.", weights, "objective")
    yield family("ems_limit_unmet", "1 for a limit that cannot be kept.", unmet, "limit")


def of_usage(plant: Plant, usage: Mapping[str, UnitState]) -> Iterator[Metric]:
    """With a state directory, these go on through restarts."""
    started = plant.where(lambda able: able.starts)
    storing = plant.where(lambda able: able.stores)
    for places, field, name, text, scale in (
        (started, "running_s", "ems_unit_running_seconds_total", "Time on line under the EMS.", 1),
        (started, "starts", "ems_unit_starts_total", "Times that it has come on line.", 1),
        (started, "low_load_h", "ems_unit_low_load_seconds", "At low load, since last cleared.", 3600),
        (storing, "discharged_kwh", "ems_battery_discharged_joules_total", "From the cells.", 3.6e6),
        (storing, "life_used", "ems_battery_life_used_ratio", "By the plant file's wear model.", 1),
    ):
        ids = [plant.units[place].id for place in places]
        values = {unit: scale * getattr(usage[unit], field) for unit in ids if unit in usage}
        yield family(name, text, values, "unit")


def of_saving(saving: Saving | SavingOnRule) -> Iterator[Metric]:
    against = "ship" if isinstance(saving, Saving) else "rule"
    yield family(
        "ems_saved_fuel_grams", "Corrected fuel so far.", {against: 1000 * saving.saved_fuel_kg}, "against"
    )
    if saving.saved_cost is not None:
        yield family("ems_saved_cost", "Money so far.", {against: saving.saved_cost}, "against")
    if isinstance(saving, Saving):
        fuel_g = {"actual": 1000 * saving.actual_fuel_kg, "advised": 1000 * saving.advised_fuel_kg}
        yield family(
            "ems_advisory_fuel_grams", "Corrected fuel so far, as run and as advised.", fuel_g, "dispatch"
        )


def of_plan(plan: Plan) -> Iterator[Metric]:
    speed = plan.advised_speed_kn * M_IN_NM / 3600
    yield family("ems_plan_speed_meters_per_second", "The advised speed.", {(): speed})
    yield family(
        "ems_plan_shortfall_meters", "How far short of port the plan ends.", {(): plan.shortfall_nm * M_IN_NM}
    )
    yield family(
        "ems_plan_shortfall_proven",
        "0 if the plan ends short of port as its search ran out of time.",
        {(): plan.shortfall_proven},
    )

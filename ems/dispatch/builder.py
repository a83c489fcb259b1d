"""From a snapshot to a dispatch problem: the mission's terms, each unit's condition, and the batteries'
health.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial

from ems.dispatch.problem import (
    TOLERANCE_KW,
    Commitment,
    Goals,
    Load,
    Network,
    Problem,
    Reserve,
    ShaftDemand,
    StorageTerms,
    UnitCondition,
)
from ems.frozen import Frozen
from ems.plant.capabilities import Capabilities
from ems.plant.model import Model
from ems.plant.objectives import OBJECTIVES
from ems.plant.operations import OperatingRules
from ems.plant.plant import Plant, with_changed_units
from ems.plant.valuation import Valuation
from ems.signals import CrewOrder, Limits, Mission, PmsTelemetry, Snapshot, UnitReading

STEADY_PERIOD_S = 1.0
"""How long a steady answer holds, since no control cycle gives it a period."""
LOADING_S = 30.0
"""Once it has started, a standby set takes about this long to take over the load from a battery."""
AT_REST = 0.01
"""The power meter of a set that is at rest may read up to 1 % of the set's rating."""


class Terms(Frozen):
    """All that follows from a mission and the crew's orders."""

    mission: Mission
    """The mission as it was sent, without the crew's orders."""
    orders: tuple[CrewOrder, ...]
    """The crew's orders that are in force."""
    limits: Limits
    """The mission's limits, made stricter wherever the crew's orders are stricter."""
    rules: OperatingRules
    """The rules of the mission's operation."""
    goals: Goals
    """The weights and limits, in the form that the kernel takes."""
    storage: dict[int, StorageTerms]
    """Each battery's terms, with the equivalence factors of `fixed_factors`."""
    reserve: Reserve
    """The reserve that the rules ask for, with no margins yet."""
    shares: list[float]
    """The part of the auxiliary load that is in each class."""
    conditions: list[UnitCondition]
    """Each unit's condition while it is available, in remote control and under no live limit."""


class ProblemBuilder:
    """Builds the steady problem. A controller then adds its dwell times, start costs and factors."""

    def __init__(self, model: Model, period_s: float = STEADY_PERIOD_S, takeover_s: float = 0.0) -> None:
        plant = model.plant
        self._model = model
        self._plant = plant
        self._period_s = period_s
        self._horizon_s = period_s + takeover_s
        self._dual_fuel = [i for i, burns in plant.burns.items() if len(burns) > 1]
        self._as_rated = None if all(tie.is_ideal for tie in plant.ties) else Network(model.grid.ratings_kw)
        self._last_terms: Terms | None = None
        self._under = lru_cache(8)(partial(_under, model))

    def build(self, snapshot: Snapshot, readings: Sequence[UnitReading]) -> Problem:
        plant = self._plant
        terms = self.terms(snapshot)
        load_kw = snapshot.pms.aux_load_kw + snapshot.pms.shed_kw
        return Problem(
            units=self._conditions(readings, terms),
            storage=terms.storage,
            load=Load(max(load_kw, 0.0), terms.shares, max(-load_kw, 0.0)),
            shafts=[_shaft_demand(snapshot, shaft.id) for shaft in plant.shafts],
            goals=terms.goals,
            reserve=terms.reserve,
            commitment=Commitment(running=frozenset([i for i in plant.starters if readings[i].running])),
            period_s=self._period_s,
            horizon_s=self._horizon_s,
            network=self._network(snapshot.pms) if plant.ties else None,
        )

    def _network(self, pms: PmsTelemetry) -> Network | None:
        """The ties' limits as if all were closed. `islands.split` opens ties and places the load later."""
        live_kw = {name: one.max_kw for name, one in pms.ties.items() if one.max_kw is not None}
        if not live_kw:
            return self._as_rated
        limits = zip(self._plant.ties, self._model.grid.ratings_kw, strict=True)
        return Network(tuple([max(min(kw, live_kw.get(tie.id, kw)), TOLERANCE_KW) for tie, kw in limits]))

    def blank(self) -> Problem:
        """A problem with no load and no telemetry."""
        snapshot = Snapshot(pms=PmsTelemetry(aux_load_kw=0))
        return self.build(snapshot, snapshot.readings(self._plant))

    def terms(self, snapshot: Snapshot) -> Terms:
        """The snapshot's terms. The mission and the orders seldom change, so the last terms are kept."""
        last = self._last_terms
        if last and last.mission is snapshot.mission and last.orders == snapshot.orders:
            return last
        mission = snapshot.mission_under_orders
        rules = mission.rules_for(self._plant)
        goals = _goals(self._plant, mission)
        factors = fixed_factors(self._model, Valuation.of(self._plant.bunkers, goals.weights))
        storage = dict.fromkeys(self._plant.stores, factors)
        self._last_terms = Terms(
            snapshot.mission, snapshot.orders, mission.limits, rules, goals, storage, *self._under(rules)
        )
        return self._last_terms

    def _conditions(self, readings: Sequence[UnitReading], terms: Terms) -> list[UnitCondition]:
        plant = self._plant
        conditions = []
        for able, normal, reading in zip(plant.capabilities, terms.conditions, readings, strict=True):
            is_special = able.must_report or reading.max_kw is not None
            if reading.available and reading.remote and not is_special:
                conditions.append(normal)
            else:
                conditions.append(_condition(self._model, able, normal, reading))
        for i in self._dual_fuel:
            if is_on_pilot_fuel(plant, i, readings[i], terms.mission):
                conditions[i] = conditions[i]._replace(on_pilot_fuel=True)
        return conditions


def is_on_pilot_fuel(plant: Plant, unit: int, reading: UnitReading, mission: Mission) -> bool:
    """Whether a dual-fuel unit burns its pilot fuel alone, by telemetry or else by the mission.

    A report of a fuel that the unit cannot burn is ignored.
    """
    firing = plant.capabilities[unit].rates.firing
    if firing is None or firing.pilot_fuel is None:
        return False
    if reading.on_fuel in firing.fuels:
        return reading.on_fuel == firing.pilot_fuel
    return mission.on_fuel.get(plant.units[unit].id) == firing.pilot_fuel


def _under(model: Model, rules: OperatingRules) -> tuple[Reserve, list[float], list[UnitCondition]]:
    """The terms that follow from the operating rules alone."""
    shares = model.grid.shares_under(rules.vital_fraction).sum(axis=0).tolist()
    conditions = [
        UnitCondition(
            barred=name in rules.barred, bought_g_per_kws=price, must_run=name in rules.keep_running
        )
        for name, price in zip(model.plant.index, model.specs["bought_g_per_kws"].tolist(), strict=True)
    ]
    return _reserve(model.plant, rules), shares, conditions


def _goals(plant: Plant, mission: Mission) -> Goals:
    ceilings = mission.limits.ceilings
    return Goals(
        weights=mission.weights_for(plant).by_objective(),
        ceilings=[ceilings.get(one.key, math.inf) for one in OBJECTIVES],
        min_soc=mission.limits.min_soc or 0.0,
        cross_feed=mission.limits.cross_feed,
    )


def _reserve(plant: Plant, rules: OperatingRules) -> Reserve:
    start_times_s = [one.start_time_s for i, one in plant.starters.items() if plant.capabilities[i].is_set]
    has_buses = len(plant.buses) > 1
    return Reserve(
        keeps_reserve=rules.reserve != "none",
        covers_buses=has_buses and rules.reserve != "none" and plant.reserve_for_bus_fault,
        must_cover_buses=has_buses and rules.reserve == "worst_failure",
        min_sets=rules.min_running_sets,
        bridge_s=max(LOADING_S + max(start_times_s, default=0.0), rules.battery_reserve_s),
    )


def fixed_factors(model: Model, valuation: Valuation) -> StorageTerms:
    """The price of stored energy when nothing looks ahead.

    It is the plant file's equivalence factors or, where the file gives none, the least fuel for which the
    plant can make a kWh.
    """
    given = model.plant.equivalence
    cheapest = model.cheapest_g_per_kwh(valuation)
    factors = (given.charge_g_per_kwh, given.discharge_g_per_kwh)
    return StorageTerms(*[(cheapest if factor is None else factor) / 3600 for factor in factors])


def _shaft_demand(snapshot: Snapshot, name: str) -> ShaftDemand:
    if snapshot.pcs is None:
        return ShaftDemand(0.0, 0.0)
    reading = snapshot.pcs.shafts[name]
    return ShaftDemand(max(reading.power_kw, 0.0), reading.speed_rpm)


def _condition(
    model: Model, able: Capabilities, normal: UnitCondition, reading: UnitReading
) -> UnitCondition:
    is_connected = reading.is_connected()
    if is_connected is None:
        is_connected = not able.must_report
    max_kw, max_reverse_kw = reading.live_limits_kw()
    price = None if model.plant.lacks_fuel_prices else reading.present_price()
    condition = UnitCondition(
        available=reading.available and is_connected,
        barred=normal.barred,
        max_kw=max_kw,
        max_reverse_kw=max_reverse_kw,
        soc=reading.state_of_charge() or 0.0,
        bought_g_per_kws=normal.bought_g_per_kws if price is None else model.as_fuel_g_per_kws(price),
        must_run=normal.must_run,
        runs_alone=able.purchase is not None and able.purchase.parallel_s < math.inf,
    )
    return condition if reading.remote else _in_local_control(condition, able, reading)


def _in_local_control(condition: UnitCondition, able: Capabilities, reading: UnitReading) -> UnitCondition:
    """A unit in local control is fixed at the power that it reports.

    A running set that reports no power is left free, on the assumption that it carries its share.
    """
    kw = reading.power_kw or 0.0
    condition = condition._replace(local=True, fixed_rpm=reading.speed_rpm or able.rated_rpm)
    if not able.starts:
        return condition._replace(is_fixed=True, fixed_kw=kw)
    is_running = kw > AT_REST * able.rated_kw if reading.running is None else reading.running
    return condition._replace(
        available=reading.available and is_running,
        is_fixed=reading.power_kw is not None,
        fixed_kw=max(kw, 0.0),
    )


# The batteries' state of health, which changes the plant that problems are built for.


LEAST_HEALTH = 0.1
"""A state of health under 10 % is not believed: the BMS is probably sending no real value."""
MOST_HEALTH = 1.2
"""A state of health over 120 % is not believed: the BMS is probably sending a percentage."""
HEALTH_STEP = 0.02
"""The health in use changes only once the reading is 2 points away, as each change rebuilds the model."""


def is_plausible(health: float) -> bool:
    return LEAST_HEALTH <= health <= MOST_HEALTH


def health_as_read(
    plant: Plant, readings: Sequence[UnitReading], before: Mapping[str, float]
) -> Mapping[str, float]:
    """Each battery's state of health, by id: the part of the plant file's capacity that it still has.

    A battery that stops reporting its health keeps the value that it has in `before`.
    """
    health = before
    for i in plant.stores:
        name = plant.units[i].id
        read = readings[i].state_of_health()
        if read is not None and is_plausible(read) and abs(read - before.get(name, 0.0)) > HEALTH_STEP - 1e-9:
            health = {**health, name: read}
    return health


def as_aged(plant: Plant, health: Mapping[str, float]) -> Plant:
    """The plant with the capacities that its batteries have now."""
    changes = {
        name: {"capacity_kwh": health[name] * store.capacity_kwh}
        for i, store in plant.stores.items()
        if health.get(name := plant.units[i].id, 1.0) != 1.0
    }
    return with_changed_units(plant, changes)

"""The demand to dispatch for: the loads without their noise, and where the lever is taking them."""

from collections.abc import Sequence
from typing import NamedTuple

from ems.control.cycle import LONG_AGO_S, Cycle, Setup
from ems.control.load_filter import FAST_S, LEAST_JUMP, Bursts, History, LoadFilter
from ems.dispatch.problem import Problem, ShaftDemand
from ems.dispatch.solution import Ranges
from ems.plant.components.shaft import Shaft
from ems.plant.propeller import PropellerLaw
from ems.signals import ShaftReading

HEADROOM = 0.1
"""While starts take time, be ready for this much more on a shaft, and on the bus until a margin is learnt."""
ORDER_BAND = 0.03
"""A shaft within this of its ordered speed has arrived."""
NEW_PLATEAU = 0.25
"""The load has moved on once it is this far from where it settled."""
MANOEUVRE_S = 30.0
"""A plateau that is shorter than this is none."""


class Margins(NamedTuple):
    load_kw: float
    vital_kw: float


class Plateau(NamedTuple):
    kw: float = -1.0
    age_s: float = LONG_AGO_S
    usual_s: float = 600.0
    """How long the load has lately stayed at one level."""

    def after(self, kw: float, cycle: Cycle) -> "Plateau":
        age_s = cycle.aged(self.age_s)
        if abs(kw - self.kw) <= NEW_PLATEAU * max(self.kw, kw):
            return Plateau(self.kw, age_s, self.usual_s)
        if MANOEUVRE_S < age_s < LONG_AGO_S:
            return Plateau(kw, 0.0, self.usual_s + (age_s - self.usual_s) / 3)
        return Plateau(kw, 0.0, self.usual_s)


class LoadForecast(NamedTuple):
    """An island's."""

    filters: tuple[LoadFilter, ...] = ()
    """For the auxiliary load, and then for each shaft."""
    vital: LoadFilter = LoadFilter()
    bursts: Bursts = Bursts()
    history: History = History()
    plateau: Plateau = Plateau()

    def has_changed(self, cycle: Cycle) -> bool:
        return any(one.has_changed(cycle.elapsed_s) for one in (*self.filters, self.vital))

    def drift_kw(self, measured: Problem, cycle: Cycle) -> float:
        """How far the total may move without the load having changed, and at least a little."""
        least_kw = LEAST_JUMP * sum(loads_kw(measured)) if cycle.elapsed_s < FAST_S else 0.0
        return max(sum([one.wander_kw for one in self.filters]), least_kw)

    def with_peak(self, measured: Problem) -> "LoadForecast":
        """The load is more than the units on line can carry: noise or not, plan for it."""
        return self._replace(filters=tuple(map(LoadFilter.at_least, self.filters, loads_kw(measured))))

    def smoothed(self, measured: Problem) -> Problem:
        aux, *shafts = self.filters
        return measured._replace(
            load=measured.load.scaled_to(aux.level_kw),
            shafts=[
                ShaftDemand(one.level_kw, shaft.speed_rpm, shaft.margin_kw, shaft.planned_kw)
                for shaft, one in zip(measured.shafts, shafts, strict=True)
            ],
        )


def loads_kw(problem: Problem) -> list[float]:
    return [problem.load.kw, *[shaft.demand_kw for shaft in problem.shafts]]


def learn(setup: Setup, before: LoadForecast, cycle: Cycle, measured: Problem) -> LoadForecast:
    loads = loads_kw(measured)
    old_filters = before.filters or [LoadFilter(in_proportion=n > 0) for n in range(len(loads))]
    filters = tuple([one.after(kw, cycle.elapsed_s) for one, kw in zip(old_filters, loads, strict=True)])
    bursts = before.bursts
    history = before.history
    if setup.takeover_s:
        bursts = bursts.after(loads[0], cycle.elapsed_s, setup.takeover_s)
        history = history.after(filters[0].level_kw, cycle.elapsed_s, setup.takeover_s)
    vital = before.vital.after(measured.load.vital_kw, cycle.elapsed_s)
    return LoadForecast(filters, vital, bursts, history, before.plateau.after(sum(loads), cycle))


def ahead(
    setup: Setup,
    forecast: LoadForecast,
    cycle: Cycle,
    measured: Problem,
    ranges: Ranges,
    learnt: Margins | None,
    drives: Sequence[bool],
) -> Problem:
    """The demand once the shafts have reached their ordered speeds, with a margin on each load."""
    problem = forecast.smoothed(measured)
    load = problem.load
    margin_kw = forecast.filters[0].peak_kw
    if setup.takeover_s:
        load = load.scaled_to(max(load.kw, forecast.history.held_kw, _live_bus_kw(setup, ranges)))
        # Noise alone can look like a climb.
        climb_kw = max(forecast.history.rise_kw(setup.takeover_s) - margin_kw, 0.0)
        # What the planned load holds above the present one is already a part of the margin.
        held_kw = max(load.kw - max(measured.load.kw, problem.load.kw), 0.0)
        least_kw = learnt.load_kw - held_kw if learnt else HEADROOM * load.kw
        margin_kw = max(max(margin_kw, least_kw) + climb_kw, forecast.bursts.margin_kw(load.kw))
    vital_kw = forecast.vital.level_kw + max(forecast.vital.peak_kw, learnt.vital_kw if learnt else 0.0)
    shafts = []
    for s, shaft in enumerate(setup.plant.shafts):
        assert cycle.snapshot.pcs is not None
        reading = cycle.snapshot.pcs.shafts[shaft.id]
        share = measured.shafts[s].demand_kw / reading.power_kw if reading.power_kw > 0 else float(drives[s])
        demand = _at_ordered_speed(shaft, problem.shafts[s], reading, share)
        headroom_kw = HEADROOM * demand.demand_kw if setup.takeover_s else 0.0
        shafts.append(demand._replace(margin_kw=max(forecast.filters[1 + s].peak_kw, headroom_kw)))
    reserve = problem.reserve._replace(
        margin_kw=max(margin_kw, setup.plant.min_margin_kw), vital_margin_kw=vital_kw - load.vital_kw
    )
    return problem._replace(load=load, shafts=shafts, reserve=reserve)


def _live_bus_kw(setup: Setup, ranges: Ranges) -> float:
    """The least load to plan for, so that the last genset is not stopped with nothing else on the bus."""
    usable = [i for i in setup.plant.where(lambda able: able.shaft is None) if ranges.can_run[i]]
    if not setup.starters.issuperset(usable):
        return 1.0
    return max(min((ranges.min_kw[i] for i in usable), default=0.0), 1.0)


def _at_ordered_speed(shaft: Shaft, demand: ShaftDemand, reading: ShaftReading, share: float) -> ShaftDemand:
    """`share` is the part of the shaft's power that falls to this island."""
    ordered_rpm = reading.speed_setpoint_rpm
    if ordered_rpm is None or abs(ordered_rpm - reading.speed_rpm) <= ORDER_BAND * abs(ordered_rpm):
        return demand
    ordered_rpm = abs(ordered_rpm)
    actual_rpm = abs(reading.speed_rpm)
    if shaft.propeller:
        kw = share * PropellerLaw(shaft.propeller).kw_at_rpm(ordered_rpm)
    else:
        kw = demand.demand_kw * min(ordered_rpm / max(actual_rpm, 1e-9), 2) ** 3
    kw = max(kw, demand.demand_kw) if ordered_rpm > actual_rpm else min(kw, demand.demand_kw)
    return demand._replace(demand_kw=kw, speed_rpm=ordered_rpm)

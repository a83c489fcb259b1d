"""The state for the next cycle, from what each stage has found."""

from operator import add

from ems.control import engine_care
from ems.control.cycle import CycleInputs, Setup
from ems.control.stages.commit import ShipOrders
from ems.control.stages.dispatch import IslandShares
from ems.control.stages.estimate import Estimate
from ems.control.stages.look_ahead import ShipLookAhead
from ems.control.stages.restrict import ShipBounds
from ems.control.start_stop import UnitState
from ems.control.state import ChangeUnderWay, IslandState, RunState, StandingAnswers, State
from ems.dispatch.islands import ShipDispatch
from ems.signals.trusted import trusted

_UNUSED = UnitState()
_state = trusted(State)


def remember(
    setup: Setup,
    before: State,
    estimate: Estimate,
    bounds: ShipBounds,
    ahead: ShipLookAhead,
    orders: ShipOrders,
    shares: list[IslandShares],
    ship: ShipDispatch,
    news: ChangeUnderWay,
    answers: StandingAnswers,
) -> State:
    cycle = estimate.cycle
    islands: tuple[IslandState, ...] = ()
    for n, island_ahead in enumerate(ahead.islands):
        ordered, shared = orders.islands[n], shares[n]
        island = IslandState(
            island_ahead.before.buses,
            island_ahead.levels,
            island_ahead.memory,
            ordered.decision,
            shared.sharing,
            island_ahead.review_age_s,
            shared.sources,
            shared.restoration,
            shared.clearing,
            island_ahead.tick,
            ordered.changeover,
        )
        islands += (island,)
    cell_kw = tuple(ship.islands[0].solution.cell_kw)
    for other in ship.islands[1:]:
        cell_kw = tuple(map(add, cell_kw, other.solution.cell_kw))
    run = RunState(
        seq=before.run.seq + 1,
        now_s=cycle.now_s,
        orders=cycle.snapshot.orders,
        last_kw=tuple(ship.dispatch.kw),
        cell_kw=cell_kw,
        recent_kw=orders.recent_kw,
        trust=estimate.trust,
        flow_watches=estimate.flows.watches,
        can_run=bounds.can_run,
        restricted=bounds.restricted,
        deviations=bounds.deviations,
        last_heard=bounds.last_heard,
        zone_peaks_kw=bounds.transfer.peaks_kw,
        placing=bounds.placing,
        planning=estimate.planning,
        islands=islands,
        news=news,
        answers=answers,
    )
    parts = {
        "format": before.format,
        "factors": before.factors,
        "time": cycle.time,
        "units": _counted(setup, before, cycle, orders, ship),
        "zones": bounds.transfer.zones,
        "margins": before.margins,
        "forecasts": before.forecasts,
        "histories": ahead.histories,
        "fuel_curves": estimate.flows.curves,
        "battery_health": before.battery_health,
        "tariff": estimate.tariff,
        "mission": cycle.snapshot.mission,
        "mission_age_s": cycle.mission_age_s,
        "forecast_age_s": cycle.forecast_age_s,
        "voyage": estimate.progress,
        "saving": None,
        "run": run,
    }
    return _state(parts)  # what the stages have just built needs no validation


def _counted(
    setup: Setup, before: State, cycle: CycleInputs, orders: ShipOrders, ship: ShipDispatch
) -> dict[str, UnitState]:
    """The units' states, with this cycle added to the batteries' wear and the engines' counters."""
    for_s = min(cycle.elapsed_s, setup.valid_for_s)
    hours = for_s / 3600
    units = before.units.copy()
    for i, unit in orders.units.items():
        idles = i in orders.idling
        if not (
            unit.on_line or unit.order or unit.turning_s or idles or cycle.is_ignored or ship.dispatch.kw[i]
        ):
            units[setup.ids[i]] = unit  # a unit at rest has nothing to count
            continue
        kw = ship.dispatch.kw[i]
        if cycle.is_ignored and (measured_kw := cycle.readings[i].power_kw) is not None:
            kw = measured_kw
        units[setup.ids[i]] = engine_care.counted(setup, i, unit, kw, for_s, idles=idles)
    for i in setup.stores:
        unit = units.setdefault(setup.ids[i], _UNUSED)
        for island in ship.islands:
            solution = island.solution
            if solution.cell_kw[i] > 0:
                units[setup.ids[i]] = unit.worn(solution.cell_kw[i] * hours, solution.wear_per_h[i] * hours)
    return units

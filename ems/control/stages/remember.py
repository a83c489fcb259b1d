"""The state for the next cycle, from what each stage has found."""

from dataclasses import replace

from ems.control import load_forecast, load_sharing
from ems.control.cycle import Cycle, Setup
from ems.control.stages.commit import Orders
from ems.control.stages.dispatch import IslandShares
from ems.control.stages.estimate import Estimate
from ems.control.stages.look_ahead import Outlook
from ems.control.stages.restrict import Bounds
from ems.control.state import IslandState, News, Run, State
from ems.control.storage_value import StorageValue
from ems.control.unit_state import UnitState
from ems.dispatch.islands import ShipDispatch

_UNUSED = UnitState()


def remember(
    setup: Setup,
    storage_value: StorageValue,
    before: State,
    now_s: float,
    estimate: Estimate,
    bounds: Bounds,
    outlook: Outlook,
    orders: Orders,
    shares: list[IslandShares],
    ship: ShipDispatch,
    news: News,
) -> State:
    cycle = estimate.cycle
    islands = []
    for ahead, ordered, shared, (_, solution, _) in zip(
        outlook.islands, orders.islands, shares, ship.islands, strict=True
    ):
        sharing = shared.sharing
        if (
            abs(load_sharing.battery_kw(setup, sharing.desired)) < shared.drift_kw
        ):  # a peak may turn them round
            sharing = sharing.turned(load_sharing.battery_kw(setup, solution.dispatch))
        load_kw = sum(load_forecast.loads_kw(ahead.problem))
        islands.append(
            IslandState(
                buses=ahead.before.buses,
                forecast=ordered.forecast,
                factors=storage_value.learn(ahead.factors, load_kw, solution, cycle.elapsed_s),
                review=ordered.review,
                sharing=sharing,
                review_age_s=ordered.review_age_s,
                sources=shared.sources,
                restoration=shared.restoration,
            )
        )
    run = Run(
        seq=before.run.seq + 1,
        now_s=now_s,
        last_kw=list(ship.dispatch.kw),
        cell_kw=list(map(sum, zip(*[island.solution.cell_kw for island in ship.islands], strict=True))),
        can_run=bounds.can_run,
        restricted=frozenset([one.unit for one in bounds.restrictions]),
        deviations=bounds.deviations,
        last_heard=bounds.last_heard,
        zone_peaks_kw=bounds.transfer.peaks_kw,
        margins={name: (margin.recent, margin.sample) for name, margin in outlook.margins.items()},
        planning=estimate.planning,
        islands=tuple(islands),
        news=news,
    )
    return State(
        format=1,
        time=cycle.time,
        units=_counted(setup, before, cycle, orders, ship),
        zones=bounds.transfer.zones,
        factors=islands[0].factors,
        margins={name: margin.model for name, margin in outlook.margins.items() if margin.model},
        mission=cycle.snapshot.mission,
        mission_age_s=cycle.mission_age_s,
        voyage=estimate.progress,
        run=run,
    )


def _counted(
    setup: Setup, before: State, cycle: Cycle, orders: Orders, ship: ShipDispatch
) -> dict[str, UnitState]:
    """With this cycle's running hours, starts and wear."""
    hours = min(cycle.elapsed_s, setup.valid_for_s) / 3600
    units = dict(before.units)
    for i, unit in orders.units.items():
        name = setup.plant.units[i].id
        if unit.on_line:
            has_started = not (cycle.is_first or units[name].on_line)
            unit = replace(unit, running_h=unit.running_h + hours, starts=unit.starts + has_started)
        units[name] = unit
    for i in setup.plant.stores:
        name = setup.plant.units[i].id
        unit = units.setdefault(name, _UNUSED)
        for _, solution, _ in ship.islands:
            if solution.cell_kw[i] > 0:
                discharged_kwh = unit.discharged_kwh + solution.cell_kw[i] * hours
                units[name] = replace(
                    unit,
                    discharged_kwh=discharged_kwh,
                    life_used=unit.life_used + solution.wear_per_h[i] * hours,
                )
    return units

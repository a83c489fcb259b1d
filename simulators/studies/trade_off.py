"""What quiet, a low infrared signature and a low cost are paid for in fuel, over one voyage."""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel

from ems.jit import Floats
from ems.plant.plant import Plant
from ems.plant.weights import MODES, Weights
from ems.schema import InputError
from ems.signals import Mission
from simulators.closed_loop import ControllerName, totals
from simulators.comparison import served_kwh
from simulators.ship.ledger import Ledger
from simulators.studies import pareto
from simulators.studies.executor import Executor
from simulators.studies.steady_running import SteadyPoint, steady_running
from simulators.voyage import Voyage

VoyageMaker = Callable[[Mission | None], Voyage]
"""Makes the voyage with this mission in place of its own, or as it is given. It must pickle."""
Objective = Literal["noise", "ir", "cost", "lcc"]
"""What fuel is traded against. Each is also the key of a weight."""
RunKind = Literal["sweep", "mode", "as_given", "rule"]

DEFAULT_POINTS = 4
MOST_POINTS = 30
SAME_VALUE = 0.001
"""Totals that differ by less than this part count as equal, since one start can move them as much."""
LESS_SERVED = 0.01
"""A run that serves this part less energy than the best does is on no front, as it saves by doing less."""
MORE_UNSERVED = 0.001
"""Likewise for one that sheds this part of the load more than the best does."""


class Run(BaseModel):
    """The voyage, sailed in one way."""

    name: str
    kind: RunKind
    weights: dict[str, float]
    """Empty for the conventional PMS, and for the voyage's own missions."""
    fuel_kg: float
    """Corrected: by energy, and with the change in stored energy."""
    objectives: dict[Objective, float]
    """The mean noise and infrared signature, and the whole voyage's cost."""
    starts: int
    shore_kwh: float
    served_kwh: float
    unserved_kwh: float
    short_of_reserve_s: float
    falls_short: bool
    """It served markedly less than another run did."""


class Front(BaseModel):
    """Fuel against one objective. Runs are named by their place in `runs`."""

    non_dominated: list[int]
    """By rising fuel."""
    compromise: int | None
    """The run with weights that is nearest to the best of both, each scaled to the front's span."""


class TradeOff(BaseModel):
    format: Literal[1] = 1
    study: Literal["trade-off"] = "trade-off"
    plant: str
    currency: str | None
    duration_s: float
    step_s: float
    burns_fuel: bool
    has_batteries: bool
    runs: list[Run]
    fronts: dict[Objective, Front]
    left_out: dict[str, str]
    """By objective: the data that the plant lacks."""
    steady: list[SteadyPoint]


class _Task(NamedTuple):
    name: str
    kind: RunKind
    weights: Weights | None = None


def study(
    plant: Plant, make_voyage: VoyageMaker, executor: Executor, points: int = DEFAULT_POINTS
) -> TradeOff:
    """`points` is how many mixes of weights are tried between fuel alone and each other objective alone."""
    if not 1 <= points <= MOST_POINTS:
        raise InputError(f"points must be from 1 to {MOST_POINTS}, not {points}")
    voyage = make_voyage(None)
    objectives, left_out = _objectives(plant)
    traded = objectives if plant.starters else []
    tasks = _tasks(plant, voyage, traded, points)
    ledgers = executor.run("Sailing each mix of weights", partial(_sail, plant, make_voyage), tasks)
    runs = [_run(task, ledger, ledgers, objectives) for task, ledger in zip(tasks, ledgers, strict=True)]
    return TradeOff(
        plant=plant.name,
        currency=plant.currency,
        duration_s=ledgers[0].duration_s,
        step_s=voyage.step_s,
        burns_fuel=bool(plant.starters),
        has_batteries=bool(plant.batteries),
        runs=runs,
        fronts={objective: front_of(runs, objective) for objective in traded},
        left_out=left_out,
        steady=steady_running(plant, voyage),
    )


def _has_map(plant: Plant, key: str) -> bool:
    return any(able.rates.maps.get(key) is not None for able in plant.capabilities)


def _has_upkeep(plant: Plant) -> bool:
    """Whether any unit has a cost of maintenance or of wear."""
    costs = []
    for able in plant.capabilities:
        costs += [able.rates.cost_per_h, able.rates.cost_per_rpm_h, able.rates.cost_per_kw_moved]
    costs += [start.start_cost for start in plant.starters.values()]
    for store in plant.stores.values():
        costs += [store.replacement_cost, store.cost_per_kw2_h]
    return any(costs)


def _objectives(plant: Plant) -> tuple[list[Objective], dict[str, str]]:
    """Those that the plant has data for, and what it lacks for each of the others."""
    objectives: list[Objective] = []
    left_out = {}
    maps: dict[Objective, str] = {"noise": "noise_db", "ir": "ir"}
    for objective, key in maps.items():
        if _has_map(plant, key):
            objectives.append(objective)
        else:
            left_out[str(objective)] = f"no genset or engine has '{key}'"
    if plant.has_prices:
        objectives.append("cost")
    else:
        price = "'fuel_price_per_kg'" if plant.starters else "'price_per_kwh' for shore power"
        left_out["cost"] = f"the plant has no {price}"
        if _has_upkeep(plant):
            objectives.append("lcc")
    return objectives, left_out


def _tasks(plant: Plant, voyage: Voyage, traded: list[Objective], points: int) -> list[_Task]:
    """The named modes come first, so that a front names a mode where a mix does no better."""
    with_data = {"fuel", "cost", *traded, *(["lcc"] if _has_upkeep(plant) else [])}
    tasks = [
        _Task(f"mode {name}", "mode", weights)
        for name, weights in plant.all_modes.items()
        if name in plant.modes or {key for key, weight in MODES[name] if weight} <= with_data
    ]
    for objective in traded:
        for point in range(1, points + 1):
            # The mixes lie closer together near fuel alone, since a small weight does most of the work.
            share = round((point / (points + 1)) ** 2, 2)
            weights = Weights(fuel=round(1 - share, 2), **{str(objective): share})
            if all(weights != task.weights for task in tasks):
                tasks.append(_Task(Mission(weights=weights).label, "sweep", weights))
    if any(now.mission.weights_for(plant) != MODES["fuel"] for now in voyage):
        tasks.append(_Task("the voyage's own modes", "as_given"))
    return [*tasks, _Task("conventional PMS", "rule")]


def _sail(plant: Plant, make_voyage: VoyageMaker, task: _Task) -> Ledger:
    controller: ControllerName = "rule" if task.kind == "rule" else "ems"
    return totals(plant, make_voyage(Mission(weights=task.weights) if task.weights else None), controller)


def _run(task: _Task, ledger: Ledger, every: list[Ledger], objectives: list[Objective]) -> Run:
    values = {
        "noise": ledger.mean_noise_db,
        "ir": ledger.mean_ir,
        "cost": ledger.cost or 0,
        "lcc": ledger.lcc,
    }
    serves_less = served_kwh(ledger) < (1 - LESS_SERVED) * max(map(served_kwh, every))
    more_unserved_kwh = ledger.unserved_kwh - min(one.unserved_kwh for one in every)
    return Run(
        name=task.name,
        kind=task.kind,
        weights={key: weight for key, weight in task.weights or () if weight},
        fuel_kg=ledger.corrected_fuel_kg,
        objectives={objective: values[objective] for objective in objectives},
        starts=ledger.starts,
        shore_kwh=ledger.shore_kwh,
        served_kwh=served_kwh(ledger),
        unserved_kwh=ledger.unserved_kwh,
        short_of_reserve_s=ledger.short_of_reserve_s,
        falls_short=serves_less or more_unserved_kwh > MORE_UNSERVED * ledger.load_kwh,
    )


def front_of(runs: list[Run], objective: Objective) -> Front:
    sound = np.flatnonzero([not run.falls_short for run in runs])
    if not sound.size:
        return Front(non_dominated=[], compromise=None)
    # Rounded, so that runs which differ only by floating point are alike.
    points = np.array([(run.fuel_kg, run.objectives[objective]) for run in runs]).round(4)
    best = _worth_naming(points, sound[pareto.front(points[sound, 0], points[sound, 1])].tolist())
    from_ideal = (points - points[best].min(axis=0)) / np.maximum(np.ptp(points[best], axis=0), 1e-12)
    distances = np.hypot(*from_ideal.T)
    with_weights = [place for place in best if runs[place].weights]
    # The two ends of a front are equally far from the ideal. Reversed, a tie goes to the end that is best in
    # the other objective, since the run with the least fuel is reported anyway.
    compromise = min(reversed(with_weights), key=distances.__getitem__, default=None)
    with_ties = [place for one in best for place in sound.tolist() if (points[place] == points[one]).all()]
    return Front(non_dominated=with_ties, compromise=compromise)


def _worth_naming(points: Floats, front: list[int]) -> list[int]:
    """The front without runs that are hardly better than a neighbour, in fuel or in the other objective."""
    fuel_kg, values = points.T
    kept = [front[0]]
    for place in front[1:]:
        if is_same(fuel_kg[place], fuel_kg[front[0]]):
            kept = [place]
        elif not is_same(values[place], values[kept[-1]]):
            kept.append(place)
    return kept


def is_same(value: float, other: float) -> bool:
    return math.isclose(value, other, rel_tol=SAME_VALUE)

"""Pandey's equation 2: how many sets, and at what spare capacity to start, stop, shed and restore.

Spare capacity is a fraction of what is on line. A rule acts once a step, and takes effect in the next.
Sets fail at the plant model's rate for their load. To the paper's cost of sets and repairs come those of
spare capacity and of shed load, without which it would be best to run every set and shed all that can be.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, Record, Records, inner, kernel, record
from ems.plant.components.genset import Genset
from ems.plant.plant import Plant
from simulators.studies import estimates
from simulators.studies.crew import Crew, pieces
from simulators.studies.estimates import Estimate
from simulators.studies.evolution import evolve
from simulators.studies.pareto import is_dominated
from simulators.studies.reserve.case import Sizing
from simulators.studies.reserve.margins import Years
from simulators.studies.reserve.record import CONFIDENCE, Reliability, reliability
from simulators.studies.sets import Sets, at_load, tabulate

SEARCH_STEPS, CHECK_STEPS = 26_280, 262_800
"""Three and thirty years of hours. Whole years are sailed: at least one, and at least four."""
SPARE_SETS, MOST_SETS = 3, 64
NOTIONAL_SETS_AT_PEAK = 4
DRAWS = 1024
_RULES = record(sets=np.int64, shed=np.float64, start=np.float64, restore=np.float64, stop=np.float64)
_SET = record(on=np.bool_, life=np.float64, back_at=np.int64, failures=np.int64)
_YEAR = record(failures=np.float64, repaired_kw=np.float64, spare_kwh=np.float64, shed_kwh=np.float64)


class Design(Reliability):
    sets: int
    installed_kw: float
    shed_below: float
    start_below: float
    restore_above: float
    stop_above: float
    shed_kwh_per_year: Estimate
    cost: Estimate
    """Of the sets, and of one year."""


class _World(NamedTuple):
    load_kw: Floats
    """A row a year."""
    sets: Sets
    lives: Floats
    """For each set, the hazard that each of its lives can bear."""
    repair_steps: Ints
    step_h: float
    block: float
    blocks: int


def designs(sizing: Sizing, years: Years, plant: Plant | None, crew: Crew) -> list[Design]:
    """The front that NSGA-II finds, sailed again through fresh years."""
    steps = years.process.steps_in_year
    trial = _world(sizing, years, plant, max(SEARCH_STEPS // steps, 1), None)
    least = min(int(np.searchsorted(trial.sets.rated_kw.cumsum(), years.process.mean_kw)) + 1, MOST_SETS)
    bounds = [(least - 0.49, len(trial.sets.rated_kw) + 0.49), *[(0.0, 1.0)] * 4]
    judge = partial(_objectives, trial, sizing, years.price_per_kwh)
    found, _ = evolve(judge, bounds, 3, sizing.search, years.seed, crew)
    fresh = _world(sizing, years, plant, max(CHECK_STEPS // steps, 4), trial.sets)
    checked = crew.run("Validating", partial(_designs, fresh, sizing, years.price_per_kwh), pieces(found, 5))
    every = [design for some in checked for design in some]
    unique = {_aims(design): design for design in every}
    kept = (d for aims, d in unique.items() if not is_dominated(np.array([aims]), np.array(list(unique))))
    return sorted(kept, key=lambda design: design.cost.value)


def _aims(design: Design) -> tuple[float, float, float]:
    free_h = design.failure_free_h.value if design.failure_free_h else 1e12
    return design.cost.value, design.failures_per_year.value, -free_h


def _world(sizing: Sizing, years: Years, plant: Plant | None, count: int, sets: Sets | None) -> _World:
    process, rng = years.process, np.random.default_rng([years.seed, int(sets is None), 2])
    load_kw = np.maximum(process.trend_kw() + process.wander_kw(count, rng, years.shocks_kw), 0)
    sets = sets or _candidates(plant, float(load_kw.max()))
    shape, step_h = (len(sets.rated_kw), DRAWS), process.step_s / 3600
    repair_steps = np.ceil(sizing.repairs.draw_h(rng, shape) / step_h).astype(np.int64)
    block = (1 - _vital_fraction(plant)) / sizing.shed_steps
    return _World(load_kw, sets, rng.exponential(size=shape), repair_steps, step_h, block, sizing.shed_steps)


def _vital_fraction(plant: Plant | None) -> float:
    if plant and plant.zones:
        return sum(z.load_kw.vital for z in plant.zones) / sum(sum(z.load_kw.as_list()) for z in plant.zones)
    return float(plant.vital_fraction if plant else Plant.model_fields["vital_fraction"].default)


def _candidates(plant: Plant | None, peak_kw: float) -> Sets:
    """The plant's gensets in its order, and round again, until some are to spare at the peak."""
    notional = {"id": "set", "rated_kw": float(f"{peak_kw / NOTIONAL_SETS_AT_PEAK:.2g}"), "sfc_map": 200}
    own = tabulate(plant.gensets if plant else [Genset.model_validate(notional)])
    order = np.arange(MOST_SETS) % len(own.rated_kw)
    enough = int(np.searchsorted(own.rated_kw[order].cumsum(), peak_kw)) + 1
    return own.chosen(order[: max(enough + SPARE_SETS, len(own.rated_kw))].tolist())


def _rules(genes: Floats) -> Record:
    """The thresholds for stopping and restoring lie above their opposites."""
    sets, shed, start, restore, stop = genes
    rules = round(sets), shed, start, shed + restore * (1 - shed), start + stop * (1 - start)
    return np.array([tuple(round(value, 3) for value in rules)], _RULES)[0]


def _run(world: _World, sizing: Sizing, price_per_kwh: float, rules: Record) -> tuple[Records, Floats, Ints]:
    """Each year's totals and cost, and the periods between failures."""
    totals, periods = np.zeros(len(world.load_kw), _YEAR), np.empty(world.load_kw.size // 2 + 1, np.int64)
    seen = _sail(world, rules, np.zeros(rules["sets"], _SET), totals, periods)
    cost = sizing.price_per_kw * world.sets.rated_kw[: rules["sets"]].sum()
    cost += sizing.repair_price_per_kw * totals["repaired_kw"] + price_per_kwh * totals["spare_kwh"]
    return totals, cost + sizing.shed_price_per_kwh * totals["shed_kwh"], periods[:seen]


def _objectives(world: _World, sizing: Sizing, price_per_kwh: float, population: Floats) -> Floats:
    """In logarithms, since they span orders of magnitude and crowding should not mind that."""
    rows = []
    for genes in population:
        totals, cost, periods = _run(world, sizing, price_per_kwh, _rules(genes))
        free = np.quantile(periods, 1 - CONFIDENCE) if len(periods) else world.load_kw.size
        rows.append([cost.mean(), totals["failures"].mean(), free])
    return np.asarray(np.log1p(rows) * [1, 1, -1])


def _designs(world: _World, sizing: Sizing, price_per_kwh: float, population: Floats) -> list[Design]:
    made = []
    for rules in map(_rules, population):
        totals, cost, periods = _run(world, sizing, price_per_kwh, rules)
        made.append(
            Design.model_validate(
                {
                    "sets": rules["sets"],
                    "installed_kw": world.sets.rated_kw[: rules["sets"]].sum(),
                    "shed_below": rules["shed"],
                    "start_below": rules["start"],
                    "restore_above": rules["restore"],
                    "stop_above": rules["stop"],
                    "shed_kwh_per_year": estimates.mean(totals["shed_kwh"]).not_negative(),
                    "cost": estimates.mean(cost),
                    **reliability(totals["failures"], periods, world.step_h * 3600),
                }
            )
        )
    return made


@inner
def _age(world: _World, states: Records, load: float, now: int, year: Record) -> float:
    """Returns the capacity on line once the sets whose time has come have failed."""
    capacity_kw = 0.0
    for i in range(len(states)):
        state = states[i]
        if state.on:
            state.life -= world.step_h * at_load(world.sets.failures_per_h, i, load)
            if state.life > 0:
                capacity_kw += world.sets.rated_kw[i]
            else:
                state.on, state.failures = False, state.failures + 1
                state.life = world.lives[i, state.failures % DRAWS]
                state.back_at = now + world.repair_steps[i, state.failures % DRAWS]
                year.repaired_kw += world.sets.rated_kw[i]
    return capacity_kw


@inner
def _start_and_stop(world: _World, rules: Record, states: Records, kw: float, on_kw: float, now: int) -> None:
    """Start sets in order until there is enough to spare; or stop the last, if the rest carry the load."""
    if kw > (1 - rules.start) * on_kw:
        for i in range(len(states)):
            if not states[i].on and states[i].back_at <= now and kw > (1 - rules.start) * on_kw:
                states[i].on, on_kw = True, on_kw + world.sets.rated_kw[i]
    elif kw < (1 - rules.stop) * on_kw:
        for i in range(len(states) - 1, -1, -1):
            if states[i].on:
                states[i].on = kw >= (1 - rules.start) * (on_kw - world.sets.rated_kw[i])
                return


@kernel
def _sail(world: _World, rules: Record, states: Records, totals: Records, periods: Ints) -> int:
    """Returns how many periods between failures it has written."""
    for i in range(len(states)):
        states[i].on, states[i].life = True, world.lives[i, 0]
    shed, load, now, running, seen = 0, 0.0, 0, 1, -1
    for y in range(len(totals)):
        year = totals[y]
        for wanted_kw in world.load_kw[y]:
            kw, on_kw = wanted_kw * (1 - shed * world.block), _age(world, states, load, now, year)
            year.shed_kwh += (wanted_kw - min(kw, on_kw)) * world.step_h
            if on_kw >= kw:
                year.spare_kwh, running = year.spare_kwh + (on_kw - kw) * world.step_h, running + 1
            elif running:
                if seen >= 0:
                    periods[seen] = running
                year.failures, running, seen = year.failures + 1, 0, seen + 1
            if kw > (1 - rules.shed) * on_kw:
                shed = min(shed + 1, world.blocks)
            elif kw < (1 - rules.restore) * on_kw:
                shed = max(shed - 1, 0)
            _start_and_stop(world, rules, states, kw, on_kw, now)
            load, now = kw / max(on_kw, 1e-9), now + 1
    return max(seen, 0)

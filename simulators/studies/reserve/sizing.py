"""Pandey's equation 2: how many sets, and at what spare capacity to start, stop, shed and restore.

Spare capacity is a fraction of what is on line. A rule acts once a step, and takes effect in the next.
Sets fail at the plant model's rate for their load. To the paper's cost of sets and repairs come those of
spare capacity and of shed load, without which it would be best to run every set and shed all that can be.

Where ties with limits or losses part the ship into sides, the capacity is the most load that the sets on line
can reach, with the load divided among the sides as the zones' typical loads are.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ems.dispatch.kernel.flows import SETTLED_KW, Wiring, room_kw, route
from ems.jit import Floats, Ints, Record, Records, inner, kernel, record
from ems.plant.components.prime_mover import Genset
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from simulators.studies import estimates
from simulators.studies.estimates import Estimate
from simulators.studies.evolution import evolve
from simulators.studies.executor import Executor, chunks
from simulators.studies.pareto import is_dominated
from simulators.studies.reserve.case import Sizing
from simulators.studies.reserve.margins import CONFIDENCE, MonteCarlo, Reliability, reliability
from simulators.studies.sets import GensetTables, at_load, tabulate
from simulators.studies.switchboard import Switchboard, parts_of, switchboard_of

SEARCH_STEPS = 26_280
VALIDATION_STEPS = 262_800
"""Three and thirty years of hours. Whole years are simulated: at least one to search, and four to check."""
SPARE_SETS = 3
MOST_SETS = 64
NOTIONAL_SETS_AT_PEAK = 4
DRAWS = 1024
AMPLE_KW = 1e9
"""More than any tie carries."""
KNOWN_CAPACITIES = 4093
"""So many choices of sets have their capacity remembered. It is a prime, to spread them over the table."""
_CAPACITY = record(running=np.int64, shed_blocks=np.int64, kw=np.float64)
"""`running` has a bit for each set. So a record of zeros is true as well: no set, and no capacity."""
_THRESHOLDS = record(sets=np.int64, shed=np.float64, start=np.float64, restore=np.float64, stop=np.float64)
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


class _Sample(NamedTuple):
    """The common random numbers on which designs are compared, and what else they all share."""

    load_kw: Floats
    """A row a year."""
    sets: GensetTables
    lives: Floats
    """By set and failure: the cumulative hazard at which it fails."""
    repair_steps: Ints
    step_h: float
    block: float
    """The part of the load that one step of shedding takes off."""
    blocks: int
    switchboard: Switchboard
    set_sides: Ints
    load_parts: Floats
    """By the number of blocks that are shed, and by side."""


class _Workspace(NamedTuple):
    states: Records
    """By set."""
    wiring: Wiring
    known: Records
    """The capacities through the ties that have been found. Routing in every step would be too slow."""


def designs(sizing: Sizing, simulation: MonteCarlo, plant: Plant | None, executor: Executor) -> list[Design]:
    """The front that NSGA-II finds, validated on fresh years."""
    steps = simulation.process.steps_in_year
    training = _draw_sample(sizing, simulation, plant, max(SEARCH_STEPS // steps, 1), None)
    least = min(
        int(np.searchsorted(training.sets.rated_kw.cumsum(), simulation.process.mean_kw)) + 1, MOST_SETS
    )
    count_bounds = (least - 0.49, len(training.sets.rated_kw) + 0.49)  # the gene is rounded
    threshold_bounds = [(0.0, 1.0)] * 4
    bounds = [count_bounds, *threshold_bounds]
    fitness = partial(_objectives, training, sizing, simulation.price_per_kwh)
    found, _ = evolve(fitness, bounds, 3, sizing.search, simulation.seed, executor)
    fresh = _draw_sample(sizing, simulation, plant, max(VALIDATION_STEPS // steps, 4), training.sets)
    checked = executor.run(
        "Validating", partial(_designs, fresh, sizing, simulation.price_per_kwh), chunks(found, 5)
    )
    every = [design for some in checked for design in some]
    unique = {_objectives_of(design): design for design in every}
    kept = (d for values, d in unique.items() if not is_dominated(np.array([values]), np.array(list(unique))))
    return sorted(kept, key=lambda design: design.cost.value)


def _objectives_of(design: Design) -> tuple[float, float, float]:
    free_h = design.failure_free_h.value if design.failure_free_h else 1e12
    return design.cost.value, design.failures_per_year.value, -free_h


def _draw_sample(
    sizing: Sizing, simulation: MonteCarlo, plant: Plant | None, count: int, sets: GensetTables | None
) -> _Sample:
    """`count` years. The search gives no `sets`, and has a random stream apart from the validation's."""
    process = simulation.process
    rng = np.random.default_rng([simulation.seed, int(sets is None), 2])
    load_kw = np.maximum(process.trend_kw() + process.draw_deviation_kw(count, rng, simulation.shocks_kw), 0)
    switchboard, set_sides = _place_sets(plant)
    sets = sets or _candidates(plant, float(load_kw.max()))
    shape = (len(sets.rated_kw), DRAWS)
    step_h = process.step_s / 3600
    repair_steps = np.ceil(sizing.repairs.draw_h(rng, shape) / step_h).astype(np.int64)
    block = (1 - _vital_fraction(plant)) / sizing.shed_steps
    all_kw = switchboard.load_kw.sum(axis=0)
    left_kw = np.linspace(all_kw, switchboard.load_kw[VITAL], sizing.shed_steps + 1)
    return _Sample(
        load_kw=load_kw,
        sets=sets,
        lives=rng.exponential(size=shape),
        repair_steps=repair_steps,
        step_h=step_h,
        block=block,
        blocks=sizing.shed_steps,
        switchboard=switchboard,
        set_sides=set_sides,
        load_parts=np.array([parts_of(kw, all_kw) for kw in left_kw]),
    )


def _place_sets(plant: Plant | None) -> tuple[Switchboard, Ints]:
    """With the side of each of `MOST_SETS`. A set that repeats one of the plant's is on the same side."""
    plant = plant or Plant(format=1, gensets=[_notional_set(1.0)])
    switchboard = switchboard_of(plant)
    sides = switchboard.unit_sides[[plant.index[genset.id] for genset in plant.gensets]]
    return switchboard, np.resize(sides, MOST_SETS)


def most_load_kw(plant: Plant | None) -> float | None:
    """What the ties would let any number of sets carry. None if they set no limit."""
    switchboard, set_sides = _place_sets(plant)
    if switchboard.sides == 1:
        return None
    kw = _reached_kw(switchboard, set_sides, np.full(MOST_SETS, AMPLE_KW))
    return kw if kw < AMPLE_KW / 2 else None


def _reached_kw(switchboard: Switchboard, set_sides: Ints, rated_kw: Floats) -> float:
    """The most load that the first sets, with these ratings, can carry while nothing is shed."""
    all_kw = switchboard.load_kw.sum(axis=0)
    wiring = switchboard.wiring()
    wiring.buses["base_kw"] = np.bincount(set_sides[: len(rated_kw)], rated_kw, switchboard.sides)
    wiring.buses["part"] = all_kw / all_kw.sum()
    return _most_load_kw(wiring)


@kernel
def _most_load_kw(wiring: Wiring) -> float:
    return max(room_kw(wiring, math.inf), 0.0)


def _vital_fraction(plant: Plant | None) -> float:
    if plant and plant.zones:
        return sum(z.load_kw.vital for z in plant.zones) / sum(sum(z.load_kw.as_list()) for z in plant.zones)
    return float(plant.vital_fraction if plant else Plant.model_fields["vital_fraction"].default)


def _notional_set(rated_kw: float) -> Genset:
    return Genset.model_validate({"id": "set", "rated_kw": rated_kw, "sfc_map": 200})


def _candidates(plant: Plant | None, peak_kw: float) -> GensetTables:
    """The plant's gensets in its order, repeated until `SPARE_SETS` are left over at the peak load."""
    notional = _notional_set(float(f"{peak_kw / NOTIONAL_SETS_AT_PEAK:.2g}"))
    own = tabulate(plant.gensets, plant.bunkers) if plant else tabulate([notional])
    order = np.arange(MOST_SETS) % len(own.rated_kw)
    rated_kw = own.rated_kw[order]
    carried_kw = rated_kw.cumsum()
    switchboard, set_sides = _place_sets(plant)
    if switchboard.sides > 1:
        carried_kw = np.array(
            [_reached_kw(switchboard, set_sides, rated_kw[: n + 1]) for n in range(MOST_SETS)]
        )
        peak_kw = min(peak_kw, carried_kw[-1] - 1e-3)  # more sets are no cure for a full tie
    enough = int(np.searchsorted(carried_kw, peak_kw)) + 1
    return own.select(order[: max(enough + SPARE_SETS, len(own.rated_kw))].tolist())


def _decode(genes: Floats) -> Record:
    """Decode an individual, so that stopping lies above starting, and restoring above shedding."""
    sets, shed, start, restore, stop = genes
    restore_above = shed + restore * (1 - shed)
    stop_above = start + stop * (1 - start)
    thresholds = (round(sets), shed, start, restore_above, stop_above)
    return np.array([tuple(round(value, 3) for value in thresholds)], _THRESHOLDS)[0]


def _evaluate(
    sample: _Sample, sizing: Sizing, price_per_kwh: float, thresholds: Record
) -> tuple[Records, Floats, Ints]:
    """Each year's totals and cost, and the periods between failures."""
    totals = np.zeros(len(sample.load_kw), _YEAR)
    periods = np.empty(sample.load_kw.size // 2 + 1, np.int64)
    states = np.zeros(thresholds["sets"], _SET)
    work = _Workspace(states, sample.switchboard.wiring(), np.zeros(KNOWN_CAPACITIES, _CAPACITY))
    written = _simulate(sample, thresholds, work, totals, periods)
    cost = sizing.price_per_kw * sample.sets.rated_kw[: thresholds["sets"]].sum()
    cost += sizing.repair_price_per_kw * totals["repaired_kw"] + price_per_kwh * totals["spare_kwh"]
    return totals, cost + sizing.shed_price_per_kwh * totals["shed_kwh"], periods[:written]


def _objectives(sample: _Sample, sizing: Sizing, price_per_kwh: float, population: Floats) -> Floats:
    """In logarithms: they span orders of magnitude, which would distort the crowding distance."""
    rows = []
    for genes in population:
        totals, cost, periods = _evaluate(sample, sizing, price_per_kwh, _decode(genes))
        free = np.quantile(periods, 1 - CONFIDENCE) if len(periods) else sample.load_kw.size
        rows.append([cost.mean(), totals["failures"].mean(), free])
    return np.asarray(np.log1p(rows) * [1, 1, -1])


def _designs(sample: _Sample, sizing: Sizing, price_per_kwh: float, population: Floats) -> list[Design]:
    made = []
    for thresholds in map(_decode, population):
        totals, cost, periods = _evaluate(sample, sizing, price_per_kwh, thresholds)
        made.append(
            Design.model_validate(
                {
                    "sets": thresholds["sets"],
                    "installed_kw": sample.sets.rated_kw[: thresholds["sets"]].sum(),
                    "shed_below": thresholds["shed"],
                    "start_below": thresholds["start"],
                    "restore_above": thresholds["restore"],
                    "stop_above": thresholds["stop"],
                    "shed_kwh_per_year": estimates.mean(totals["shed_kwh"]).not_negative(),
                    "cost": estimates.mean(cost),
                    **reliability(totals["failures"], periods, sample.step_h * 3600),
                }
            )
        )
    return made


@inner
def _age(sample: _Sample, states: Records, load: float, now: int, year: Record) -> float:
    """Returns the capacity on line once the sets whose time has come have failed."""
    capacity_kw = 0.0
    for i in range(len(states)):
        state = states[i]
        if state.on:
            state.life -= sample.step_h * at_load(sample.sets.failures_per_h, i, load)
            if state.life > 0:
                capacity_kw += sample.sets.rated_kw[i]
            else:
                state.on = False
                state.failures += 1
                state.life = sample.lives[i, state.failures % DRAWS]
                state.back_at = now + sample.repair_steps[i, state.failures % DRAWS]
                year.repaired_kw += sample.sets.rated_kw[i]
    return capacity_kw


@inner
def _start_and_stop(
    sample: _Sample, thresholds: Record, states: Records, kw: float, on_kw: float, now: int
) -> None:
    """Start sets in order until there is enough to spare; or stop the last, if the rest carry the load."""
    if kw > (1 - thresholds.start) * on_kw:
        for i in range(len(states)):
            if not states[i].on and states[i].back_at <= now and kw > (1 - thresholds.start) * on_kw:
                states[i].on = True
                on_kw += sample.sets.rated_kw[i]
    elif kw < (1 - thresholds.stop) * on_kw:
        for i in range(len(states) - 1, -1, -1):
            if states[i].on:
                states[i].on = kw >= (1 - thresholds.start) * (on_kw - sample.sets.rated_kw[i])
                return


@inner
def _put_on_sides(sample: _Sample, work: _Workspace, shed_blocks: int) -> None:
    """Give each side its sets on line, and its part of the load."""
    sides = work.wiring.buses
    for s in range(len(sides)):
        sides[s].base_kw = 0.0
        sides[s].part = sample.load_parts[shed_blocks, s]
    for i in range(len(work.states)):
        if work.states[i].on:
            sides[sample.set_sides[i]].base_kw += sample.sets.rated_kw[i]


@inner
def _capacity_kw(sample: _Sample, work: _Workspace, shed_blocks: int) -> float:
    """The most load that the sets on line can reach through the ties."""
    running = 0
    for i in range(len(work.states)):
        running |= int(work.states[i].on) << i
    known = work.known[(running * (sample.blocks + 1) + shed_blocks) % KNOWN_CAPACITIES]
    if known.running != running or known.shed_blocks != shed_blocks:
        _put_on_sides(sample, work, shed_blocks)
        known.running = running
        known.shed_blocks = shed_blocks
        known.kw = max(room_kw(work.wiring, math.inf), 0.0)
    return float(known.kw)


@inner
def _unreached_kw(sample: _Sample, work: _Workspace, shed_blocks: int, kw: float) -> float:
    """Of this load. The sides on which another set would help are left with a finite `length`."""
    _put_on_sides(sample, work, shed_blocks)
    for side in work.wiring.buses:
        side.kw = side.base_kw - kw * side.part
    return route(work.wiring)


@inner
def _start_behind_ties(
    sample: _Sample, work: _Workspace, shed_blocks: int, needed_kw: float, now: int
) -> None:
    """Start sets in order until the capacity is as needed, but none that a full tie would hold back."""
    is_routed = False
    for i in range(len(work.states)):
        state = work.states[i]
        if state.on or state.back_at > now:
            continue
        if not is_routed and _unreached_kw(sample, work, shed_blocks, needed_kw) <= SETTLED_KW:
            return
        state.on = work.wiring.buses[sample.set_sides[i]].length < math.inf
        is_routed = not state.on


@inner
def _start_and_stop_behind_ties(
    sample: _Sample, thresholds: Record, work: _Workspace, shed_blocks: int, kw: float, now: int
) -> None:
    """The last set that is not needed stops if there is much to spare, or if it adds no capacity."""
    capacity_kw = _capacity_kw(sample, work, shed_blocks)
    needed_kw = kw / max(1 - thresholds.start, 1e-6)
    if capacity_kw < needed_kw:
        _start_behind_ties(sample, work, shed_blocks, needed_kw, now)
        return
    if kw >= (1 - thresholds.stop) * capacity_kw:
        needed_kw = capacity_kw - 1e-3
    for i in range(len(work.states) - 1, -1, -1):
        state = work.states[i]
        if state.on:
            state.on = False
            if _capacity_kw(sample, work, shed_blocks) >= needed_kw:
                return
            state.on = True


@kernel
def _simulate(sample: _Sample, thresholds: Record, work: _Workspace, totals: Records, periods: Ints) -> int:
    """Returns how many periods between failures it has written."""
    states = work.states
    has_sides = len(work.wiring.buses) > 1
    for i in range(len(states)):
        states[i].on = True
        states[i].life = sample.lives[i, 0]
    shed_blocks = 0
    load = 0.0
    now = 0
    steps_since_failure = 1
    written = -1  # the time to the first failure is not a whole period
    for y in range(len(totals)):
        year = totals[y]
        for wanted_kw in sample.load_kw[y]:
            kw = wanted_kw * (1 - shed_blocks * sample.block)
            on_kw = _age(sample, states, load, now, year)
            capacity_kw = _capacity_kw(sample, work, shed_blocks) if has_sides else on_kw
            served_kw = min(kw, capacity_kw)
            if has_sides and capacity_kw < kw:  # a side that has enough is still served in full
                served_kw = kw - _unreached_kw(sample, work, shed_blocks, kw)
            year.shed_kwh += (wanted_kw - served_kw) * sample.step_h
            year.spare_kwh += (on_kw - served_kw) * sample.step_h
            if capacity_kw >= kw:
                steps_since_failure += 1
            elif steps_since_failure:
                if written >= 0:
                    periods[written] = steps_since_failure
                year.failures += 1
                steps_since_failure = 0
                written += 1
            if has_sides:
                _start_and_stop_behind_ties(sample, thresholds, work, shed_blocks, kw, now)
            else:
                _start_and_stop(sample, thresholds, states, kw, on_kw, now)
            if kw > (1 - thresholds.shed) * capacity_kw:
                shed_blocks = min(shed_blocks + 1, sample.blocks)
            elif kw < (1 - thresholds.restore) * capacity_kw:
                shed_blocks = max(shed_blocks - 1, 0)
            load = kw / max(on_kw, 1e-9)
            now += 1
    return max(written, 0)

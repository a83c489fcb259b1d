"""Tabulate the ways to run each block: on a grid, and wherever a curve kinks or a limit lies.

`workspace` says what blocks, variants, options and entries are.
"""

from ems.dispatch.kernel.balance import bus_kw, place, shaft_kw
from ems.dispatch.kernel.objectives import add_rates, clear, shaft_readiness, unit_value
from ems.dispatch.kernel.penalties import sum_penalty
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.kernel.reserve import first_machine, shaft_firm_kw
from ems.dispatch.kernel.workspace import MAX_SHAFT_OPTIONS, POWER_STEPS, SPEED_STEPS, CostTables, Sampling
from ems.dispatch.problem import LOW_LOAD, TOLERANCE_KW
from ems.jit import Floats, Record, Records, inner
from ems.plant.objectives import NOISE
from ems.plant.physics import OBJECTIVE_COUNT, clamp, engine_flange_kw, slowest_rpm


@inner
def tabulate(problem: Packed, tables: CostTables, sampling: Sampling, point: Records) -> None:
    """Fill the tables with every block, its variants and their options. The shafts' blocks come first."""
    tally = tables.tally
    tally.blocks = tally.variants = tally.options = 0
    for shaft in range(len(problem.shafts)):
        block = _next_block(tables)
        block.shaft = shaft
        machine = first_machine(problem, shaft)
        block.bus = problem.specs[machine].bus if machine >= 0 else -1
        _shaft_variants(problem, tables, sampling, point, shaft)
        block.last = tally.variants
    for i in range(len(point)):
        if problem.specs[i].shaft == THE_BUS and problem.units[i].may_be_on:
            block = _next_block(tables)
            block.unit = i
            block.bus = problem.specs[i].bus
            if not _share_with_twin(tables, block, problem.units[i].twin):
                _unit_variants(problem, tables, sampling.samples_kw[0], i)
                block.last = tally.variants
    tally.evaluations += tally.options // 4


@inner
def _next_block(tables: CostTables) -> Record:
    block = tables.blocks[tables.tally.blocks]
    tables.tally.blocks += 1
    block.unit = block.shaft = block.twin = block.choice = -1
    block.first = tables.tally.variants
    return block


@inner
def _share_with_twin(tables: CostTables, block: Record, twin: int) -> bool:
    """Give a block the variants of its twin's block, which are already tabulated. False if it has no twin."""
    for b in range(tables.tally.blocks - 1):
        if twin >= 0 and tables.blocks[b].unit == twin:
            block.twin = b
            block.first = tables.blocks[b].first
            block.last = tables.blocks[b].last
            return True
    return False


@inner
def _next_variant(tables: CostTables) -> Record:
    variant = tables.variants[tables.tally.variants]
    tables.tally.variants += 1
    variant.first = variant.last = tables.tally.options
    variant.running = variant.sets = 0
    variant.firm_kw = variant.reach_kw = 0.0
    variant.is_sorted = False
    return variant


@inner
def _add_option(
    tables: CostTables, variant: Record, to_bus_kw: float, value: float, noise_db: float
) -> Record:
    option = tables.options[variant.last]
    option.bus_kw = to_bus_kw
    option.value = value
    option.noise_db = noise_db
    option.rpm = option.penalty = 0.0
    variant.last += 1
    tables.tally.options = variant.last
    return option


@inner
def _ceiling_value(island: Record, rates: Floats) -> float:
    """What ceilings on the island's sums add to one block's value.

    That is the surcharge on the block's rates, and a penalty if the block alone would break a ceiling.
    """
    value = 0.0
    if island.caps_a_sum:
        for objective in range(OBJECTIVE_COUNT):
            value += island.surcharges[objective] * rates[objective]
    return value + sum_penalty(island, rates)


@inner
def _unit_variants(problem: Packed, tables: CostTables, samples_kw: Floats, i: int) -> None:
    """Tabulate a unit on the bus: a variant in which it is off, if it may be, and one in which it runs."""
    unit = problem.units[i]
    if unit.may_be_off:
        _add_option(tables, _next_variant(tables), 0.0, 0.0, 0.0)
    variant = _next_variant(tables)
    variant.running = 1
    variant.is_sorted = True
    variant.firm_kw = unit.firm_kw
    variant.reach_kw = unit.reach_kw
    variant.sets = int(problem.specs[i].is_set)
    for sample in range(sample_powers(problem, i, POWER_STEPS, samples_kw)):
        _unit_options(problem, tables, variant, i, samples_kw[sample])


@inner
def _unit_options(problem: Packed, tables: CostTables, variant: Record, i: int, kw: float) -> None:
    """Add an option for each sampled speed at which the unit can give `kw`."""
    spec = problem.specs[i]
    unit = problem.units[i]
    island = problem.island
    slowest = unit.fixed_rpm if unit.is_fixed else slowest_rpm(problem.pool, spec, kw)
    speeds = 1
    if spec.is_set and slowest < spec.max_rpm and not unit.is_fixed:
        speeds += SPEED_STEPS + spec.knots_rpm.size
    for step in range(speeds):
        if step == 0:
            rpm = slowest
        elif step <= SPEED_STEPS:
            rpm = spec.min_rpm + (spec.max_rpm - spec.min_rpm) * step / SPEED_STEPS
        else:
            rpm = problem.pool[spec.knots_rpm.at + step - SPEED_STEPS - 1]
        if step == 0 or rpm > slowest:
            island.charged = 0.0
            value = unit_value(problem, i, rpm, kw) + unit.run_value
            value += _ceiling_value(island, island.rates)
            tables.powers_kw[variant.last, 0] = kw
            option = _add_option(tables, variant, kw, value, island.rates[NOISE])
            option.rpm = rpm
            option.penalty = island.charged


@inner
def _commit_shaft(problem: Packed, point: Records, shaft: int, running: int) -> bool:
    """Turn a shaft's units on and off by the bits of `running`. False if the problem forbids that choice."""
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == shaft:
            on = (running >> slot) & 1 == 1
            if not (problem.units[i].may_be_on if on else problem.units[i].may_be_off):
                return False
            place(problem, point, i, on, 0.0)
            slot += 1
    return True


@inner
def _shaft_variants(
    problem: Packed, tables: CostTables, sampling: Sampling, point: Records, shaft: int
) -> None:
    """Tabulate a shaft, with a variant for each allowed choice of its units.

    Each running unit in turn is the *slack*: the others step through their sampled powers, and the slack unit
    gives whatever balances the shaft.
    """
    units = 0
    for spec in problem.specs:
        units += spec.shaft == shaft
    for running in range(1 << units):
        if not _commit_shaft(problem, point, shaft, running):
            continue
        variant = _next_variant(tables)
        variant.running = running
        variant.firm_kw = shaft_firm_kw(problem, point, shaft)
        variant.reach_kw, penalty = shaft_readiness(problem, point, shaft, 1.0)
        on = sample_shaft(problem, sampling, point, shaft)
        if on == 0 and problem.shafts[shaft].served_kw <= TOLERANCE_KW:
            _add_option(tables, variant, 0.0, penalty, 0.0).penalty = penalty
        for slack in range(len(point)):
            if problem.specs[slack].shaft == shaft and point[slack].on:
                quota = variant.last + MAX_SHAFT_OPTIONS // on
                more = True
                while more:
                    if variant.last < quota:
                        _shaft_option(problem, tables, variant, point, slack, penalty)
                    more = next_combination(problem, sampling, point, slack)


@inner
def _shaft_option(
    problem: Packed, tables: CostTables, variant: Record, point: Records, slack: int, value: float
) -> None:
    """Add the option in which the slack unit balances the shaft, if it can.

    `value` is the variant's penalty.
    """
    spec = problem.specs[slack]
    unit = problem.units[slack]
    island = problem.island
    left_kw = problem.shafts[spec.shaft].served_kw
    for i in range(len(point)):
        if problem.specs[i].shaft == spec.shaft and point[i].on and i != slack:
            left_kw -= shaft_kw(problem.specs[i], point[i].rpm, point[i].kw)
    if spec.drives:
        left_kw = engine_flange_kw(spec, unit.rpm, left_kw)
    if not unit.low_kw - TOLERANCE_KW / 2 <= left_kw <= unit.high_kw + TOLERANCE_KW / 2:
        return
    left_kw = clamp(left_kw, unit.low_kw, unit.high_kw) if abs(left_kw) > 1e-9 else 0.0
    to_bus_kw = 0.0
    slot = 0
    island.charged = value
    clear(island.totals)
    for i in range(len(point)):
        if problem.specs[i].shaft == spec.shaft:
            kw = left_kw if i == slack else point[i].kw
            tables.powers_kw[variant.last, slot] = kw
            slot += 1
            if point[i].on:
                value += unit_value(problem, i, point[i].rpm, kw) + problem.units[i].run_value
                to_bus_kw += bus_kw(problem.specs[i], point[i].rpm, kw)
                add_rates(island)
    value += _ceiling_value(island, island.totals)
    _add_option(tables, variant, to_bus_kw, value, island.totals[NOISE]).penalty = island.charged


@inner
def cap_noise(tables: CostTables, cap_db: float) -> None:
    """List each variant's entries: for each power, its best option that is no louder than the cap."""
    count = 0
    for v in range(tables.tally.variants):
        variant = tables.variants[v]
        variant.first_entry = count
        for o in range(variant.first, variant.last):
            option = tables.options[o]
            if option.noise_db > cap_db:
                continue
            if count == variant.first_entry or tables.entries[count - 1].bus_kw != option.bus_kw:
                count += 1
            elif tables.entries[count - 1].value <= option.value:
                continue
            entry = tables.entries[count - 1]
            entry.bus_kw = option.bus_kw
            entry.value = option.value
            entry.option = o
        variant.last_entry = count


@inner
def entry_span(tables: CostTables, block: Record) -> tuple[int, int]:
    """The range of entries of a block's chosen variant, or of all its variants while none is chosen."""
    if block.choice >= 0:
        return tables.variants[block.choice].first_entry, tables.variants[block.choice].last_entry
    if block.first == block.last:
        return 0, 0
    return tables.variants[block.first].first_entry, tables.variants[block.last - 1].last_entry


@inner
def decode(problem: Packed, tables: CostTables, point: Records) -> None:
    """Fill `point` from the blocks: each is `blend` of the way from its `low` entry to its `high` entry."""
    for i in range(len(point)):
        place(problem, point, i, False, 0.0)
    for b in range(tables.tally.blocks):
        block = tables.blocks[b]
        running = tables.variants[block.choice].running
        low = tables.entries[block.low].option
        high = tables.entries[block.high].option
        slot = 0
        for i in range(len(point)):
            if i == block.unit or (block.unit < 0 and problem.specs[i].shaft == block.shaft):
                low_kw = tables.powers_kw[low, slot]
                kw = low_kw + block.blend * (tables.powers_kw[high, slot] - low_kw)
                point[i].rpm = tables.options[high if block.blend > 0.5 else low].rpm
                place(problem, point, i, (running >> slot) & 1 == 1, kw)
                slot += 1


# The powers at which a unit, or the units of a shaft together, are tabulated.


STEPS_BY_UNITS_ON = (POWER_STEPS, POWER_STEPS, POWER_STEPS, POWER_STEPS // 2, 3, 1)
"""The steps of each unit's grid, by how many of the shaft's units are on.

The grid is coarser for more units, since every combination of their powers is tabulated.
"""


@inner
def sample_powers(problem: Packed, i: int, steps: int, samples_kw: Floats) -> int:
    """List the powers at which to tabulate a unit, in order, and return how many there are.

    They are the ends of the unit's ranges, a grid over its free range, and the powers at which its cost has a
    kink.
    """
    spec = problem.specs[i]
    unit = problem.units[i]
    low_kw = unit.free_low_kw
    high_kw = unit.free_high_kw
    idle_kw = clamp(0.0, unit.low_kw, unit.high_kw)
    count = 0
    for kw in (unit.low_kw, unit.min_kw, unit.allowed_low_kw, low_kw, idle_kw):
        count = _insert(samples_kw, count, kw)
    for step in range(-steps + 1, steps):
        fraction = abs(step) / steps
        if low_kw < 0 < high_kw:  # closer together near idle, where small loads are served
            end_kw = low_kw if step < 0 else high_kw
            count = _insert(samples_kw, count, end_kw * fraction * (0.25 + 0.75 * fraction))
        elif step > 0:
            count = _insert(samples_kw, count, low_kw + (high_kw - low_kw) * fraction)
    for kw in (high_kw, unit.allowed_high_kw, unit.high_kw):
        count = _insert(samples_kw, count, kw)
    if unit.move_price > 0:
        count = _insert(samples_kw, count, clamp(unit.anchor_kw, low_kw, high_kw))
    if spec.starts and problem.island.low_load_g_per_kws > 0:
        count = _insert(samples_kw, count, clamp(LOW_LOAD * spec.rated_kw, low_kw, high_kw))
    if steps > 4:
        for knot in range(spec.knots_kw.size):
            kw = problem.pool[spec.knots_kw.at + knot]
            if low_kw < kw < high_kw:
                count = _insert(samples_kw, count, kw)
    return count


@inner
def _insert(samples_kw: Floats, count: int, kw: float) -> int:
    """Add a power to a sorted list, unless the list holds it already. Returns the list's new length."""
    at = count
    while at > 0 and samples_kw[at - 1] > kw + TOLERANCE_KW:
        at -= 1
    if at > 0 and samples_kw[at - 1] > kw - TOLERANCE_KW:
        return count
    for later in range(count, at, -1):
        samples_kw[later] = samples_kw[later - 1]
    samples_kw[at] = kw
    return count + 1


@inner
def sample_shaft(problem: Packed, sampling: Sampling, point: Records, shaft: int) -> int:
    """List the powers of each running unit of a shaft, and put each unit at its first.

    Returns how many run.
    """
    on = 0
    for i in range(len(point)):
        on += problem.specs[i].shaft == shaft and point[i].on
    steps = STEPS_BY_UNITS_ON[min(on, len(STEPS_BY_UNITS_ON) - 1)]
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == shaft and point[i].on:
            sampling.dials[slot].count = sample_powers(problem, i, steps, sampling.samples_kw[slot])
            sampling.dials[slot].at = 0
            point[i].kw = sampling.samples_kw[slot, 0]
            slot += 1
    return on


@inner
def next_combination(problem: Packed, sampling: Sampling, point: Records, slack: int) -> bool:
    """Step a shaft's units, all but the slack, through their powers like an odometer.

    False after the last.
    """
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == problem.specs[slack].shaft and point[i].on:
            if i != slack:
                dial = sampling.dials[slot]
                dial.at = (dial.at + 1) % dial.count
                point[i].kw = sampling.samples_kw[slot, dial.at]
                if dial.at > 0:
                    return True
            slot += 1
    return False

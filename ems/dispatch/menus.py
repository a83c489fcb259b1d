"""Tabulate the ways to run each block: on an even grid, and wherever a curve kinks or a limit lies."""

import math

from ems.dispatch.balance import bus_kw, place, shaft_kw
from ems.dispatch.objectives import ir_penalty, shaft_readiness, unit_value
from ems.dispatch.problem import TOLERANCE_KW, Problem
from ems.dispatch.reserve import shaft_bus, shaft_firm_kw
from ems.dispatch.workspace import MAX_SHAFT_OPTIONS, POWER_STEPS, SPEED_STEPS, Menus, Sampling
from ems.jit import Floats, Record, Records, inner
from ems.plant.physics import ENGINE, GENSET, clamp, engine_flange_kw, slowest_rpm


@inner
def tabulate(problem: Problem, menus: Menus, sampling: Sampling, point: Records) -> None:
    tally = menus.tallies[0]
    tally.blocks = tally.variants = tally.options = 0
    for shaft in range(len(problem.shafts)):
        block = _next_block(menus)
        block.shaft, block.bus = shaft, shaft_bus(problem, shaft)
        _shaft_variants(problem, menus, sampling, point, shaft)
        block.last = tally.variants
    for i in range(len(point)):
        if problem.specs[i].shaft < 0 and problem.states[i].may_be_on:
            block = _next_block(menus)
            block.unit, block.bus = i, problem.specs[i].bus
            if not _share_with_twin(menus, block, problem.states[i].twin):
                _unit_variants(problem, menus, sampling.samples[0], i)
                block.last = tally.variants
    tally.evaluations += tally.options // 4


@inner
def _next_block(menus: Menus) -> Record:
    tally = menus.tallies[0]
    block = menus.blocks[tally.blocks]
    tally.blocks += 1
    block.unit = block.shaft = block.twin = block.choice = -1
    block.first = tally.variants
    return block


@inner
def _share_with_twin(menus: Menus, block: Record, twin: int) -> bool:
    for b in range(menus.tallies[0].blocks - 1):
        if twin >= 0 and menus.blocks[b].unit == twin:
            block.twin, block.first, block.last = b, menus.blocks[b].first, menus.blocks[b].last
            return True
    return False


@inner
def _next_variant(menus: Menus) -> Record:
    tally = menus.tallies[0]
    variant = menus.variants[tally.variants]
    tally.variants += 1
    variant.first = variant.last = tally.options
    variant.running, variant.sets, variant.firm_kw, variant.reach_kw = 0, 0, 0.0, 0.0
    return variant


@inner
def _add_option(menus: Menus, variant: Record, to_bus_kw: float, value: float, noise_db: float) -> None:
    option = menus.options[variant.last]
    option.bus_kw, option.value, option.noise_db = to_bus_kw, value, noise_db
    variant.last += 1
    menus.tallies[0].options = variant.last


@inner
def _ir_value(ask: Record, ir: float) -> float:
    """What the ceiling on the sum of all signatures says about one block's."""
    return float(ask.ir_surcharge * ir) + ir_penalty(ask, ir)


@inner
def _insert(samples: Floats, count: int, kw: float) -> int:
    """Add a power to a sorted list that does not hold it yet."""
    at = count
    while at > 0 and samples[at - 1] > kw + TOLERANCE_KW:
        at -= 1
    if at > 0 and samples[at - 1] > kw - TOLERANCE_KW:
        return count
    for later in range(count, at, -1):
        samples[later] = samples[later - 1]
    samples[at] = kw
    return count + 1


@inner
def _sample_powers(problem: Problem, i: int, steps: int, samples: Floats) -> int:
    spec, state = problem.specs[i], problem.states[i]
    low, high = state.free_low_kw, state.free_high_kw
    count = 0
    for kw in (
        state.low_kw,
        state.min_kw,
        state.allowed_low_kw,
        low,
        clamp(0.0, state.low_kw, state.high_kw),
    ):
        count = _insert(samples, count, kw)
    for step in range(-steps + 1, steps):
        fraction = abs(step) / steps
        if low < 0 < high:  # closer together near idle, where small loads are served
            count = _insert(samples, count, (low if step < 0 else high) * fraction * (0.25 + 0.75 * fraction))
        elif step > 0:
            count = _insert(samples, count, low + (high - low) * fraction)
    for kw in (high, state.allowed_high_kw, state.high_kw):
        count = _insert(samples, count, kw)
    for knot in range(spec.knots_kw.size if steps > 4 else 0):
        kw = problem.pool[spec.knots_kw.at + knot]
        if low < kw < high:
            count = _insert(samples, count, kw)
    return count


@inner
def _unit_variants(problem: Problem, menus: Menus, samples: Floats, i: int) -> None:
    state = problem.states[i]
    if state.may_be_off:
        _add_option(menus, _next_variant(menus), 0.0, 0.0, 0.0)
    variant = _next_variant(menus)
    variant.running, variant.firm_kw, variant.reach_kw = 1, state.firm_kw, state.high_kw
    variant.sets = 1 if problem.specs[i].kind == GENSET else 0
    for sample in range(_sample_powers(problem, i, POWER_STEPS, samples)):
        _unit_options(problem, menus, variant, i, samples[sample])


@inner
def _unit_options(problem: Problem, menus: Menus, variant: Record, i: int, kw: float) -> None:
    """One option for each speed at which the unit can give this power."""
    spec, state = problem.specs[i], problem.states[i]
    slowest = slowest_rpm(problem.pool, spec, kw) if math.isnan(state.taken_kw) else state.taken_rpm
    varies = spec.kind == GENSET and slowest < spec.max_rpm and math.isnan(state.taken_kw)
    for step in range(1 + SPEED_STEPS + spec.knots_rpm.size if varies else 1):
        if step == 0:
            rpm = slowest
        elif step <= SPEED_STEPS:
            rpm = spec.min_rpm + (spec.max_rpm - spec.min_rpm) * step / SPEED_STEPS
        else:
            rpm = problem.pool[spec.knots_rpm.at + step - SPEED_STEPS - 1]
        if step == 0 or rpm > slowest:
            value, noise, ir = unit_value(problem, i, rpm, kw)
            menus.settings[variant.last, 0], menus.settings[variant.last, 1] = kw, rpm
            _add_option(menus, variant, kw, value + state.run_value + _ir_value(problem.asks[0], ir), noise)


@inner
def _commit_shaft(problem: Problem, point: Records, shaft: int, running: int) -> bool:
    """Turn a shaft's units on and off by the bits of `running`; false if that is not allowed."""
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == shaft:
            on = (running >> slot) & 1 == 1
            if not (problem.states[i].may_be_on if on else problem.states[i].may_be_off):
                return False
            place(problem, point, i, on, 0.0)
            slot += 1
    return True


@inner
def _shaft_variants(problem: Problem, menus: Menus, sampling: Sampling, point: Records, shaft: int) -> None:
    units = 0
    for spec in problem.specs:
        units += spec.shaft == shaft
    for running in range(1 << units):
        if not _commit_shaft(problem, point, shaft, running):
            continue
        variant = _next_variant(menus)
        variant.running, variant.firm_kw = running, shaft_firm_kw(problem, point, shaft)
        variant.reach_kw, penalty = shaft_readiness(problem, point, shaft)
        on = _sample_shaft(problem, sampling, point, shaft)
        if on == 0 and problem.shafts[shaft].served_kw <= TOLERANCE_KW:
            _add_option(menus, variant, 0.0, penalty, 0.0)
        for slack in range(len(point)):
            if problem.specs[slack].shaft == shaft and point[slack].on:
                quota = variant.last + MAX_SHAFT_OPTIONS // on
                more = True
                while more:
                    if variant.last < quota:
                        _shaft_option(problem, menus, variant, point, slack, penalty)
                    more = _next_combination(problem, sampling, point, slack)


@inner
def _sample_shaft(problem: Problem, sampling: Sampling, point: Records, shaft: int) -> int:
    """List powers for a shaft's units, the fewer the more of them are on, and put each at its first."""
    on = slot = 0
    for i in range(len(point)):
        on += problem.specs[i].shaft == shaft and point[i].on
    steps = (POWER_STEPS, POWER_STEPS, POWER_STEPS, POWER_STEPS // 2, 3, 1)[min(on, 5)]
    for i in range(len(point)):
        if problem.specs[i].shaft == shaft and point[i].on:
            sampling.counts[0, slot] = _sample_powers(problem, i, steps, sampling.samples[slot])
            sampling.counts[1, slot] = 0
            point[i].low_kw = sampling.samples[slot, 0]
            slot += 1
    return on


@inner
def _next_combination(problem: Problem, sampling: Sampling, point: Records, slack: int) -> bool:
    """Step through the samples of all but the slack unit like an odometer, into each one's `low_kw`."""
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == problem.specs[slack].shaft and point[i].on:
            if i != slack:
                at = sampling.counts[1, slot] = (sampling.counts[1, slot] + 1) % sampling.counts[0, slot]
                point[i].low_kw = sampling.samples[slot, at]
                if at > 0:
                    return True
            slot += 1
    return False


@inner
def _shaft_option(
    problem: Problem, menus: Menus, variant: Record, point: Records, slack: int, value: float
) -> None:
    """Add the option in which the slack unit balances the shaft, if it can."""
    spec, state = problem.specs[slack], problem.states[slack]
    left = problem.shafts[spec.shaft].served_kw
    for i in range(len(point)):
        if problem.specs[i].shaft == spec.shaft and point[i].on and i != slack:
            left -= shaft_kw(problem.specs[i], point[i].rpm, point[i].low_kw)
    left = engine_flange_kw(spec, state.rpm, left) if spec.kind == ENGINE else left
    if not state.low_kw - TOLERANCE_KW / 2 <= left <= state.high_kw + TOLERANCE_KW / 2:
        return
    left = clamp(left, state.low_kw, state.high_kw) if abs(left) > 1e-9 else 0.0
    to_bus = loudest = total_ir = 0.0
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == spec.shaft:
            kw = menus.settings[variant.last, slot] = left if i == slack else point[i].low_kw
            slot += 1
            if point[i].on:
                own, noise, ir = unit_value(problem, i, point[i].rpm, kw)
                value += own + problem.states[i].run_value
                to_bus += bus_kw(problem.specs[i], point[i].rpm, kw)
                loudest, total_ir = max(loudest, noise), total_ir + ir
    _add_option(menus, variant, to_bus, value + _ir_value(problem.asks[0], total_ir), loudest)


@inner
def cap_noise(menus: Menus, cap_db: float) -> None:
    """Make each variant's menu: for each power, its best option that is no louder than the cap."""
    count = 0
    for v in range(menus.tallies[0].variants):
        variant = menus.variants[v]
        variant.menu_first = count
        for o in range(variant.first, variant.last):
            option = menus.options[o]
            if option.noise_db <= cap_db:
                if count == variant.menu_first or menus.entries[count - 1].bus_kw != option.bus_kw:
                    count += 1
                elif menus.entries[count - 1].value <= option.value:
                    continue
                entry = menus.entries[count - 1]
                entry.bus_kw, entry.value, entry.option = option.bus_kw, option.value, o
        variant.menu_last = count


@inner
def serve_up(problem: Problem, menus: Menus, point: Records, blend: float) -> None:
    """Make the point that lies this far from each block's `low` entry towards its `high` one."""
    for i in range(len(point)):
        place(problem, point, i, False, 0.0)
    for b in range(menus.tallies[0].blocks):
        block = menus.blocks[b]
        running = menus.variants[block.choice].running
        low, high = menus.entries[block.low].option, menus.entries[block.high].option
        slot = 0
        for i in range(len(point)):
            if i == block.unit or (block.unit < 0 and problem.specs[i].shaft == block.shaft):
                kw = menus.settings[low, slot] + blend * (
                    menus.settings[high, slot] - menus.settings[low, slot]
                )
                point[i].rpm = menus.settings[high if blend > 0.5 else low, 1]
                place(problem, point, i, (running >> slot) & 1 == 1, kw)
                slot += 1

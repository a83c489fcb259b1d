"""What each of many commitments would cost over the range of the batteries' power, and its headroom.

The controller's look ahead chooses among commitments by these costs. They are read off each commitment's
supply curve, which is far quicker than a search for each, and less exact.
"""

import math

from ems.dispatch.kernel.branch_and_bound import list_levels
from ems.dispatch.kernel.capacity import drive_kw, shaft_reach_kw
from ems.dispatch.kernel.cost_tables import cap_noise, tabulate
from ems.dispatch.kernel.flows import lacking_kw, room_kw, surplus_kw
from ems.dispatch.kernel.objectives import rate_unit, readiness_value
from ems.dispatch.kernel.penalties import BALANCE, MIN_KW, PENALTY, breach, noise_penalty, step_penalty
from ems.dispatch.kernel.reach import (
    AS_THE_LOAD,
    AT_THE_MOTORS,
    add_shaft,
    add_unit,
    clear_buses,
    has_ties,
    load_part,
    room_for_kw,
    route_base,
)
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.kernel.reserve import (
    count_shared,
    find_floors,
    least_sets_kw,
    left_after_kw,
    reserve_kw,
    set_requirements,
    whole_load_kw,
    whole_loading,
)
from ems.dispatch.kernel.supply_curve import (
    LEFT_OUT,
    add_hull_ends,
    find_hulls,
    merge_hulls,
    raise_in_merit_order,
    sharpest_corner_kw,
    value_at,
)
from ems.dispatch.kernel.workspace import CostTables, SupplyCurve, Workspace
from ems.dispatch.solution import (
    AS_NOW,
    BATTERY_PARTS,
    BUS_ROOM,
    IDLE,
    POWERS,
    RESERVE_ROOM,
    ROOMS,
    SHAFT_ROOM,
    Costs,
)
from ems.jit import Flags, Floats, Record, Records, inner
from ems.plant.objectives import COST, LCC, NOISE
from ems.plant.physics import battery_cell_kw, clamp

NOISE_CAPS = 6
"""Where noise is priced or has a ceiling, about six of the caps on noise are tried, to save time."""
FIRST_IN_GRID = 2
"""The index among the `POWERS` at which the grid begins, after `IDLE` and `AS_NOW`."""


@inner
def cost_commitments(problem: Packed, work: Workspace, running: Flags, costs: Costs, point: Records) -> None:
    """Fill in `costs`. `running` says, by commitment and unit, which sets and engines are on."""
    island = problem.island
    tables = work.tables
    _assess_without_noise(problem, running, costs, point)
    tabulate(problem, tables, work.sampling, point)
    levels = list_levels(island, tables, work.levels)
    for n in range(levels - 1, -1, -1):
        is_loudest = n == levels - 1
        cap_db = work.levels[n].cap_db
        if not (is_loudest or n % (levels // NOISE_CAPS + 1) == 1 or cap_db == island.ceilings[NOISE]):
            continue
        cap_noise(tables, cap_db)
        find_hulls(tables, work.curve)
        for c in range(island.commitments):
            _commit(problem, running, c, point)
            if is_loudest:
                find_floors(problem, point, costs.floors_kw[c])
            corners = 0
            if costs.readiness[c] < math.inf:
                _count_variants(problem, tables, work.curve, point)
                corners = merge_hulls(tables, work.curve)
            if is_loudest:
                _choose_powers(problem, tables, work.curve, corners, costs, c)
            if corners:
                _cost_powers(problem, tables, work.curve, corners, costs, c, _most_help_kw(problem, point))


@inner
def _commit(problem: Packed, running: Flags, c: int, point: Records) -> None:
    """Switch the units of `point` as commitment `c` has them.

    Shore power that runs alone is off beside a set.
    """
    has_sets = False
    for i in range(len(point)):
        point[i].on = running[c, i] if problem.specs[i].starts else problem.units[i].may_be_on
        has_sets |= point[i].on and problem.specs[i].is_set
    for i in range(len(point)):
        point[i].on &= not (has_sets and problem.units[i].runs_alone)


@inner
def _assess_without_noise(problem: Packed, running: Flags, costs: Costs, point: Records) -> None:
    """Fill in each commitment's readiness and headroom, with the load's noise left out of the vital margin.

    Noise in the load decides how the running sets share, but does not forbid a commitment. The caller puts a
    price on that risk instead.
    """
    island = problem.island
    margin_kw = island.vital_margin_kw
    noise_kw = island.vital_noise_kw
    _set_vital_margin(problem, point, margin_kw - noise_kw, 0.0)
    for c in range(island.commitments):
        _commit(problem, running, c, point)
        _assess_readiness(problem, point, costs, c)
        _find_headroom(problem, point, costs.headroom_kw[c])
    _set_vital_margin(problem, point, margin_kw, noise_kw)


@inner
def _set_vital_margin(problem: Packed, point: Records, margin_kw: float, noise_kw: float) -> None:
    problem.island.vital_margin_kw = margin_kw
    problem.island.vital_noise_kw = noise_kw
    set_requirements(problem, point)


@inner
def _find_headroom(problem: Packed, point: Records, headroom_kw: Floats) -> None:
    """Fill in one commitment's headroom, for each of the `BATTERY_PARTS`.

    To serve a rise in load, a battery need last only half as long as it must to count as reserve. So twice
    the part of its power counts for the bus and the shafts.
    """
    has_batteries = _battery_range_kw(problem)[2] > 0
    for p in range(BATTERY_PARTS):
        if p and not has_batteries:
            for room in range(ROOMS):
                headroom_kw[p, room] = headroom_kw[0, room]
            continue
        part = max(p / (BATTERY_PARTS - 1), 1e-9) if has_batteries else 1.0
        headroom_kw[p, BUS_ROOM], headroom_kw[p, SHAFT_ROOM] = load_rooms_kw(
            problem, point, min(2 * part, 1.0)
        )
        _scale_batteries(problem, part)
        headroom_kw[p, RESERVE_ROOM] = reserve_room_kw(problem, point)
        _scale_batteries(problem, 1 / part)


@inner
def _most_help_kw(problem: Packed, point: Records) -> float:
    """The most that the batteries may give while the sets stay loaded enough to take their load step."""
    least_kw = least_sets_kw(problem, point)
    return whole_load_kw(problem, point) - least_kw if least_kw > 0 else math.inf


@inner
def _count_variants(problem: Packed, tables: CostTables, curve: SupplyCurve, point: Records) -> None:
    """Give each block but the batteries the hull of its variant in `point`, and count each hull's users."""
    for v in range(tables.tally.variants):
        curve.hulls[v].count = 0
    for b in range(tables.tally.blocks):
        block = tables.blocks[b]
        block.hull = LEFT_OUT
        if block.unit >= 0 and problem.specs[block.unit].stores:
            continue
        running = 0
        slot = 0
        for i in range(len(point)):
            if i == block.unit or (block.shaft != THE_BUS and problem.specs[i].shaft == block.shaft):
                running += int(point[i].on) << slot
                slot += 1
        for v in range(block.first, block.last):
            if tables.variants[v].running == running:
                curve.hulls[v].count += 1
                block.hull = v


@inner
def _window_kw(island: Record, unit: Record) -> tuple[float, float]:
    """The least and the most power of a battery that the look ahead may plan with.

    It is the battery's free range, widened so that steering alone does not decide which sets run. A battery
    that is too full is not made to discharge. One that is too low is made to charge at sea, but on shore
    power only if a charge target or the mission's floor asks for that.
    """
    is_asked_for = unit.goal_kw < math.inf or unit.soc < island.min_soc
    may_wait = island.is_ashore and not is_asked_for
    low_kw = min(unit.free_low_kw, max(unit.allowed_low_kw, 0.0))
    high_kw = max(unit.free_high_kw, min(unit.allowed_high_kw, 0.0)) if may_wait else unit.free_high_kw
    return float(low_kw), float(high_kw)


@inner
def _battery_range_kw(problem: Packed) -> tuple[float, float, float]:
    """For all the batteries together: the least power, the power nearest to idle, and the most power."""
    low_kw = 0.0
    idle_kw = 0.0
    high_kw = 0.0
    for i in range(len(problem.units)):
        unit = problem.units[i]
        if problem.specs[i].stores and unit.may_be_on:
            least_kw, most_kw = _window_kw(problem.island, unit)
            low_kw += least_kw
            idle_kw += clamp(0.0, least_kw, most_kw)
            high_kw += most_kw
    return low_kw, idle_kw, high_kw


@inner
def _choose_powers(
    problem: Packed, tables: CostTables, curve: SupplyCurve, corners: int, costs: Costs, c: int
) -> None:
    """Choose the `POWERS` of the batteries at which to cost commitment `c`, and reset their costs.

    They are idle, the present power, and a grid over the powers that let the bus balance. Each inner point of
    the grid moves to the sharpest corner of the supply curve nearby, since the best power tends to lie at
    one.
    """
    load_kw = problem.island.served_kw
    low_kw, idle_kw, high_kw = _battery_range_kw(problem)
    least_kw = clamp(load_kw - curve.corners[max(corners - 1, 0)].bus_kw, low_kw, high_kw)
    most_kw = clamp(load_kw - curve.corners[0].bus_kw, low_kw, high_kw)
    if corners and has_ties(problem) and low_kw < high_kw:
        least_kw, most_kw = _battery_range_through_ties_kw(problem, tables, curve)
    spacing_kw = (most_kw - least_kw) / (POWERS - FIRST_IN_GRID - 1)
    costs.battery_kw[c, IDLE] = idle_kw
    costs.battery_kw[c, AS_NOW] = clamp(problem.island.battery_now_kw, least_kw, most_kw)
    for k in range(POWERS):
        if k >= FIRST_IN_GRID:
            costs.battery_kw[c, k] = least_kw + (k - FIRST_IN_GRID) * spacing_kw
        if FIRST_IN_GRID < k < POWERS - 1:
            costs.battery_kw[c, k] = load_kw - sharpest_corner_kw(
                curve, corners, load_kw - costs.battery_kw[c, k], spacing_kw / 2
            )
        costs.cell_kw[c, k] = 0.0
        costs.g_per_s[c, k] = 0.0
        costs.penalty[c, k] = 10 * PENALTY[BALANCE]


@inner
def _battery_range_through_ties_kw(
    problem: Packed, tables: CostTables, curve: SupplyCurve
) -> tuple[float, float]:
    """The least and the most power of the batteries at which every bus can balance through the ties."""
    low_kw, idle_kw, high_kw = _battery_range_kw(problem)
    buses = problem.wiring.buses
    least_kw = idle_kw
    for end_kw in (low_kw, high_kw):  # try charging and, if nothing is spare for that, discharging
        if end_kw != idle_kw and (end_kw == low_kw or least_kw >= idle_kw):
            add_hull_ends(problem, tables, curve, True)
            for bus in buses:
                bus.part = 0.0
            for i in range(len(problem.units)):
                kw = _battery_kw(problem, i, idle_kw)
                add_unit(problem, i, kw)
                buses[problem.specs[i].bus].part += (_battery_kw(problem, i, end_kw) - kw) / (
                    end_kw - idle_kw
                )
            least_kw = clamp(idle_kw - room_kw(problem.wiring, math.inf), low_kw, high_kw)
    add_hull_ends(problem, tables, curve, False)
    for i in range(len(problem.units)):
        add_unit(problem, i, _battery_kw(problem, i, high_kw))
    route_base(problem)
    return least_kw, clamp(high_kw - surplus_kw(problem.wiring), least_kw, high_kw)


@inner
def _supply_through_ties(problem: Packed, tables: CostTables, curve: SupplyCurve, battery_kw: Floats) -> None:
    """Fill in `curve.supplies`: what the other units cost, at each of the batteries' powers.

    The powers are taken from the highest down. The other units then only ever rise, so one pass through the
    merit order serves all the powers.
    """
    value = add_hull_ends(problem, tables, curve, False) - curve.corners[0].penalty
    for supply in curve.supplies:
        supply.value = math.nan
    before = -1
    for _ in range(POWERS):
        k = -1
        for other in range(POWERS):
            if math.isnan(curve.supplies[other].value) and (k < 0 or battery_kw[other] > battery_kw[k]):
                k = other
        for i in range(len(problem.units)):
            if problem.specs[i].stores and before < 0:
                add_unit(problem, i, _battery_kw(problem, i, battery_kw[k]))
            elif problem.specs[i].stores:
                less_kw = _battery_kw(problem, i, battery_kw[before]) - _battery_kw(problem, i, battery_kw[k])
                problem.wiring.buses[problem.specs[i].bus].kw -= less_kw
        if before < 0:
            route_base(problem)
        value += raise_in_merit_order(problem, tables, curve)
        curve.supplies[k].value = value
        curve.supplies[k].short_kw = lacking_kw(problem.wiring)
        curve.supplies[k].surplus_kw = surplus_kw(problem.wiring)
        before = k


@inner
def _cost_powers(
    problem: Packed,
    tables: CostTables,
    curve: SupplyCurve,
    corners: int,
    costs: Costs,
    c: int,
    most_help_kw: float,
) -> None:
    """Cost commitment `c` at each of its powers under the present cap on noise.

    A result is kept only if it is better than the result under every cap that was tried before.
    """
    island = problem.island
    least_kw = curve.corners[0].bus_kw
    most_kw = curve.corners[corners - 1].bus_kw
    if has_ties(problem):
        _supply_through_ties(problem, tables, curve, costs.battery_kw[c])
    battery_range_kw = _battery_range_kw(problem)
    for k in range(POWERS):
        if k and costs.battery_kw[c, k] == costs.battery_kw[c, k - 1] and not has_ties(problem):
            costs.cell_kw[c, k] = costs.cell_kw[c, k - 1]  # the same power again, as with no batteries
            costs.g_per_s[c, k] = costs.g_per_s[c, k - 1]
            costs.penalty[c, k] = costs.penalty[c, k - 1]
            continue
        supply_kw = island.served_kw - costs.battery_kw[c, k]
        value, noise_db = value_at(tables, curve, corners, supply_kw)
        short_kw = supply_kw - most_kw
        over_kw = least_kw - supply_kw
        if has_ties(problem):
            value = max(value, curve.supplies[k].value)
            short_kw = curve.supplies[k].short_kw
            over_kw = curve.supplies[k].surplus_kw
        cell_kw, wear_value = _use_batteries(problem, costs.battery_kw[c, k], battery_range_kw)
        g_per_s = (value + island.prices[NOISE] * noise_db + wear_value) * island.scale_g_per_s
        penalty = curve.corners[0].penalty + noise_penalty(island, noise_db)
        penalty += breach(island, BALANCE, short_kw, island.aux_kw + 1000)
        # This penalty is flat, so that sets are not swapped only to be a little less under least load.
        penalty += breach(island, MIN_KW, over_kw, math.inf)
        penalty += step_penalty(island, costs.battery_kw[c, k] - most_help_kw)
        if (penalty, g_per_s) < (costs.penalty[c, k], costs.g_per_s[c, k]):
            costs.cell_kw[c, k] = cell_kw
            costs.g_per_s[c, k] = g_per_s
            costs.penalty[c, k] = penalty


@inner
def _battery_kw(problem: Packed, i: int, total_kw: float) -> float:
    """Unit `i`'s part of the batteries' total power, or zero if the unit is not a usable battery."""
    if not (problem.specs[i].stores and problem.units[i].may_be_on):
        return 0.0
    return _part_kw(problem, i, total_kw, _battery_range_kw(problem))


@inner
def _part_kw(problem: Packed, i: int, total_kw: float, battery_range_kw: tuple[float, float, float]) -> float:
    """A battery's part of `total_kw`. The batteries share in proportion to the room that each has."""
    low_kw, idle_kw, high_kw = battery_range_kw
    range_kw = (high_kw if total_kw > idle_kw else low_kw) - idle_kw
    part = (total_kw - idle_kw) / range_kw if range_kw else 0.0
    least_kw, most_kw = _window_kw(problem.island, problem.units[i])
    kw = clamp(0.0, least_kw, most_kw)
    return kw + part * ((most_kw if total_kw > idle_kw else least_kw) - kw)


@inner
def _use_batteries(
    problem: Packed, total_kw: float, battery_range_kw: tuple[float, float, float]
) -> tuple[float, float]:
    """At a total power of the batteries: the power that leaves their cells, and the value of their wear."""
    cell_kw = 0.0
    wear_value = 0.0
    wear_price = problem.island.prices[LCC] + problem.island.prices[COST]
    for i in range(len(problem.units)):
        if problem.specs[i].stores and problem.units[i].may_be_on:
            kw = _part_kw(problem, i, total_kw, battery_range_kw)
            cell_kw += battery_cell_kw(problem.specs[i], kw)
            if wear_price > 0:
                rate_unit(problem, i, 0.0, kw, False)
                wear_value += wear_price * problem.island.rates[LCC]
    return cell_kw, wear_value


@inner
def _assess_readiness(problem: Packed, point: Records, costs: Costs, c: int) -> None:
    """Fill in a commitment's penalty for reserve and margin, with the batteries and without.

    Bisection then finds the least part of the batteries' power that does as well as all of it.
    """
    costs.readiness[c] = readiness_value(problem, point, 1.0)
    costs.readiness_alone[c] = _readiness_with(problem, point, 0.0)
    enough = 0.0
    if costs.readiness_alone[c] > costs.readiness[c]:
        too_little = 0.0
        enough = 1.0
        for _ in range(5):
            part = (too_little + enough) / 2
            if _readiness_with(problem, point, part) > costs.readiness[c]:
                too_little = part
            else:
                enough = part
    costs.needed_part[c] = enough


@inner
def _readiness_with(problem: Packed, point: Records, part: float) -> float:
    """The penalty for reserve and margin if only `part` of each battery's power counted."""
    scale = max(part, 1e-9)
    _scale_batteries(problem, scale)
    value = readiness_value(problem, point, 1.0)
    _scale_batteries(problem, 1 / scale)
    return value


@inner
def _scale_batteries(problem: Packed, scale: float) -> None:
    """Scale what the batteries count for in the reserve and the margin. The inverse scale restores it."""
    for i in range(len(problem.units)):
        if problem.specs[i].stores:
            problem.units[i].firm_kw *= scale
            problem.units[i].reach_kw *= scale


# Headroom: how far the load could rise before a commitment sheds any, or is short of reserve.


AMPLE_KW = 1e9
"""Stands for unlimited headroom: that of a reserve that need not be kept, or of shafts at rest."""
PROBE = 0.2
"""The reserve is counted a second time with 20 % more load, since loaded sets count for more."""


@inner
def load_rooms_kw(problem: Packed, point: Records, battery_part: float) -> tuple[float, float]:
    """How far the auxiliary load could rise, and how far the demand of all the shafts together could rise.

    The first value supposes that the shaft motors give way. Only `battery_part` of the batteries' power
    counts.
    """
    spare_kw: float = -problem.island.aux_kw
    clear_buses(problem)
    for i in range(len(point)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if point[i].on and spec.shaft == THE_BUS:
            most_kw = unit.high_kw if spec.is_intermittent else unit.reach_kw
            most_kw *= battery_part if spec.stores else 1.0
            spare_kw += most_kw
            add_unit(problem, i, most_kw)
    shafts = len(problem.shafts)
    drawn_kw = 0.0
    for s in range(shafts):
        to_bus_kw = shaft_reach_kw(problem, point, s, problem.shafts[s].demand_kw)[0]
        spare_kw += to_bus_kw
        drawn_kw -= min(to_bus_kw, 0.0)
        add_shaft(problem, s, max(to_bus_kw, 0.0))
    bus_room_kw = spare_kw + drawn_kw
    if has_ties(problem):
        bus_room_kw, spare_kw = _rooms_through_ties_kw(problem, point)
    lacking_kw = 0.0
    least_kw = AMPLE_KW
    for s in range(shafts):
        demand_kw = problem.shafts[s].demand_kw
        engines_kw, generating_kw, motors_kw = drive_kw(problem, point, s)
        from_bus_kw = spare_kw / shafts - shaft_reach_kw(problem, point, s, demand_kw)[0]
        room_kw = max(engines_kw + clamp(from_bus_kw, generating_kw, motors_kw), 0.0) - demand_kw
        lacking_kw -= min(room_kw, 0.0)
        if demand_kw > 0:
            least_kw = min(least_kw, shafts * room_kw)
    return bus_room_kw, -lacking_kw if lacking_kw > 0 else least_kw


@inner
def _rooms_through_ties_kw(problem: Packed, point: Records) -> tuple[float, float]:
    """Through the ties: the room for auxiliary load with the motors idle, and the room for the motors.

    The caller has already put the sources on the buses.
    """
    for b in range(len(problem.wiring.buses)):
        problem.wiring.buses[b].base_kw -= problem.island.aux_kw * load_part(problem, b)
    bus_room_kw = room_for_kw(problem, AS_THE_LOAD, AMPLE_KW)
    for s in range(len(problem.shafts)):
        add_shaft(problem, s, min(shaft_reach_kw(problem, point, s, problem.shafts[s].demand_kw)[0], 0.0))
    return bus_room_kw, room_for_kw(problem, AT_THE_MOTORS, AMPLE_KW) if len(problem.shafts) else 0.0


@inner
def reserve_room_kw(problem: Packed, point: Records) -> float:
    """How far the vital load could rise before the reserve falls short.

    The spare reserve is found at the present load and at `PROBE` more, and the answer is read off the line
    through those two points.
    """
    spare_kw = _spare_reserve_kw(problem, point, 1.0)
    if spare_kw == AMPLE_KW or not problem.island.minds_steps:
        return spare_kw
    rise_kw = PROBE * max(problem.island.vital_kw, 1e-9)
    slope = (spare_kw - _spare_reserve_kw(problem, point, 1 + PROBE)) / rise_kw
    if spare_kw <= slope * rise_kw:
        return spare_kw / max(slope, PROBE)
    return float(rise_kw + spare_kw - slope * rise_kw)  # past the probe, the sets are taken to gain nothing


@inner
def _spare_reserve_kw(problem: Packed, point: Records, scale: float) -> float:
    """The power to spare beyond the vital load after the worst failure, with all loads times `scale`."""
    island = problem.island
    if not (island.keeps_reserve or island.bus_faults):
        return AMPLE_KW
    count_shared(problem, point, whole_loading(problem, point, scale), scale)
    spare_kw = reserve_kw(problem, AMPLE_KW) - scale * island.vital_kw if island.keeps_reserve else AMPLE_KW
    for f in range(island.bus_faults):
        vital_kw = problem.bus_faults[f].vital_kw
        if vital_kw > 0:
            spare_kw = min(
                spare_kw, left_after_kw(problem, f, scale * vital_kw + spare_kw + 1) - scale * vital_kw
            )
    return float(spare_kw)

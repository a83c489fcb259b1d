"""Spinning reserve: what is left for the vital load when a source, a tie or a bus is lost (N-1).

These are constraints 38 and 39 of Zhang's paper (see docs/papers.md), with load steps. A set cannot jump to
its rating: it counts for its present power and one load step more, up to the `firm_kw` that `ranges` gives
it. So the reserve depends on the sets' *loading*, their power as a part of their highest. Call
`count_sources` or `count_shared` for a loading first, and then ask what is left or lacking.
"""

import math

from ems.dispatch.kernel.capacity import add_flat_out, drive_kw, shaft_reach_kw
from ems.dispatch.kernel.flows import room_kw
from ems.dispatch.kernel.reach import add_shaft, add_unit, clear_buses, has_ties, room_for_kw
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.problem import HEAVY_PARTS, LOW_LOAD, RESERVE_PARTS, TOLERANCE_KW
from ems.jit import Floats, Record, Records, inner
from ems.plant.network import VITAL
from ems.plant.physics import battery_cell_kw

LONGEST_S = 1e6
"""The longest battery time that is reported. With no load, the time would be infinite."""
AS_RUN = -1.0
"""Passed as a loading, this counts each set at the power that it has in the point."""


@inner
def count_sources(problem: Packed, point: Records, loading: float) -> None:
    """Work out what each unit counts for, with every set at `loading` times its highest power."""
    for i in range(len(point)):
        unit = problem.units[i]
        unit.loaded_kw = point[i].kw if loading == AS_RUN else max(loading * unit.high_kw, unit.low_kw)
    count_as_loaded(problem, point)


@inner
def count_as_loaded(problem: Packed, point: Records) -> None:
    """Set each unit's `counted_kw` and `at_once_kw` from its `loaded_kw`.

    The reserve must hold after the vital load has risen by its margin. By then the sets are carrying the
    lasting part of that rise, so they count for that much more.
    """
    risen = 0.0
    if problem.island.minds_steps:
        rise_kw = max(problem.island.vital_margin_kw - problem.island.vital_noise_kw, 0.0)
        risen = rise_kw / max(sets_kw(problem, point), 1e-9)
    for i in range(len(point)):
        unit = problem.units[i]
        unit.counted_kw = unit.at_once_kw = 0.0
        if point[i].on and problem.specs[i].shaft == THE_BUS:
            unit.at_once_kw = min(unit.firm_kw, unit.loaded_kw + problem.specs[i].load_step_kw)
            unit.counted_kw = min(unit.firm_kw, unit.at_once_kw + risen * unit.high_kw)
    for shaft in range(len(problem.shafts)):
        machine = first_machine(problem, shaft)
        if machine >= 0:
            problem.units[machine].counted_kw = shaft_firm_kw(problem, point, shaft)


@inner
def sets_kw(problem: Packed, point: Records) -> float:
    """The most that the running sets can give."""
    total_kw = 0.0
    for i in range(len(point)):
        if point[i].on and problem.specs[i].is_set:
            total_kw += problem.units[i].high_kw
    return total_kw


@inner
def shafts_to_bus_kw(problem: Packed, point: Records) -> float:
    """What all the shafts give the bus with their engines flat out. Negative if their motors must draw."""
    total_kw = 0.0
    for shaft in range(len(problem.shafts)):
        total_kw += shaft_reach_kw(problem, point, shaft, problem.shafts[shaft].served_kw)[0]
    return total_kw


@inner
def reserve_kw(problem: Packed, enough_kw: float) -> float:
    """The vital load that could be carried once the largest source is lost.

    All shaft generators count as one source, since one move of the lever can take them all. If the reserve is
    more than `enough_kw`, the result may be only `enough_kw`, which saves routing.
    """
    total_kw = 0.0
    largest_kw = 0.0
    shafts_kw = 0.0
    for i in range(len(problem.units)):
        counted_kw = problem.units[i].counted_kw
        total_kw += counted_kw
        if problem.specs[i].shaft == THE_BUS:
            largest_kw = max(largest_kw, counted_kw)
        else:
            shafts_kw += counted_kw
    left_kw = total_kw - max(largest_kw, shafts_kw)
    return (
        _reserve_through_ties_kw(problem, min(left_kw, enough_kw), shafts_kw)
        if has_ties(problem)
        else left_kw
    )


@inner
def _reserve_through_ties_kw(problem: Packed, most_kw: float, shafts_kw: float) -> float:
    """The reserve, up to `most_kw`, where ties limit it.

    The loss of each bus's largest source is tried in turn.
    """
    buses = problem.wiring.buses
    first_proof = len(problem.bus_faults)
    for b in range(len(buses)):
        buses[b].part = problem.parts[RESERVE_PARTS, b]
    if shafts_kw > 0:
        _add_counted(problem, False)
        most_kw = _room_after_failure_kw(problem, first_proof + len(buses), most_kw)
    _add_counted(problem, True)
    for b in range(len(buses)):
        bus = buses[b]
        if bus.largest_kw > 0 and most_kw > 0:
            bus.base_kw -= bus.largest_kw
            most_kw = _room_after_failure_kw(problem, first_proof + b, most_kw)
            bus.base_kw += bus.largest_kw
    return max(most_kw, 0.0)


@inner
def _room_after_failure_kw(problem: Packed, failure: int, enough_kw: float) -> float:
    """`room_kw` after a failure, skipped if a smaller supply is already known to carry `enough_kw`.

    One search asks about each failure hundreds of times, and most failures are far from the worst.
    """
    buses = problem.wiring.buses
    proof = problem.proofs[failure]
    is_proven = enough_kw <= proof[len(buses)]
    for b in range(len(buses)):
        is_proven &= buses[b].base_kw >= proof[b]
    if is_proven:
        return enough_kw
    room = room_kw(problem.wiring, enough_kw)
    if room >= enough_kw:
        for b in range(len(buses)):
            proof[b] = buses[b].base_kw - max(buses[b].kw, 0.0)
        proof[len(buses)] = room
    return room


@inner
def _add_counted(problem: Packed, with_shafts: bool) -> None:
    """Clear the buses, put on each what its units count for, and note each bus's largest source."""
    clear_buses(problem)
    for bus in problem.wiring.buses:
        bus.largest_kw = 0.0
    for i in range(len(problem.units)):
        spec = problem.specs[i]
        counted_kw = problem.units[i].counted_kw
        if spec.shaft == THE_BUS:
            add_unit(problem, i, counted_kw)
            bus = problem.wiring.buses[spec.bus]
            bus.largest_kw = max(bus.largest_kw, counted_kw)
        elif with_shafts and counted_kw:
            add_shaft(problem, spec.shaft, counted_kw)


@inner
def left_after_kw(problem: Packed, fault: int, enough_kw: float) -> float:
    """The vital load that the survivors of a bus fault could carry.

    Above `enough_kw`, it may be understated.
    """
    survives = problem.survivors[fault]
    if not problem.bus_faults[fault].has_parts:
        total_kw = 0.0
        for i in range(len(problem.units)):
            if survives[problem.specs[i].bus]:
                total_kw += problem.units[i].counted_kw
        return total_kw
    _add_counted(problem, True)
    wiring = problem.wiring
    for b in range(len(wiring.buses)):
        wiring.buses[b].base_kw *= survives[b]
        wiring.buses[b].part = problem.fault_parts[fault, b]
    for t in range(problem.island.ties):
        tie = wiring.ties[t]
        if tie.place == problem.bus_faults[fault].tie or not (survives[tie.first] and survives[tie.second]):
            tie.most_kw = 0.0
    return max(_room_after_failure_kw(problem, fault, enough_kw), 0.0)


@inner
def acceptable_kw(problem: Packed, point: Records) -> float:
    """The sudden rise in load that the island could accept.

    Behind ties, it is placed at the heavy consumers.
    """
    total_kw: float = shafts_to_bus_kw(problem, point) - problem.island.served_kw
    for i in range(len(point)):
        total_kw += problem.units[i].at_once_kw
    if not has_ties(problem):
        return total_kw
    add_flat_out(problem, point)
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft == THE_BUS:
            add_unit(problem, i, problem.units[i].at_once_kw - problem.units[i].high_kw)
    return room_for_kw(problem, HEAVY_PARTS, total_kw)


@inner
def lacking_kw(problem: Packed, point: Records, scale: float) -> tuple[float, float, float]:
    """The kW lacking for the required reserve, the preferred cover of bus faults, and heavy consumers.

    All loads are taken times `scale`.
    """
    island = problem.island
    required_kw = 0.0
    preferred_kw = 0.0
    heavy_kw = 0.0
    if island.keeps_reserve:
        required_kw = max(scale * island.vital_kw - reserve_kw(problem, scale * island.vital_kw), 0.0)
    for f in range(island.bus_faults):
        vital_kw = scale * problem.bus_faults[f].vital_kw
        short_kw = max(vital_kw - left_after_kw(problem, f, vital_kw), 0.0) if vital_kw > 0 else 0.0
        if problem.bus_faults[f].is_required:
            required_kw += short_kw
        else:
            preferred_kw += short_kw
    if island.heavy_kw > 0:
        rise_kw = island.heavy_kw + max(island.margin_kw, 0.0) + (scale - 1) * island.served_kw
        heavy_kw = max(rise_kw - acceptable_kw(problem, point), 0.0)
    return required_kw, preferred_kw, heavy_kw


@inner
def shaft_firm_kw(problem: Packed, point: Records, shaft: int) -> float:
    """What a shaft can generate if its propeller gives way."""
    engines_kw, least_kw, _ = drive_kw(problem, point, shaft)
    if engines_kw > 0 and least_kw < 0:
        return shaft_reach_kw(problem, point, shaft, 0.0)[0]
    return 0.0


@inner
def first_machine(problem: Packed, shaft: int) -> int:
    """The first of a shaft's machines that can run, or -1 if none can."""
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        if spec.converts and spec.shaft == shaft and problem.units[i].can_run:
            return i
    return -1


@inner
def running_sets(problem: Packed, point: Records) -> int:
    sets = 0
    for i in range(len(point)):
        if point[i].on and problem.specs[i].is_set:
            sets += 1
    return sets


@inner
def set_requirements(problem: Packed, point: Records) -> None:
    """Derive what the reserve must cover, and whether load steps and buses can matter. `point` is scratch."""
    island = problem.island
    island.vital_kw = max(island.aux_kw * island.shares[VITAL] + island.vital_margin_kw, 0.0)
    island.most_vital_kw = island.vital_kw
    island.minds_steps = False
    for i in range(len(point)):
        point[i].on = problem.units[i].can_run
        island.minds_steps |= problem.specs[i].load_step_kw < problem.units[i].firm_kw
    island.minds_steps &= island.keeps_reserve or island.heavy_kw > 0
    island.needed_sets = min(island.min_sets, running_sets(problem, point))
    island.minds_buses = has_ties(problem)
    if has_ties(problem):
        problem.proofs[:, -1] = -math.inf
    if island.bus_faults:
        _mind_bus_faults(problem, point)


@inner
def _mind_bus_faults(problem: Packed, point: Records) -> None:
    """Set the vital load that must survive each bus fault, and whether the faults depend on which sets run.

    A fault whose cover is only preferred is ignored on shore power, and also if it could not be covered
    without barred or `standby_only` units.
    """
    island = problem.island
    for i in range(len(point)):
        point[i].on &= not (problem.specs[i].standby_only or problem.units[i].barred)
    count_sources(problem, point, 1.0)
    for f in range(island.bus_faults):
        fault = problem.bus_faults[f]
        rise = island.vital_margin_kw / max(island.vital_kw, fault.moved_kw, 1.0)
        fault.vital_kw = fault.vital_part * island.vital_kw + (1 + rise) * fault.moved_kw
        if not fault.is_required and (
            island.is_ashore or left_after_kw(problem, f, fault.vital_kw) < fault.vital_kw
        ):
            fault.vital_kw = 0.0
        island.most_vital_kw = max(island.most_vital_kw, fault.vital_kw)
    for i in range(len(point)):
        point[i].on &= not problem.specs[i].starts
    count_sources(problem, point, 1.0)
    for f in range(island.bus_faults):
        vital_kw = problem.bus_faults[f].vital_kw
        island.minds_buses = island.minds_buses or left_after_kw(problem, f, vital_kw) < vital_kw


@inner
def battery_time_s(problem: Packed, load_kw: float) -> float:
    """How long the batteries alone could carry a load: zero if they lack the power."""
    stored_kwh = 0.0
    most_kw = 0.0
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if _has_energy(spec, unit):
            stored_kwh += (unit.soc - spec.soc_min) * spec.capacity_kwh
            most_kw += min(spec.rated_kw, unit.max_kw)
    if most_kw == 0 or most_kw < load_kw:
        return 0.0
    cells_kw = 0.0
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if _has_energy(spec, unit):
            cells_kw += battery_cell_kw(spec, load_kw * min(spec.rated_kw, unit.max_kw) / most_kw)
    return min(3600 * stored_kwh / max(cells_kw, 1e-9), LONGEST_S)


@inner
def _has_energy(spec: Record, unit: Record) -> bool:
    return bool(spec.stores and unit.can_run and unit.soc > spec.soc_min)


# How the running sets must be loaded for the reserve.


@inner
def whole_load_kw(problem: Packed, point: Records) -> float:
    """What the sets would have to give with no help from any other source: the served load and the motors."""
    return float(problem.island.served_kw + max(-shafts_to_bus_kw(problem, point), 0.0))


@inner
def whole_loading(problem: Packed, point: Records, scale: float) -> float:
    """The loading of the sets if they carried the whole load, times `scale`, in proportion to their size.

    A commitment's reserve is judged at this loading, so that it does not depend on what the batteries happen
    to give.
    """
    if not problem.island.minds_steps:
        return 1.0
    return max(scale * whole_load_kw(problem, point), 0.0) / max(sets_kw(problem, point), 1e-9)


@inner
def count_shared(problem: Packed, point: Records, loading: float, scale: float) -> None:
    """Like `count_sources`, but let the sets share unequally if the problem allows it and that helps.

    If a bus fault would leave too little, load is moved onto the sets that would survive the worst such
    fault. Those sets then count for more, since each counts for its power and one step.
    """
    count_sources(problem, point, loading)
    if loading == AS_RUN or not (problem.island.may_lean and problem.island.minds_steps):
        return
    if not _has_room_to_rise(problem, point):
        return
    fault, spare_kw = _tightest_fault(problem, scale, 0.0)
    if spare_kw >= 0:
        return
    up_kw, down_kw = _rooms_to_lean_kw(problem, point, fault)
    moved_kw = min(TOLERANCE_KW - spare_kw, up_kw, down_kw)
    if moved_kw == 0:
        return
    before_kw = _total_lacking_kw(problem, point, scale)
    for i in range(len(point)):
        room_kw = _room_to_lean_kw(problem, point, fault, i)
        if room_kw:
            problem.units[i].loaded_kw += room_kw * moved_kw / (up_kw if room_kw > 0 else down_kw)
    count_as_loaded(problem, point)
    if _total_lacking_kw(problem, point, scale) >= before_kw:
        count_sources(problem, point, loading)


@inner
def _tightest_fault(problem: Packed, scale: float, ample_kw: float) -> tuple[int, float]:
    """The bus fault that leaves the least to spare, and that spare power.

    The fault is -1 if every fault leaves at least `ample_kw`.
    """
    tightest = -1
    least_kw = ample_kw
    for f in range(problem.island.bus_faults):
        vital_kw = problem.bus_faults[f].vital_kw
        if vital_kw <= 0:
            continue
        spare_kw = left_after_kw(problem, f, scale * vital_kw + least_kw + 1) - scale * vital_kw
        if spare_kw < least_kw:
            tightest = f
            least_kw = spare_kw
    return tightest, least_kw


@inner
def _has_room_to_rise(problem: Packed, point: Records) -> bool:
    for i in range(len(point)):
        if point[i].on and problem.specs[i].is_set and _room_to_rise_kw(problem.units[i]) > 0:
            return True
    return False


@inner
def _room_to_rise_kw(unit: Record) -> float:
    """How much more load a set can take before it counts for all that it can, or leaves its free range."""
    return float(max(min(unit.firm_kw - unit.counted_kw, unit.free_high_kw - unit.loaded_kw), 0.0))


@inner
def _rooms_to_lean_kw(problem: Packed, point: Records, fault: int) -> tuple[float, float]:
    """What the sets that would survive the fault can take on, and what the other sets can give up."""
    up_kw = 0.0
    down_kw = 0.0
    for i in range(len(point)):
        room_kw = _room_to_lean_kw(problem, point, fault, i)
        up_kw += max(room_kw, 0.0)
        down_kw -= min(room_kw, 0.0)
    return up_kw, down_kw


@inner
def _room_to_lean_kw(problem: Packed, point: Records, fault: int, i: int) -> float:
    """How far a set can move to help cover a fault: up if it would survive, or else down to low load."""
    spec = problem.specs[i]
    unit = problem.units[i]
    if not (point[i].on and spec.is_set) or unit.is_fixed:
        return 0.0
    if problem.survivors[fault, spec.bus]:
        return _room_to_rise_kw(unit)
    return float(min(max(unit.min_kw, LOW_LOAD * spec.rated_kw) - unit.loaded_kw, 0.0))


@inner
def find_floors(problem: Packed, point: Records, floors_kw: Floats) -> None:
    """Fill in the least power at which each set must run for the tightest bus fault to stay covered.

    The floors are all zero unless that fault is covered, and by so little that the load's noise could undo
    the cover.
    """
    floors_kw[:] = 0.0
    if not problem.island.minds_steps:
        return
    count_shared(problem, point, whole_loading(problem, point, 1.0), 1.0)
    fault, spare_kw = _tightest_fault(problem, 1.0, problem.island.vital_noise_kw + 2 * TOLERANCE_KW)
    if fault < 0 or spare_kw < 0:
        return
    survivors_kw = 0.0
    for i in range(len(point)):
        if point[i].on and problem.specs[i].is_set and problem.survivors[fault, problem.specs[i].bus]:
            floors_kw[i] = problem.units[i].high_kw
            survivors_kw += floors_kw[i]
    for i in range(len(point)):
        if floors_kw[i]:
            unit = problem.units[i]
            needed_kw = min(unit.loaded_kw, unit.firm_kw - problem.specs[i].load_step_kw)
            floors_kw[i] = max(needed_kw - spare_kw * unit.high_kw / survivors_kw, 0.0)


@inner
def all_lacking_kw(problem: Packed, point: Records, loading: float) -> float:
    """All that the reserve, the bus faults and the heavy consumers lack, with the sets at this loading."""
    count_shared(problem, point, loading, 1.0)
    return _total_lacking_kw(problem, point, 1.0)


@inner
def _total_lacking_kw(problem: Packed, point: Records, scale: float) -> float:
    required_kw, preferred_kw, heavy_kw = lacking_kw(problem, point, scale)
    return required_kw + preferred_kw + heavy_kw


@inner
def least_sets_kw(problem: Packed, point: Records) -> float:
    """The least total power at which the sets are as ready for a step as under the whole load."""
    if not problem.island.minds_steps:
        return 0.0
    enough = whole_loading(problem, point, 1.0)
    best_kw = all_lacking_kw(problem, point, enough) + 1e-9
    if all_lacking_kw(problem, point, 0.0) <= best_kw:
        return 0.0
    too_little = 0.0
    for _ in range(8):
        loading = (too_little + enough) / 2
        if all_lacking_kw(problem, point, loading) > best_kw:
            too_little = loading
        else:
            enough = loading
    return enough * sets_kw(problem, point)

"""How the running sets must be loaded for the reserve, since each counts for its power and one step more."""

from ems.dispatch.kernel.records import Packed
from ems.dispatch.kernel.reserve import (
    AS_RUN,
    count_as_loaded,
    count_sources,
    lacking_kw,
    left_after_kw,
    sets_kw,
    shafts_to_bus_kw,
)
from ems.dispatch.problem import LOW_LOAD, TOLERANCE_KW
from ems.jit import Floats, Record, Records, inner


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

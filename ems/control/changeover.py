"""The changeover between the gensets and a shore connection that may not run beside them, or only briefly.

Batteries that can carry the load bridge it, so that the two never meet. Otherwise they share the load for
`parallel_s`. After that the one that is leaving is cut off, loaded or not.
"""

from ems.control.cycle import CycleInputs, Setup
from ems.dispatch.problem import NO_UNITS, SAME_KW, Problem, UnitSet
from ems.frozen import Frozen


class Changeover(Frozen):
    """How far a change between the gensets and shore power has come."""

    held_off: UnitSet = NO_UNITS
    """The shore connections that give nothing, while the batteries bridge."""
    in_parallel: UnitSet = NO_UNITS
    """The shore connections that may give power beside the sets in this cycle."""
    parallel_s: float = 0.0
    """How long shore power and sets will have run in parallel by the end of this cycle."""
    cut_off: UnitSet = NO_UNITS
    """The sets to stop at once."""


NO_CHANGEOVER = Changeover()


def change_over(
    setup: Setup,
    before: Changeover,
    cycle: CycleInputs,
    problem: Problem,
    on_line: UnitSet,
    wanted: UnitSet,
    last_kw: tuple[float, ...],
) -> Changeover:
    """Change between the gensets and a shore connection that may run beside them only briefly, or not at all.

    Batteries that can carry the load bridge the change, so that the two never meet. Otherwise the two share
    the load for the connection's `parallel_s`, and then whichever is leaving is cut off, loaded or not.
    Outside a changeover, the dispatch keeps the two apart. `last_kw` are the last setpoints.
    """
    shore = frozenset([i for i in setup.shore if problem.units[i].runs_alone and problem.units[i].available])
    if not shore:
        return NO_CHANGEOVER
    sets = setup.starters.difference(setup.engines)
    engines = on_line - sets
    on_line &= sets
    is_to_shore = not wanted & sets
    was_giving = bool(last_kw) and any(last_kw[i] > SAME_KW for i in shore)
    if not (on_line if is_to_shore else was_giving or not on_line):
        return NO_CHANGEOVER
    on_batteries = setup.kernel.capacity(problem.without(shore).locked(engines)).service
    if on_batteries.total_kw > problem.total_kw - SAME_KW:
        return Changeover(held_off=shore)
    if not (on_line or wanted & sets & setup.start_at_once):
        return NO_CHANGEOVER
    parallel_s = before.parallel_s + max(cycle.elapsed_s, setup.period_s)
    allowed_s = min(able.parallel_s for i in shore if (able := setup.capabilities[i].purchase))
    if parallel_s <= allowed_s + 1e-9:
        return Changeover(in_parallel=shore, parallel_s=parallel_s)
    return Changeover(parallel_s=parallel_s, cut_off=on_line if is_to_shore else NO_UNITS)

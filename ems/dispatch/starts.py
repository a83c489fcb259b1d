"""The starts for Nelder-Mead: balanced points, the best few of different shapes."""

import math

from ems.dispatch.balance import balance_anyhow, open_free, place
from ems.dispatch.objectives import commitment_value, running_value
from ems.dispatch.problem import THE_BUS, Problem, copy_point
from ems.dispatch.workspace import Candidates
from ems.jit import Record, Records, inner
from ems.plant.physics import GENSET


@inner
def conform(problem: Problem, source: Records, point: Records) -> None:
    """Copy a point from another problem, and bring it within this one's hard limits."""
    for i in range(len(point)):
        state = problem.states[i]
        point[i].rpm = source[i].rpm
        place(problem, point, i, state.may_be_on and (source[i].on or not state.may_be_off), source[i].kw)


@inner
def settle(problem: Problem, tally: Record, point: Records, trial: Records, best: Records) -> float:
    """Balance a point through whichever one unit or shaft does it best. Returns the running value."""
    least, units = math.inf, len(point)
    for slack in range(units + len(problem.shafts)):  # each unit on the bus, and then each shaft
        if 0 < slack < units and (problem.specs[slack].shaft != THE_BUS or not point[slack].on):
            continue
        copy_point(point, trial)
        for i in range(units):
            if i == slack or (slack >= units and problem.specs[i].shaft == slack - units):
                open_free(problem.states[i], trial[i])
        value = running_value(problem, trial, balance_anyhow(problem, trial))
        tally.evaluations += 1
        if value < least:
            least = value
            copy_point(trial, best)
    copy_point(best, point)
    return least


@inner
def _shape(problem: Problem, point: Records) -> int:
    """A hash under which points that Nelder-Mead would take to the same place are mostly equal."""
    shape = 0
    for i in range(len(point)):
        spec, unit = problem.specs[i], point[i]
        if unit.on:
            zone = math.ceil(6 * unit.kw / (spec.rated_kw + 1)) * 2 + (unit.kw != 0)
            if spec.kind == GENSET:
                zone = zone * 8 + int(6 * (unit.rpm - spec.min_rpm) / (spec.max_rpm - spec.min_rpm + 1))
            mixed = ((spec.design * 1024 + zone + 512) * 2654435761) % 4294967291
            shape += (mixed * (mixed % 65521)) % 4294967291
    return shape


@inner
def offer(
    problem: Problem, candidates: Candidates, tally: Record, point: Records, running: float, bound: float
) -> float:
    """Keep a balanced point if it beats the one of its shape, or else the worst. Returns its value."""
    value = running + commitment_value(problem, point)
    shape, notes = _shape(problem, point), candidates.notes
    rival = 0
    for c in range(len(notes)):
        if notes[c].value < math.inf and (notes[c].shape == shape or abs(notes[c].value - value) < 1e-14):
            rival, bound = c, min(bound, notes[c].bound)
            break
        rival = c if notes[c].value > notes[rival].value else rival
    if value < notes[rival].value - 1e-14:
        notes[rival].value, notes[rival].bound, notes[rival].shape = value, bound, shape
        copy_point(point, candidates.points[rival])
    tally.best = min(tally.best, value)
    return value

"""The initial guesses for Nelder-Mead: balanced points, the best few of different shapes."""

import math

from ems.dispatch.kernel.balance import FREE, balance, balance_anyhow, open_window, place
from ems.dispatch.kernel.objectives import commitment_value, running_value
from ems.dispatch.kernel.records import THE_BUS, Packed, copy_point
from ems.dispatch.kernel.workspace import Guesses
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Records, inner

SAME_VALUE = 1e-14
"""Two guesses whose values differ by less than this are taken to be the same dispatch."""


@inner
def conform(problem: Packed, source: Records, point: Records) -> None:
    """Copy a point from another problem, and bring it within this one's hard limits."""
    for i in range(len(point)):
        unit = problem.units[i]
        point[i].rpm = source[i].rpm
        place(problem, point, i, unit.may_be_on and (source[i].on or not unit.may_be_off), source[i].kw)


@inner
def balance_and_offer(problem: Packed, guesses: Guesses, bound: float) -> float:
    """Balance `guesses.next` and `offer` it. Returns its value.

    Each unit on the bus, and each shaft, is tried as the one that takes up the difference, and the cheapest
    is taken.
    """
    point = guesses.next
    units = len(point)
    if balance(problem, point) <= TOLERANCE_KW:  # with its windows shut, the point was balanced already
        return offer(problem, guesses, running_value(problem, point, 0.0), bound)
    least = math.inf
    for slack in range(units + len(problem.shafts)):  # each unit, and then each shaft
        is_of_no_use = slack < units and (problem.specs[slack].shaft != THE_BUS or not point[slack].on)
        if is_of_no_use and slack > 0:  # unit 0 is always tried, so that `guesses.best` is set
            continue
        copy_point(point, guesses.trial)
        for i in range(units):
            if i == slack or (slack >= units and problem.specs[i].shaft == slack - units):
                open_window(problem.units[i], guesses.trial[i], FREE)
        value = running_value(problem, guesses.trial, balance_anyhow(problem, guesses.trial))
        guesses.tally.evaluations += 1
        if value < least:
            least = value
            copy_point(guesses.trial, guesses.best)
    copy_point(guesses.best, point)
    return offer(problem, guesses, least, bound)


@inner
def offer(problem: Packed, guesses: Guesses, running: float, bound: float) -> float:
    """Keep the balanced point `guesses.next` if it is good enough, and return its whole value.

    It must beat the kept guess of the same shape or, if there is none, the worst guess. `running` is the
    point's `running_value`, and `bound` a lower bound on the value of its commitment.
    """
    notes = guesses.notes
    value = running + commitment_value(problem, guesses.next)
    shape = _shape(problem, guesses.next)
    rival = 0
    for g in range(len(notes)):
        is_alike = notes[g].shape == shape or abs(notes[g].value - value) < SAME_VALUE
        if notes[g].value < math.inf and is_alike:
            rival = g
            bound = min(bound, notes[g].bound)
            break
        if notes[g].value > notes[rival].value:
            rival = g
    if value < notes[rival].value - SAME_VALUE:
        notes[rival].value = value
        notes[rival].bound = bound
        notes[rival].shape = shape
        copy_point(guesses.next, guesses.points[rival])
    guesses.tally.best = min(guesses.tally.best, value)
    return value


@inner
def _shape(problem: Packed, point: Records) -> int:
    """A hash of which designs run, and in which sixth of its range of power and of speed each unit is.

    Nelder-Mead would take most points of one shape to the same optimum, so one guess of each shape is enough.
    """
    shape = 0
    for i in range(len(point)):
        spec = problem.specs[i]
        setting = point[i]
        if setting.on:
            zone = math.ceil(6 * setting.kw / (spec.rated_kw + 1)) * 2 + (setting.kw != 0)
            if spec.is_set:
                zone = zone * 8 + int(6 * (setting.rpm - spec.min_rpm) / (spec.max_rpm - spec.min_rpm + 1))
            mixed = ((spec.design * 1024 + zone + 512) * 2654435761) % 4294967291
            shape += (mixed * (mixed % 65521)) % 4294967291
    return shape

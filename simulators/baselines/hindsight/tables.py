"""The arrays that the dynamic programme works on, and how it reads between their points."""

from typing import NamedTuple

from ems.jit import Floats, Ints, inner


class Commitments(NamedTuple):
    """A row for each choice of gensets and engines."""

    least_kw: Floats
    most_kw: Floats
    fuel_g_per_s: Floats
    """Of the gensets, at evenly spaced powers from `least_kw` to `most_kw`."""
    idle_g_per_s: Floats
    load_step_kw: Floats
    steady_kw: Floats
    """The most within the gensets' continuous loads."""
    standby_g_per_s: Floats
    """The price of running its `standby_only` units."""
    drive: Ints
    """Its choice of engines."""
    start_g: Floats
    """To go from this commitment to each other."""


class Reserves(NamedTuple):
    """What the reserve is counted from. Unless it says otherwise, an array is by group of gensets."""

    sets: Floats
    """By commitment and group: how many run."""
    drive: Ints
    """By commitment: its choice of engines."""
    covers: Ints
    """By cover and bus: 1 for those whose sources must carry its load."""
    bus: Ints
    least_kw: Floats
    least_counted_kw: Floats
    """What a set counts for at its least load, ..."""
    high_kw: Floats
    """... and at most."""
    counted_kw: Floats
    floor_kw: Floats
    beside_kw: Floats
    """By bus. These three are working space."""


class Store(NamedTuple):
    level_kwh: float
    bus_kw: Floats
    """Power at the bus, rising, ..."""
    cell_kw: Floats
    """... what it takes from the cells, ..."""
    wear_g_per_s: Floats
    """... and what its wear counts for."""
    firm_kw: Floats
    """By level and battery: what it counts for in the reserve."""
    buses: Ints
    """By battery."""


class Steps(NamedTuple):
    """A row for each step."""

    duration_s: Floats
    load_kw: Floats
    vital_kw: Floats
    reserve_kw: Floats
    """What must be left after the loss of a source, ..."""
    cover_kw: Floats
    """... and, by cover, after a bus fault."""
    shore_firm_kw: Floats
    """By bus."""
    shore_kw: Floats
    largest_shore_kw: Floats
    shore_g_per_kws: Floats
    renewable_kw: Floats
    rise_kw: Floats
    """By choice of engines: the sudden rise that the gensets and batteries must accept."""
    drive_kw: Floats
    """By choice of engines: what the shafts can give the bus, rising, ..."""
    drive_g_per_s: Floats
    """... the fuel for it, ..."""
    drive_firm_kw: Floats
    """... and, by bus, what they count for in the reserve."""


class Stage(NamedTuple):
    """One commitment in one step. It is passed by value, so it holds few arrays."""

    duration_s: float
    load_kw: float
    vital_kw: float
    outside_kw: float
    """What the shore and the renewables can give, ..."""
    renewable_kw: float
    """... and the part of that which is free."""
    shore_g_per_kws: float
    cheaper_kw: float
    """Up to this power, the gensets give more cheaply than the shore."""
    least_kw: float
    floor_kw: float
    """What the reserve needs the gensets to give."""
    steady_kw: float
    most_kw: float
    accepted_kw: float
    idle_g_per_s: float
    fuel_g_per_s: Floats
    drive_kw: Floats
    drive_g_per_s: Floats


@inner
def _cheaper_kw(commitments: Commitments, c: int, shore_g_per_kws: float) -> float:
    g_per_s = commitments.fuel_g_per_s[c]
    spacing_kw = (commitments.most_kw[c] - commitments.least_kw[c]) / (len(g_per_s) - 1)
    best = 0
    for point in range(0, len(g_per_s), 9):
        if g_per_s[point] - g_per_s[best] < shore_g_per_kws * spacing_kw * (point - best):
            best = point
    return float(commitments.least_kw[c] + best * spacing_kw)


@inner
def stage_of(
    commitments: Commitments, steps: Steps, step: int, c: int, floor_kw: float, accepted_kw: float
) -> Stage:
    return Stage(
        steps.duration_s[step],
        steps.load_kw[step],
        steps.vital_kw[step],
        steps.shore_kw[step] + steps.renewable_kw[step],
        steps.renewable_kw[step],
        steps.shore_g_per_kws[step],
        _cheaper_kw(commitments, c, steps.shore_g_per_kws[step]) if steps.shore_kw[step] > 0 else 0.0,
        commitments.least_kw[c],
        floor_kw,
        min(accepted_kw, commitments.steady_kw[c]),
        commitments.most_kw[c],
        min(accepted_kw, commitments.most_kw[c]),
        commitments.idle_g_per_s[c],
        commitments.fuel_g_per_s[c],
        steps.drive_kw[step, commitments.drive[c]],
        steps.drive_g_per_s[step, commitments.drive[c]],
    )


@inner
def value_at(values: Floats, position: float) -> float:
    below = min(max(int(position), 0), len(values) - 1)
    beyond = min(max(position - below, 0.0), 1.0)
    if beyond == 0 or below == len(values) - 1:
        return float(values[below])
    return float(values[below] + (values[below + 1] - values[below]) * beyond)


@inner
def position_of(rising: Floats, value: float) -> float:
    """The inverse of `value_at`."""
    low = 0
    high = len(rising) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= rising[middle]:
            low = middle
        else:
            high = middle
    width = rising[high] - rising[low]
    return float(low + min(max((value - rising[low]) / width, 0.0), 1.0)) if width > 0 else float(low)

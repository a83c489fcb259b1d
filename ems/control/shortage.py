"""How long load goes unserved under each commitment, while its units start."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ems.control.cycle import Setup
from ems.control.start_stop import UnitStates
from ems.dispatch.problem import UnitSet
from ems.jit import Flags, Floats


class Relief(NamedTuple):
    """What one unit would do for a shortage."""

    in_s: float
    """The time until the unit could be on line."""
    unit: int
    part: float
    """The part of the shortage that the unit would serve."""


def reliefs(setup: Setup, units: UnitStates, parts: Mapping[int, float]) -> list[Relief]:
    """What each unit in `parts` would do for the shortage, the quickest first."""
    found = []
    for i, part in parts.items():
        started_s = units[i].dwell_s if units[i].order == "start" else 0.0
        found.append(Relief(max(setup.start_times_s[i] - started_s, 0.0), i, part))
    return sorted(found)


def cannot_wait(reliefs: list[Relief], resting: UnitSet, locked_off: UnitSet) -> UnitSet:
    """The resting units that would serve load which no free unit could serve as soon."""
    found = set()
    left = 1.0
    for _, unit, part in sorted(reliefs, key=lambda one: (one.in_s, one.unit in locked_off)):
        if unit in resting and part > 0 and left > 0:
            found.add(unit)
        if unit in found or unit not in locked_off:
            left -= part
    return frozenset(found)


def waits_s(reliefs: list[Relief], running: Flags) -> Floats:
    """By commitment: the energy unserved while its units start, in seconds of the whole shortage."""
    waits_s = np.zeros(len(running))
    left = np.ones(len(running))
    now_s = 0.0
    for in_s, unit, part in reliefs:
        waits_s += left * (in_s - now_s)
        left = np.maximum(left - part * running[:, unit], 0.0)
        now_s = in_s
    return waits_s

"""When the units on line cannot carry the load: how long it goes unserved, and when it is given back."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, CycleInputs, Setup
from ems.control.start_stop import UnitStates
from ems.dispatch.problem import TOLERANCE_KW, Problem, UnitSet
from ems.dispatch.solution import Service
from ems.frozen import FrozenByName
from ems.jit import Flags, Floats
from ems.plant.network import CLASSES, NON_VITAL, SEMI_VITAL

# While other units start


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


# Giving shed load back


_NOTHING = (0.0,) * len(CLASSES)


class Restoration(FrozenByName):
    """The shed load that is being held back, and the timers for giving it back."""

    kept_kw: tuple[float, ...] = _NOTHING
    """By class: the load that is kept shed."""
    needed_kw: tuple[float, ...] = _NOTHING
    """By class: the most that really had to be shed during the present wait."""
    room_s: float = LONG_AGO_S
    """How long there has been power to spare for some of the load that is kept shed."""
    wait_s: float = tuning.RESTORE_WAIT_S
    """How long there must be power to spare before load is given back."""
    shed_age_s: float = LONG_AGO_S
    """The time since more load last had to be shed."""
    has_restored: bool = False
    """Load has been given back since more last had to be shed."""
    parts: tuple[tuple[float, ...], ...] = ()
    """Behind ties that have limits: how each class's shed load was spread over the buses."""

    @property
    def is_holding(self) -> bool:
        return any(self.kept_kw)

    def released(self) -> "Restoration":
        return self._replace(kept_kw=_NOTHING)

    def where(self, shed_by_bus_kw: Floats | None) -> "Restoration":
        """The restoration, noting on which buses load must be shed now. The argument is by bus and class."""
        if shed_by_bus_kw is None:
            return self
        parts = list(self.parts or [()] * len(CLASSES))
        for load, by_bus_kw in enumerate(shed_by_bus_kw.T):
            if by_bus_kw.any():
                parts[load] = tuple((by_bus_kw / by_bus_kw.sum()).tolist())
        return self._replace(parts=tuple(parts))

    def taken_off(self, problem: Problem) -> Problem:
        """The problem without the load that is kept shed."""
        network = problem.network
        served_kw = []
        for load, (kw, kept_kw) in enumerate(zip(problem.load.class_kw, self.kept_kw, strict=True)):
            served_kw.append(max(kw - kept_kw, 0.0))
            if network and kept_kw and self.parts and self.parts[load]:
                by_bus_kw = np.maximum(
                    kw * np.array(network.parts[load]) - kept_kw * np.array(self.parts[load]), 0.0
                )
                served_kw[load] = float(by_bus_kw.sum())
                if served_kw[load]:
                    network = network.with_parts(load, (by_bus_kw / served_kw[load]).tolist())
        return problem._replace(load=problem.load.with_classes(served_kw), network=network)


def restore(before: Restoration, cycle: CycleInputs, service: Service, load_kw: float) -> Restoration:
    """Hold shed load back until power has been spare for a while, so that it is not shed again at once.

    Vital and mission load are never held back. `service` is what the units on line can serve now.
    """
    is_quiet = max(service.shed_kw) <= TOLERANCE_KW and before.shed_age_s > tuning.FORGIVEN_S
    if is_quiet and not before.is_holding:
        return before if service.shed_by_bus_kw is None else before.where(service.shed_by_bus_kw)
    shed_kw = [kw if kw > TOLERANCE_KW else 0.0 for kw in service.shed_kw]
    return _after(before, cycle, shed_kw, load_kw).where(service.shed_by_bus_kw)


def _after(before: Restoration, cycle: CycleInputs, shed_kw: Sequence[float], load_kw: float) -> Restoration:
    """The restoration one cycle later. `shed_kw` is what must be shed now, by class."""
    state = before._replace(room_s=cycle.aged(before.room_s), shed_age_s=cycle.aged(before.shed_age_s))
    waiting_kw = [kw if load in (SEMI_VITAL, NON_VITAL) else 0.0 for load, kw in enumerate(shed_kw)]
    if any(kw > kept_kw for kw, kept_kw in zip(waiting_kw, state.kept_kw, strict=True)):
        state = _shed_more(state, waiting_kw)
    if not state.is_holding:
        return state
    needed_kw = tuple(map(max, state.needed_kw, waiting_kw))
    if any(needed_kw) and sum(state.kept_kw) - sum(needed_kw) < tuning.METER_TOLERANCE * load_kw:
        return state._replace(needed_kw=_NOTHING, room_s=0.0)
    if state.room_s >= state.wait_s:
        return state._replace(kept_kw=needed_kw, needed_kw=_NOTHING, room_s=0.0, has_restored=True)
    return state._replace(needed_kw=needed_kw)


def _shed_more(state: Restoration, shed_kw: Sequence[float]) -> Restoration:
    """Hold more load back. The wait doubles if load that was lately given back had to be shed again."""
    wait_s = state.wait_s
    if state.shed_age_s > tuning.FORGIVEN_S:
        wait_s = tuning.RESTORE_WAIT_S
    elif state.has_restored:
        wait_s = min(2 * wait_s, tuning.RETRY_S)
    return Restoration(
        tuple(map(max, state.kept_kw, shed_kw)), room_s=0.0, wait_s=wait_s, shed_age_s=0.0, parts=state.parts
    )

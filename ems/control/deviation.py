"""The deviation monitor: it finds units that do not follow their setpoints.

The PMS makes up one unit's error with the others, so several deviate at once. The culprit is the one that
deviates most. Of two alike, it is the one that does not move with the load, or else the one nearer to idle.
A battery that gives too little is worked around within seconds, so that a standby starts, and is named later.
"""

import math
from collections.abc import Sequence

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, Cycle, Restriction, Setup
from ems.dispatch.problem import UnitCondition
from ems.frozen import FrozenByName
from ems.plant.capabilities import Capabilities
from ems.signals import UnitReading


class Deviation(FrozenByName):
    for_s: float
    last_kw: float
    moved_kw: float
    """The sum of its changes in power meanwhile."""
    most_kw: float = 0.0
    least_asked_kw: float = 0.0
    """Meanwhile. No late meter explains a gap between these."""


class Culprit(FrozenByName):
    age_s: float
    gave_kw: float
    is_weak: bool
    """It gave less than it was asked for."""
    is_named: bool = True


class DeviationMonitor(FrozenByName):
    deviating: dict[int, Deviation] = {}
    culprits: dict[int, Culprit] = {}
    applied_seq: int | None = None
    applied_age_s: float = LONG_AGO_S
    """The cycle's `Echo`. Released journals hold it under these two keys."""


def watch(
    setup: Setup, before: DeviationMonitor, cycle: Cycle, asked_kw: Sequence[float]
) -> DeviationMonitor:
    """`asked_kw` are the last setpoints."""
    errors_kw = {}
    deviating = {}
    for i, reading in enumerate(cycle.readings if cycle.was_in_command else ()):
        if (kw := reading.power_kw) is not None and reading.remote:
            errors_kw[i] = error_kw = kw - asked_kw[i]
            if abs(error_kw) > setup.deviation_kw[i] and reading.running is not False:
                earlier = before.deviating.get(i)
                deviating[i] = _continued(earlier, asked_kw[i] + error_kw, asked_kw[i], cycle.passed_s)
    if not (deviating or before.culprits):
        return DeviationMonitor({}, {}, cycle.echo.seq, cycle.echo.still_s)
    patience_s = max(tuning.DEVIATION_S, setup.valid_for_s)
    culprits = {
        i: one._replace(age_s=age_s, is_named=one.is_named or age_s + 2 * tuning.SKEW_S >= patience_s)
        for i, one in before.culprits.items()
        if (age_s := cycle.aged(one.age_s)) < tuning.RETRY_S + tuning.RECENT_S
        and (one.is_named or (cycle.readings[i].power_kw or 0.0) <= one.gave_kw + setup.deviation_kw[i])
        and not (i in setup.left_to_pms and cycle.readings[i].running is False)
    }
    if overdue := {i: one for i, one in deviating.items() if one.for_s >= patience_s}:
        unloaded = {i: one for i, one in overdue.items() if i in setup.left_to_pms and errors_kw[i] < 0}
        i = _culprit(unloaded or overdue, errors_kw)
        made_up_kw = sum(kw for kw in errors_kw.values() if kw * errors_kw[i] < 0)
        if abs(made_up_kw) > abs(errors_kw[i]) / 2:  # otherwise the load is misread, and not the unit
            culprits[i] = Culprit(0.0, overdue[i].last_kw, is_weak=errors_kw[i] * asked_kw[i] < 0)
            deviating = {}
    for i in _short_batteries(setup, cycle, deviating, errors_kw):
        is_named = i in culprits and culprits[i].is_named
        culprits[i] = Culprit(0.0, max(deviating.pop(i).last_kw, 0.0), is_weak=True, is_named=is_named)
    return DeviationMonitor(deviating, culprits, *cycle.echo)


def restrictions(
    setup: Setup, monitor: DeviationMonitor, cycle: Cycle, units: Sequence[UnitCondition]
) -> list[Restriction]:
    """A set that is left to the PMS is not named: the PMS unloads it before each stop of its own."""
    return [
        Restriction(
            i,
            "not_following" if culprit.is_named and i not in setup.left_to_pms else None,
            _worked_around(units[i], culprit, setup.capabilities[i], cycle.readings[i]),
        )
        for i, culprit in sorted(monitor.culprits.items())
    ]


def _continued(before: Deviation | None, kw: float, asked_kw: float, passed_s: float) -> Deviation:
    if before is None:
        return Deviation(0.0, kw, 0.0, kw, asked_kw)
    return Deviation(
        for_s=before.for_s + passed_s,
        last_kw=kw,
        moved_kw=before.moved_kw + abs(kw - before.last_kw),
        most_kw=max(before.most_kw, kw),
        least_asked_kw=min(before.least_asked_kw, asked_kw),
    )


def _short_batteries(
    setup: Setup, cycle: Cycle, deviating: dict[int, Deviation], errors_kw: dict[int, float]
) -> list[int]:
    """Those that discharge less than they are asked to, while others make up for it or load is cut."""
    lasting = {i: one for i, one in deviating.items() if one.for_s >= 2 * tuning.SKEW_S}
    short = [
        i
        for i, one in lasting.items()
        if i in setup.stores and one.least_asked_kw - max(one.most_kw, 0.0) > setup.deviation_kw[i]
    ]
    if not short:
        return []
    lacking_kw = -sum(errors_kw[i] for i in short)
    made_up_kw = sum(kw for kw in errors_kw.values() if kw > 0) + cycle.snapshot.pms.shed_kw
    least_moved_kw = min(lasting[i].moved_kw for i in short)
    is_displaced = any(  # by a unit that is stuck high, so that the batteries follow the load
        errors_kw[i] > 0.8 * lacking_kw and 2 * one.moved_kw < least_moved_kw for i, one in lasting.items()
    )
    return short if made_up_kw > lacking_kw / 2 and not is_displaced else []


def _culprit(overdue: dict[int, Deviation], errors_kw: dict[int, float]) -> int:
    worst_kw = max(abs(errors_kw[i]) for i in overdue)
    worst = [i for i in overdue if abs(errors_kw[i]) > 0.8 * worst_kw]
    least_moved_kw = min(overdue[i].moved_kw for i in worst)
    stillest = [i for i in worst if overdue[i].moved_kw <= 2 * least_moved_kw]
    return min(stillest, key=lambda i: abs(overdue[i].last_kw))


def _worked_around(
    unit: UnitCondition, culprit: Culprit, able: Capabilities, reading: UnitReading
) -> UnitCondition:
    """One that gives too little is limited to what it gave. One that gives too much is taken as it is."""
    if culprit.age_s >= tuning.RETRY_S or reading.power_kw is None:
        return unit
    if culprit.is_weak:
        is_idle = abs(culprit.gave_kw) < tuning.REAL_MOVE * able.rated_kw / 2
        most_kw = 0.0 if is_idle else abs(culprit.gave_kw)
        return unit._replace(
            max_kw=min(unit.max_kw, most_kw if is_idle or culprit.gave_kw > 0 else math.inf),
            max_reverse_kw=min(unit.max_reverse_kw, most_kw if is_idle or culprit.gave_kw < 0 else math.inf),
        )
    if reading.running is False:
        return unit
    return unit._replace(
        is_fixed=True, fixed_kw=reading.power_kw, fixed_rpm=reading.speed_rpm or able.rated_rpm
    )

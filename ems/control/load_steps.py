"""How much a set may be asked for: one load step above its lowest power in its last recovery time."""

from collections.abc import Sequence

from ems.control.cycle import CycleInputs, Setup
from ems.dispatch.problem import Problem, UnitSet

RecentPowers = tuple[tuple[float | None, ...], ...]
"""Powers by cycle, the latest first, and by unit. None for a set found running that is not measured."""


def recent_powers(
    setup: Setup, before: RecentPowers, cycle: CycleInputs, last_kw: Sequence[float | None]
) -> RecentPowers:
    """Add the last cycle's powers. A set that has taken more than its setpoint counts as it is measured."""
    latest = list(last_kw)
    for i in setup.load_steps:
        if (measured_kw := cycle.readings[i].power_kw) is not None:
            latest[i] = max(latest[i] or 0.0, measured_kw)
    return (tuple(latest), *before[: (setup.recovery_cycles - 1) * cycle.was_in_command])


def accepted_kw(setup: Setup, recent: RecentPowers, on_line: UnitSet) -> dict[int, float]:
    """By set on line: the most that it may be asked for.

    That is one load step above its lowest power within its recovery time, or as far as its own ramp reaches
    if more.
    """
    most_kw = {}
    for i in on_line.intersection(setup.load_steps):
        step_kw, cycles = setup.load_steps[i]
        powers_kw = [kw for row in recent[:cycles] if (kw := row[i]) is not None]
        if powers_kw:
            ramp_kw = (setup.capabilities[i].ramp_kw_per_s or 0.0) * setup.period_s
            most_kw[i] = max(min(powers_kw) + step_kw, powers_kw[0] + ramp_kw)
    return most_kw


def within(problem: Problem, most_kw: dict[int, float]) -> Problem:
    """The problem, with each of these units limited to its `most_kw`."""
    units = problem.units
    held = [i for i, kw in most_kw.items() if kw < units[i].max_kw and not units[i].is_fixed]
    return problem.with_units({i: units[i]._replace(max_kw=most_kw[i]) for i in held})

"""Warnings ahead of time: the energy will not last, or a charge target will be or was missed.

Each warning supposes the best case, in which the batteries are spared and charged as far as the plant can.
"""

from collections.abc import Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast.timetable import Stage
from ems.control.storage_value.known import targets_of
from ems.control.storage_value.programme import IslandProgramme
from ems.dispatch.problem import UnitCondition
from ems.frozen import Frozen


class DischargeRun(Frozen):
    """A stretch in which the batteries cannot be spared, such as a battery ferry's crossing."""

    used_levels: float = 0.0
    """The charge that the present stretch has used so far, in levels."""
    last_levels: float = 0.0
    """The charge that the previous stretch used, which the present one is expected to use too."""

    def after(self, rise: float, passed_s: float) -> "DischargeRun":
        if rise < 0:
            return DischargeRun(self.used_levels - rise * passed_s, self.last_levels)
        return DischargeRun(0.0, self.used_levels or self.last_levels)


def warnings_for(
    setup: Setup,
    cycle: CycleInputs,
    programme: IslandProgramme,
    units: Sequence[UnitCondition],
    stages: Sequence[Stage],
    rise: float,
    discharge_run: DischargeRun,
) -> dict[str, str]:
    """The text of each warning, by name.

    `rise` is the fastest the charge could rise now, in levels a second.
    """
    warnings = {}
    level = programme.level_of(units)
    path = [(stage.duration_s, programme.fastest_rise(programme.table_for(stage))) for stage in stages]
    if not cycle.snapshot.mission.forecast and not path and rise < 0:
        is_usual = discharge_run.used_levels < discharge_run.last_levels
        path = [
            (
                (discharge_run.last_levels - discharge_run.used_levels) / -rise
                if is_usual
                else tuning.WARNING_S,
                rise,
            )
        ]
    if (empty_s := _empty_in_s(programme, level, path)) is not None:
        is_held = any(floor > setup.stores[i].soc_min for i, floor in programme.floors.items())
        what = "be down to the least charge that is asked for" if is_held else "run out"
        left = _in_words(empty_s)
        warnings["energy_short"] = f"the batteries will {what} in {left}, before they can be charged"
    for target in targets_of(cycle):
        held_back = _held_back_by_bms(setup, programme, units, rise)
        socs = {i: min(target.soc, setup.stores[i].soc_max) for i in programme.floors}
        wanted = f"{max(socs.values()):.0%}"
        if target.is_exact and target.soc > (most := min(socs.values())) + tuning.TARGET_TOLERANCE:
            cause = f"the batteries cannot reach {target.soc:.0%}, as their soc_max is {most:.0%}"
            warnings["target_at_risk" if target.in_s > 0 else "target_missed"] = cause
        if target.in_s <= 0:
            if any(units[i].soc < soc - tuning.TARGET_TOLERANCE for i, soc in socs.items()):
                warnings["target_missed"] = f"the batteries have not reached {wanted}{held_back}"
            continue
        lacking_kws = sum(
            (soc - tuning.TARGET_TOLERANCE - units[i].soc) * setup.stores[i].capacity_kwh * 3600
            for i, soc in socs.items()
        )
        if _gain([*path, (target.in_s, rise)], target.in_s) * programme.level_kws < lacking_kws:
            left = _in_words(target.in_s)
            warnings["target_at_risk"] = f"the batteries cannot reach {wanted} in {left}{held_back}"
    return warnings


def _held_back_by_bms(
    setup: Setup, programme: IslandProgramme, units: Sequence[UnitCondition], rise: float
) -> str:
    """In words, if the batteries charge at their live limit, and not with all that the plant can spare."""
    rated_kw = {i: setup.capabilities[i].max_reverse_kw for i in programme.floors}
    allowed_kw = sum([min(units[i].max_reverse_kw, kw) for i, kw in rated_kw.items()])
    is_at_limit = allowed_kw < sum(rated_kw.values()) and rise * programme.level_kws >= 0.75 * allowed_kw
    return f": the BMS allows only {allowed_kw:.0f} kW of charging" if is_at_limit else ""


def _empty_in_s(
    programme: IslandProgramme, level: float, path: Sequence[tuple[float, float]]
) -> float | None:
    """The time until the batteries are empty, or None if they last.

    `path` is each stage's duration and rise.
    """
    elapsed_s = 0.0
    for duration_s, rise in path:
        if level + rise * duration_s < 0:
            return elapsed_s + level / -rise
        level = min(level + rise * duration_s, programme.levels - 1)
        elapsed_s += duration_s
    return None


def _gain(path: Sequence[tuple[float, float]], within_s: float) -> float:
    """The levels of charge that are gained along the path within this time."""
    gain = 0.0
    for duration_s, rise in path:
        gain += rise * min(duration_s, within_s)
        within_s -= min(duration_s, within_s)
    return gain


def _in_words(duration_s: float) -> str:
    return f"{duration_s / 60:.0f} min" if duration_s < 5400 else f"{duration_s / 3600:.1f} h"

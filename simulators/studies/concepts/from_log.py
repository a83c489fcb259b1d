"""A ship's log as the mission of a concept study: its load-duration curve, in steps of equal time."""

from typing import NamedTuple

import numpy as np

from ems.plant.plant import Plant
from ems.schema import InputError
from simulators.log_voyage import Profile
from simulators.studies.concepts.case import MOST_UNITS, ConceptStudy, Segment


class LoggedMission(NamedTuple):
    segments: list[Segment]
    peak: Segment
    """The highest row. Each plant must be able to carry it, though the segments' means are lower."""
    notes: list[str]


def like_the_plant(plant: Plant, name: str, seed: int) -> ConceptStudy:
    """The study for a log with no study file: a set more or fewer than the plant has, and about its power."""
    sets = min(len(plant.gensets), MOST_UNITS)
    units = max(sets - 1, 1), min(sets + 1, MOST_UNITS)
    return ConceptStudy(format=1, name=name, seed=seed, units=units, tolerance=0.1)


def mission_of(log: Profile, case: ConceptStudy, plant: Plant) -> LoggedMission:
    """The segments have the log's hours and its energy.

    They are equally long, since the quality of service weighs a segment by the inverse square of its hours.
    """
    loaded = log.load_kw > 0
    if not loaded.any():
        raise InputError("has no load above zero; name the load with --load-column")
    order = np.argsort(log.load_kw[loaded])
    kw = log.load_kw[loaded][order]
    hours = log.duration_s[loaded][order] / 3600
    total_h = float(hours.sum())
    segment_h = total_h / case.log_segments
    edges_h = np.linspace(0, total_h, case.log_segments + 1)
    edges_kwh = np.interp(edges_h, np.append(0, np.cumsum(hours)), np.append(0, np.cumsum(kw * hours)))
    vital = _vital_fraction(plant)

    def segment(name: str, load_kw: float) -> Segment:
        return Segment(
            name=name,
            duration_h=segment_h,
            vital_kw=vital * load_kw,
            non_vital_kw=(1 - vital) * load_kw,
            power_factor=case.log_power_factor,
        )

    percents = 100 * edges_h / total_h
    segments = [
        segment(f"{low:.0f}-{high:.0f} %", kwh / segment_h)
        for low, high, kwh in zip(percents, percents[1:], np.diff(edges_kwh).tolist(), strict=False)
    ]
    notes = [
        f"sorted its load into {case.log_segments} segments of equal time, "
        f"with {100 * vital:.0f} % of it vital and a power factor of {case.log_power_factor:g}",
        f"held each plant to its peak of {kw[-1]:,.0f} kW",
    ]
    if idle_h := log.duration_s[~loaded].sum() / 3600:
        notes.append(f"left out {idle_h:,.3g} h with no load")
    if case.segments:
        notes.append("took it in place of the study file's segments")
    return LoggedMission(segments, segment("the log's peak", float(kw[-1])), notes)


def _vital_fraction(plant: Plant) -> float:
    typical_kw = sum(sum(zone.load_kw.as_list()) for zone in plant.zones)
    if not typical_kw:
        return plant.vital_fraction
    return sum(zone.load_kw.vital for zone in plant.zones) / typical_kw

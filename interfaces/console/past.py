"""What the page shows of the history, in words and with units."""

from typing import Any

from ems.plant.grid import Grid
from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import check_telemetry
from interfaces.console import mimic, view
from interfaces.daemon.questions import DaemonAnswer
from interfaces.history.days import About
from interfaces.history.totals import PERIODS, by_period, in_words
from interfaces.mqtt.systems import check_setpoints
from interfaces.watch.events import scene_in_words
from interfaces.watch.scene import Scene


def span(answer: DaemonAnswer) -> dict[str, Any]:
    """A step that has no record is a gap in the lines."""
    samples: list[list[float | None]] = []
    expected = None
    for time, trend, sums in answer.trends:
        if expected is not None and time > expected:
            samples.append([expected, *[None] * (len(trend) + 1)])
        fuel_kg_per_h = 3600 * sums.fuel_kg / sums.counted_s if sums.counted_s else None
        samples += [[edge, *trend, fuel_kg_per_h] for edge in (time, time + answer.step_s)]
        expected = time + answer.step_s
    events = [[one.time.timestamp(), f"{one.time:%m-%d %H:%M:%S}", one.with_user] for one in answer.events]
    more = [f"Only the latest {len(events)} events are listed."] if answer.has_more_events else []
    return {"samples": samples, "events": events, "notes": [*answer.notes, *more]}


def moment(grid: Grid, answer: DaemonAnswer) -> dict[str, Any]:
    scene = answer.scene
    if scene is None:
        return {"time": "", "parts": {}, "gauges": {}, "lines": ["Nothing was recorded then.", *answer.notes]}
    lines = scene_in_words(scene)
    if not _fits(scene, grid.plant):
        lines.append("The plant file was another then, so the plant is not drawn.")
        scene = Scene(time=scene.time)
    return {
        "time": f"{scene.time:%Y-%m-%d %H:%M:%S} UTC",
        **view.diagram(mimic.parts(grid, scene)),
        "lines": lines,
    }


def _fits(scene: Scene, plant: Plant) -> bool:
    try:
        for telemetry in (scene.pms, scene.pcs, scene.bms):
            if telemetry:
                check_telemetry(telemetry, plant, ())
        if scene.setpoints:
            check_setpoints(scene.setpoints, plant)
    except InputError:
        return False
    return True


def totals(plant: Plant, answer: DaemonAnswer) -> dict[str, Any]:
    """For each kind of period, the latest first."""
    about = About(plant.name, plant.currency, plant.has_prices)
    tables = {}
    for period in PERIODS:
        columns, rows = in_words(about, period, by_period(answer.days, period))
        tables[period] = {"columns": columns, "rows": rows[::-1]}
    return tables

"""The trace of a simulation: a CSV row for each step."""

import csv
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from ems.plant.plant import Plant
from interfaces.mistakes import Mistake
from simulators.ship.ship import Ship


def traced(steps: Iterator[Ship], path: Path, plant: Plant, epoch: datetime) -> Iterator[Ship]:
    """Write each step as it passes."""
    header = ["time", "load_kw", "unserved_kw", *(f"{name}_kw" for name in plant.index)]
    header += [f"{battery.id}_soc" for battery in plant.batteries]
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(f"'{name}" if name[0] in "=+-@" else name for name in header)  # not a formula
            for ship in steps:
                time = (epoch + timedelta(seconds=ship.conditions.now_s)).isoformat().replace("+00:00", "Z")
                powers = (ship.load_kw, ship.unserved_kw, *ship.point["kw"].tolist())
                writer.writerow(
                    [time, *(round(kw, 6) + 0.0 for kw in powers), *(round(s, 9) for s in ship.socs)]
                )
                yield ship
    except OSError as error:
        raise Mistake(f"{path}: cannot be written: {error.strerror}") from None

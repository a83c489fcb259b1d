"""Where everything stands in a single-line diagram.

Buses lie on one rail, with sources above and loads below. Where zones can be switched between buses there
are two rails, like port and starboard, with the zones between them and the units outside.
"""

from itertools import zip_longest
from typing import NamedTuple

from ems.plant.components.battery import Battery
from ems.plant.components.engine import Engine
from ems.plant.components.shaft_machine import Machine
from ems.plant.components.shore import Shore
from ems.plant.components.unit import Unit
from ems.plant.grid import Grid
from ems.plant.plant import GROUPS, KINDS, Plant

WIDTH, HEIGHT = 104, 54
"""Of a box."""
SLOT, PAD, GAP, DROP, LANE = 112, 16, 30, 40, 20


class Box(NamedTuple):
    key: str
    """Its kind and id, such as `unit:dg1`."""
    kind: str
    name: str
    detail: str
    buses: tuple[int, ...] = ()
    train: str | None = None
    """The shaft that it is on."""


class Span(NamedTuple):
    left: float
    right: float
    y: float
    column: int


def rating(unit: Unit) -> str:
    if isinstance(unit, Battery):
        return f"{unit.capacity_kwh:,.0f} kWh"
    return f"{unit.max_kw if isinstance(unit, Shore) else getattr(unit, 'rated_kw', 0):,.0f} kW"


def kinds(plant: Plant) -> dict[str, str]:
    return {unit.id: KINDS[group] for group in GROUPS for unit in getattr(plant, group)}


class Layout:
    def __init__(self, plant: Plant) -> None:
        self.grid = grid = Grid(plant)
        rails = _rails(grid)
        sources, trains, zones = _boxes(grid)
        is_double = bool(rails[1])
        self.lanes = {
            tie.id: n for n, tie in enumerate(tie for tie in plant.ties if _skips(grid, rails, tie.buses))
        }
        """The ties that pass another bus on their rail."""
        inner = DROP + LANE * len(self.lanes) + 6
        top_y = 4 + HEIGHT / 2
        upper_y = top_y + HEIGHT / 2 + DROP
        middle_y = upper_y + inner + HEIGHT / 2
        lower_y = middle_y + HEIGHT / 2 + inner
        self.middle_y, bottom_y = middle_y, lower_y + DROP + HEIGHT / 2
        self.height = (bottom_y if is_double else middle_y) + HEIGHT / 2 + 4
        self.places: dict[Box, tuple[float, float]] = {}
        self.spans: dict[int, Span] = {}
        left = 4.0
        for column, (upper, lower) in enumerate(zip_longest(*rails, fillvalue=-1)):
            rows = {top_y: sources[upper], middle_y: zones[upper] + zones[lower], bottom_y: sources[lower]}
            rows[top_y if is_double else middle_y] = rows[top_y if is_double else middle_y] + trains[upper]
            rows[bottom_y] = rows[bottom_y] + trains[lower]
            width = SLOT * max(1, *map(len, rows.values())) + 2 * PAD * (len(grid.buses) > 1)
            for y, boxes in rows.items():
                for n, box in enumerate(boxes):
                    self.places[box] = left + width / 2 + SLOT * (n - (len(boxes) - 1) / 2), y
            for bus, y in ((upper, upper_y), (lower, lower_y)):
                if bus >= 0:
                    self.spans[bus] = Span(left, left + width, y, column)
            left += width + GAP
        self.width = left - GAP + 4


def _rails(grid: Grid) -> tuple[list[int], list[int]]:
    """A zone's two buses go on opposite rails, and tied buses on the same, as far as that can be."""
    pairs = [feeds for feeds in grid.feeds if len(feeds) == 2]
    if not pairs:
        return list(range(len(grid.buses))), []
    rail: dict[int, int] = {}
    for first in range(len(grid.buses)):
        rail.setdefault(first, 0)
        for _ in pairs:
            for a, b in (*pairs, *(pair[::-1] for pair in pairs)):
                if a in rail:
                    rail.setdefault(b, 1 - rail[a])
    return [bus for bus in sorted(rail) if not rail[bus]], [bus for bus in sorted(rail) if rail[bus]]


def _skips(grid: Grid, rails: tuple[list[int], list[int]], names: tuple[str, str]) -> bool:
    a, b = map(grid.buses.index, names)
    return any(a in rail and b in rail and abs(rail.index(a) - rail.index(b)) > 1 for rail in rails)


def _boxes(grid: Grid) -> tuple[list[list[Box]], list[list[Box]], list[list[Box]]]:
    """Sources, shaft lines and zones, each by bus. A last list, for no bus, stays empty."""
    plant, kind = grid.plant, kinds(grid.plant)
    sources, trains, zones = ([list[Box]() for _ in range(len(grid.buses) + 1)] for _ in range(3))
    lines: dict[str, list[Box]] = {shaft.id: [] for shaft in plant.shafts}
    for unit, bus in zip(plant.units, grid.unit_buses, strict=True):
        box = Box(
            f"unit:{unit.id}",
            kind[unit.id],
            unit.id,
            rating(unit),
            () if isinstance(unit, Engine) else (bus,),
        )
        if isinstance(unit, Engine | Machine):
            lines[unit.shaft].append(box._replace(train=unit.shaft))
        else:
            sources[bus].append(box)
    for name, line in lines.items():
        bus = next((box.buses[0] for box in line if box.buses), 0)
        trains[bus] += [*line, Box(f"shaft:{name}", "shaft", name, "", train=name)]
    for zone, feeds in zip(grid.zones, grid.feeds, strict=True):
        typical = f"{sum(zone.load_kw.as_list()):,.0f} kW" if plant.zones else ""
        zones[feeds[0]].append(
            Box(f"zone:{zone.id}", "load", zone.id if plant.zones else "auxiliary", typical, feeds)
        )
    return sources, trains, zones

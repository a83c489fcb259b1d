"""Where everything stands in a single-line diagram.

Buses lie on one rail, with sources above and loads below. Where zones can be switched between buses there
are two rails, like port and starboard, with the zones between them and the units outside.
"""

from collections import defaultdict
from itertools import count, zip_longest
from typing import NamedTuple

from ems.plant.capabilities import Capabilities
from ems.plant.grid import Grid
from ems.plant.network import Tie
from ems.plant.plant import Plant
from interfaces.units import rating

WIDTH = 104
HEIGHT = 54
"""Of a box."""
SLOT = 112
"""From the centre of a box to that of the next in its row."""
PAD = 16
"""How far a bus reaches beyond its boxes."""
GAP = 44
"""Between two buses on a rail."""
DROP = 40
"""From a box to its bus."""
LANE = 66
"""Between ties that run side by side. A tie's label fits in it."""
NO_BUS = -1
"""Fills up the shorter rail."""


class Box(NamedTuple):
    key: str
    """Its kind and id, such as `unit:dg1`."""
    kind: str
    name: str
    detail: str
    buses: tuple[int, ...] = ()
    shaft: str | None = None
    """The shaft that it is on."""
    corner_radius: int = 0


BoxesByBus = defaultdict[int, list[Box]]


class BusBar(NamedTuple):
    left: float
    right: float
    y: float


class DiagramLayout:
    def __init__(self, plant: Plant) -> None:
        self.grid = grid = Grid(plant)
        rails = _rails(grid)
        sources = _sources(grid)
        shaft_lines = _shaft_lines(grid)
        zones = _zones(grid)
        is_double = bool(rails[1])
        self.lanes = _lanes(grid, rails)
        """For each tie between two buses of one rail. Lane 0 is the rail itself."""
        across = _ties_across(grid, rails)
        upper_room, lower_room = (_room_inside(grid, rail, self.lanes) for rail in rails)
        top_y = 4 + HEIGHT / 2
        upper_y = top_y + HEIGHT / 2 + DROP
        middle_y = upper_y + upper_room + HEIGHT / 2
        lower_y = middle_y + HEIGHT / 2 + lower_room
        self.middle_y = middle_y
        bottom_y = lower_y + DROP + HEIGHT / 2
        self.height = (bottom_y if is_double else middle_y) + HEIGHT / 2 + 4
        self.places: dict[Box, tuple[float, float]] = {}
        self.spans: dict[int, BusBar] = {}
        self.crossings: dict[str, float] = {}
        """The x of each tie between the rails."""
        left = 4.0
        for column, (upper, lower) in enumerate(zip_longest(*rails, fillvalue=NO_BUS)):
            rows = {
                top_y: list(sources[upper]),
                middle_y: zones[upper] + zones[lower],
                bottom_y: sources[lower] + shaft_lines[lower],
            }
            rows[top_y if is_double else middle_y] += shaft_lines[upper]
            at = 0 if column == 0 else len(rows[middle_y])
            rows[middle_y][at:at] = across[column]
            width = SLOT * max(1, *map(len, rows.values()))
            if len(grid.buses) > 1:
                width += 2 * PAD
            for y, boxes in rows.items():
                for n, box in enumerate(boxes):
                    x = left + width / 2 + SLOT * (n - (len(boxes) - 1) / 2)
                    if box.kind == "tie":
                        self.crossings[box.name] = x
                    else:
                        self.places[box] = x, y
            for bus, y in ((upper, upper_y), (lower, lower_y)):
                if bus != NO_BUS:
                    self.spans[bus] = BusBar(left, left + width, y)
            left += width + GAP
        self.width = left - GAP + 4

    def ends(self, tie: Tie) -> tuple[BusBar, BusBar]:
        first, second = (self.spans[self.grid.buses.index(name)] for name in tie.buses)
        return first, second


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


def _lanes(grid: Grid, rails: tuple[list[int], list[int]]) -> dict[str, int]:
    """Each tie takes the first lane that is free in every gap that it passes. The shortest choose first."""
    passed: dict[str, set[int]] = {}
    """The gaps, each by the bus that it follows."""
    for tie in grid.plant.ties:
        ends = {grid.buses.index(name) for name in tie.buses}
        for rail in rails:
            if ends <= set(rail):
                first, last = sorted(map(rail.index, ends))
                passed[tie.id] = set(rail[first:last])
    lanes: dict[str, int] = {}
    for name, gaps in sorted(passed.items(), key=lambda pair: len(pair[1])):
        taken = {lane for other, lane in lanes.items() if passed[other] & gaps}
        lanes[name] = next(lane for lane in count(int(len(gaps) > 1)) if lane not in taken)
    return lanes


def _room_inside(grid: Grid, rail: list[int], lanes: dict[str, int]) -> float:
    """From a rail to the middle row. The last label's gauge may reach down between the boxes."""
    on_rail = [tie for tie in grid.plant.ties if tie.id in lanes and grid.buses.index(tie.buses[0]) in rail]
    return max((LANE * (lanes[tie.id] + 1) - 10 for tie in on_rail), default=DROP + 6)


def _ties_across(grid: Grid, rails: tuple[list[int], list[int]]) -> defaultdict[int, list[Box]]:
    """By column, the room in the middle row for the label of each tie between the rails."""
    boxes: defaultdict[int, list[Box]] = defaultdict(list)
    for tie in grid.plant.ties:
        upper = [rails[0].index(bus) for bus in map(grid.buses.index, tie.buses) if bus in rails[0]]
        if len(upper) == 1:
            boxes[upper[0]].append(Box(f"tie:{tie.id}", "tie", tie.id, ""))
    return boxes


def _corner_radius(able: Capabilities) -> int:
    """A unit that is started, or that turns with a shaft, has round corners. Any other is square."""
    return 14 if able.starts or able.shaft else 0


def _unit_box(grid: Grid, place: int) -> Box:
    unit = grid.plant.units[place]
    able = grid.plant.capabilities[place]
    buses = (grid.unit_buses[place],) if able.on_bus else ()
    return Box(f"unit:{unit.id}", unit.kind, unit.id, rating(able), buses, able.shaft, _corner_radius(able))


def _sources(grid: Grid) -> BoxesByBus:
    boxes: BoxesByBus = defaultdict(list)
    for place in grid.plant.where(lambda able: able.shaft is None):
        boxes[grid.unit_buses[place]].append(_unit_box(grid, place))
    return boxes


def _shaft_lines(grid: Grid) -> BoxesByBus:
    """Each shaft follows its units, at the bus of the first that is wired to one."""
    boxes: BoxesByBus = defaultdict(list)
    on_shafts = [_unit_box(grid, place) for place in grid.plant.where(lambda able: able.shaft)]
    for shaft in grid.plant.shafts:
        line = [box for box in on_shafts if box.shaft == shaft.id]
        bus = next((box.buses[0] for box in line if box.buses), 0)
        propeller = Box(f"shaft:{shaft.id}", "shaft", shaft.id, "", shaft=shaft.id, corner_radius=HEIGHT // 2)
        boxes[bus] += [*line, propeller]
    return boxes


def _zones(grid: Grid) -> BoxesByBus:
    boxes: BoxesByBus = defaultdict(list)
    for zone, feeds in zip(grid.zones, grid.feeds, strict=True):
        box = Box(f"zone:{zone.id}", "load", "auxiliary", "", feeds)
        if grid.plant.zones:
            box = box._replace(name=zone.id, detail=f"{sum(zone.load_kw.as_list()):,.0f} kW")
        boxes[feeds[0]].append(box)
    return boxes

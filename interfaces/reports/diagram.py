"""A plant's single-line diagram as SVG. Each part has a `data-key`, by which the console updates it."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from html import escape
from itertools import count, groupby, takewhile, zip_longest
from typing import NamedTuple

from ems.plant.capabilities import Capabilities
from ems.plant.grid import Grid
from ems.plant.network import Tie
from ems.plant.plant import Plant
from interfaces import ties
from interfaces.units import rating

# Where everything stands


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
        shaft_lines = _place_shaft_lines(grid)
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


def _place_shaft_lines(grid: Grid) -> BoxesByBus:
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


# The SVG elements


Point = tuple[float, float]
LONGEST_NAME = 12


def short_names(names: Iterable[str], most: int = LONGEST_NAME) -> dict[str, str]:
    """By name: at most so many characters, which no other has. What sets a name apart is kept."""
    short = {name: _cut(name, most) for name in names}
    for head, sharers in Counter(short.values()).items():
        alike = [name for name, one in short.items() if one == head and len(name) > most]
        if sharers > 1:
            short |= {name: _by_difference(name, alike, most) for name in alike}
    taken = Counter(short.values())
    for number, (name, one) in enumerate(short.items(), start=1):
        if taken[one] > 1 and one != name:
            short[name] = f"{one[: most - len(str(number)) - 1]}#{number}"
    return short


def _cut(words: str, most: int) -> str:
    return words if len(words) <= most else words[: most - 1] + "…"


def _by_difference(name: str, alike: list[str], most: int) -> str:
    """The words in which it differs from the others, after as much of its beginning as fits."""
    words = [re.findall(r"\d+|[^\W\d_]+|.", one) for one in alike]
    own = words[alike.index(name)]
    first = _in_common(words)
    last = len(own) - _in_common([one[first:][::-1] for one in words])
    core = "".join(own[first:last]).strip(" _-") or own[-1]
    if len(core) > most:
        return f"{core[: (most - 1) // 2]}…{core[-(most // 2) :]}"
    room = most - len(core) - 2  # the dots are as wide as two letters
    return f"{name[:room]}…{core}" if room > 1 else core


def _in_common(lists: list[list[str]]) -> int:
    """How many items they all begin with."""
    return len(list(takewhile(lambda items: len(set(items)) == 1, zip(*lists, strict=False))))


def group(key: str, kind: str, *parts: str) -> str:
    return f'<g data-key="{escape(key)}" class="{kind}">{"".join(parts)}</g>'


def line(*points: Point) -> str:
    return f'<polyline points="{" ".join(f"{x:.0f},{y:.0f}" for x, y in points)}"/>'


def text(x: float, y: float, words: str, kind: str, anchor: str = "middle", most: int = LONGEST_NAME) -> str:
    shown = _cut(words, most)
    return f'<text class="{kind}" x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(shown)}</text>'


def breaker(x: float, y: float) -> str:
    return f'<rect class="breaker" x="{x - 5:.0f}" y="{y - 5:.0f}" width="10" height="10"/>'


def arrow(x: float, y: float, right: int, down: int) -> str:
    """One of `right` and `down` is 1 or -1, and the other is 0."""
    corners = [(x - 5 * right + side * down, y - 5 * down + side * right) for side in (-6, 6)]
    corners.append((x + 5 * right, y + 5 * down))
    return f'<path class="arrow" d="M{"L".join(f"{a:.0f},{b:.0f}" for a, b in corners)}z"/>'


# The drawing


LONGEST_BUS_NAME = 8
STUB = 62
"""How far from the end of its bus a tie leaves it: clear of the labels in the gap, and of the feeders."""


def svg(plant: Plant) -> str:
    layout = DiagramLayout(plant)
    boxes = short_names(box.name for box in layout.places)
    buses = short_names(layout.grid.buses, LONGEST_BUS_NAME)
    tie_names = short_names(tie.id for tie in plant.ties)
    parts = [
        *_draw_shaft_lines(layout),
        *(_feeder(layout, box, bus) for box in layout.places for bus in box.buses),
        *(_tie(layout, tie, tie_names[tie.id]) for tie in plant.ties),
        *(_bus(layout, bus, buses[layout.grid.buses[bus]]) for bus in layout.spans),
        *(_box(box, boxes[box.name], *place) for box, place in layout.places.items()),
    ]
    size = f'viewBox="0 0 {layout.width:.0f} {layout.height:.0f}" width="{layout.width:.0f}"'
    return f'<svg class="diagram" role="group" aria-label="Single-line diagram" {size}>{"".join(parts)}</svg>'


def _box(box: Box, short_name: str, x: float, y: float) -> str:
    frame = f'x="{x - WIDTH / 2:.0f}" y="{y - HEIGHT / 2:.0f}" width="{WIDTH}" height="{HEIGHT}"'
    title = f"{box.kind} {escape(box.name)}"
    if box.detail:
        title += f", {box.detail}"
    return group(
        box.key,
        "box",
        f"<title>{title}</title>",
        f'<rect {frame} rx="{box.corner_radius}"/>',
        text(x, y - 11, short_name, "name"),
        text(x, y + 5, box.detail, "value"),
        text(x, y + 20, box.kind, "state"),
    )


def _bus(layout: DiagramLayout, bus: int, short_name: str) -> str:
    left, right, y = layout.spans[bus]
    name = layout.grid.buses[bus]
    label_y = y - 8 if y < layout.middle_y else y + 18
    return group(
        f"bus:{name}",
        "bus",
        f"<title>bus {escape(name)}</title>",
        line((left, y), (right, y)),
        text(left, label_y, short_name if layout.grid.plant.buses else "bus", "name", "start"),
        text(right, label_y, "", "state", "end"),
    )


def _feeder(layout: DiagramLayout, box: Box, bus: int) -> str:
    """From a box to a bus, with a breaker, and an arrow that points at the bus."""
    x, y = layout.places[box]
    left, right, bus_y = layout.spans[bus]
    way = 1 if bus_y > y else -1
    reach_x = min(max(x, left + PAD + 8), right - PAD - 8)
    edge_y = y + way * HEIGHT / 2
    bend_y = edge_y + way * 30
    return group(
        f"feeder:{bus}:{box.key}",
        "wire" if bus == box.buses[0] else "wire open",
        line((x, edge_y), (x, bend_y), (reach_x, bend_y), (reach_x, bus_y)),
        breaker(x, edge_y + way * 9),
        arrow(x, edge_y + way * 23, 0, way),
    )


def _draw_shaft_lines(layout: DiagramLayout) -> list[str]:
    lines = groupby(layout.places, key=lambda box: box.shaft)
    return [
        f'<g class="shaft">{line(*(layout.places[box] for box in boxes))}</g>'
        for name, boxes in lines
        if name
    ]


def _tie(layout: DiagramLayout, tie: Tie, short_name: str) -> str:
    """Its arrow points from its first bus to its second."""
    title = [f"tie {tie.id}", " to ".join(tie.buses), ties.rating(tie), ties.full_load_loss(tie)]
    return group(
        f"tie:{tie.id}",
        "tie" if tie.closed else "tie open",
        f"<title>{escape(', '.join(filter(None, title)))}</title>",
        *(_across_rails if tie.id in layout.crossings else _along_rail)(layout, tie, short_name),
    )


def _along_rail(layout: DiagramLayout, tie: Tie, short_name: str) -> list[str]:
    """The breaker and the label are in the gap that follows the left bus."""
    start, end = layout.ends(tie)
    left, right = sorted((start, end))
    inward = 1 if left.y < layout.middle_y else -1
    y = left.y + inward * LANE * layout.lanes[tie.id]
    start_x = left.right - STUB
    end_x = right.left + STUB
    x = left.right + GAP / 2
    return [
        line((start_x, left.y), (start_x, y), (end_x, y), (end_x, left.y)),
        breaker(x - 8, y),
        arrow(x + 9, y, 1 if start == left else -1, 0),
        _tie_label(tie, short_name, x, y + inward * (LANE / 2 - 2)),
    ]


def _across_rails(layout: DiagramLayout, tie: Tie, short_name: str) -> list[str]:
    """The label stands in the wire, in the middle row."""
    start, end = layout.ends(tie)
    upper, lower = sorted((start, end), key=lambda span: span.y)
    x = layout.crossings[tie.id]
    y = layout.middle_y
    wires = []
    for span, way in ((upper, -1), (lower, 1)):
        reach_x = min(max(x, span.left + STUB), span.right - STUB)
        bend_y = y + way * (HEIGHT / 2 + 24)
        wires.append(line((x, y + way * HEIGHT / 2), (x, bend_y), (reach_x, bend_y), (reach_x, span.y)))
    return [
        *wires,
        breaker(x, y - HEIGHT / 2 - 12),
        arrow(x, y + HEIGHT / 2 + 12, 0, 1 if start == upper else -1),
        _tie_label(tie, short_name, x, y),
    ]


def _tie_label(tie: Tie, short_name: str, x: float, y: float) -> str:
    """Its name, rating and loss. The console writes the flow and the limit there, and fills the gauge."""
    bar = f'x1="{x - 32:.0f}" x2="{x + 32:.0f}" y1="{y + 21:.0f}" y2="{y + 21:.0f}" pathLength="1"'
    return "".join(
        [
            text(x, y - 12, short_name, "name"),
            text(x, y + 2, ties.rating(tie), "value"),
            text(x, y + 15, ties.full_load_loss(tie), "state", most=16),
            f'<line class="gauge" {bar}/><line class="gauge level" {bar}/>',
        ]
    )

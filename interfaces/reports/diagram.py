"""A plant's single-line diagram as SVG. Each part has a `data-key`, by which the console updates it."""

from html import escape
from itertools import groupby
from typing import NamedTuple

from ems.plant.network import Tie
from ems.plant.plant import Plant
from interfaces.reports.layout import HEIGHT, LANE, PAD, WIDTH, Box, Layout, Span

Point = tuple[float, float]
LONGEST_NAME = 12


def svg(plant: Plant) -> str:
    layout = Layout(plant)
    parts = [
        *_shaft_lines(layout),
        *(_feeder(layout, box, bus) for box in layout.places for bus in box.buses),
        *(_tie(layout, tie) for tie in plant.ties),
        *(_bus(layout, bus) for bus in layout.spans),
        *(_box(box, *place) for box, place in layout.places.items()),
    ]
    size = f'viewBox="0 0 {layout.width:.0f} {layout.height:.0f}" width="{layout.width:.0f}"'
    return f'<svg class="diagram" role="group" aria-label="Single-line diagram" {size}>{"".join(parts)}</svg>'


def _group(key: str, kind: str, *parts: str) -> str:
    return f'<g data-key="{escape(key)}" class="{kind}">{"".join(parts)}</g>'


def _line(*points: Point) -> str:
    return f'<polyline points="{" ".join(f"{x:.0f},{y:.0f}" for x, y in points)}"/>'


def _text(x: float, y: float, text: str, kind: str, anchor: str = "middle", most: int = LONGEST_NAME) -> str:
    shown = text if len(text) <= most else text[: most - 1] + "…"
    return f'<text class="{kind}" x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(shown)}</text>'


def _breaker(x: float, y: float) -> str:
    return f'<rect class="breaker" x="{x - 5:.0f}" y="{y - 5:.0f}" width="10" height="10"/>'


def _box(box: Box, x: float, y: float) -> str:
    frame = f'x="{x - WIDTH / 2:.0f}" y="{y - HEIGHT / 2:.0f}" width="{WIDTH}" height="{HEIGHT}"'
    title = f"{box.kind} {escape(box.name)}"
    if box.detail:
        title += f", {box.detail}"
    return _group(
        box.key,
        "box",
        f"<title>{title}</title>",
        f'<rect {frame} rx="{box.corner_radius}"/>',
        _text(x, y - 11, box.name, "name"),
        _text(x, y + 5, box.detail, "value"),
        _text(x, y + 20, box.kind, "state"),
    )


def _bus(layout: Layout, bus: int) -> str:
    left, right, y, _ = layout.spans[bus]
    name = layout.grid.buses[bus]
    label_y = y - 8 if y < layout.middle_y else y + 18
    return _group(
        f"bus:{name}",
        "bus",
        f"<title>bus {escape(name)}</title>",
        _line((left, y), (right, y)),
        _text(left, label_y, name if layout.grid.plant.buses else "bus", "name", "start", 6),
        _text(right, label_y, "", "state", "end"),
    )


def _feeder(layout: Layout, box: Box, bus: int) -> str:
    """From a box to a bus, with a breaker, and an arrow that points at the bus."""
    x, y = layout.places[box]
    left, right, bus_y, _ = layout.spans[bus]
    way = 1 if bus_y > y else -1
    reach_x = min(max(x, left + PAD + 8), right - PAD - 8)
    edge_y = y + way * HEIGHT / 2
    bend_y = edge_y + way * 30
    arrow_y = edge_y + way * 23
    arrow = f'<path class="arrow" d="M{x - 6:.0f},{arrow_y - way * 5:.0f}h12l-6,{way * 10}z"/>'
    return _group(
        f"feeder:{bus}:{box.key}",
        "wire" if bus == box.buses[0] else "wire open",
        _line((x, edge_y), (x, bend_y), (reach_x, bend_y), (reach_x, bus_y)),
        _breaker(x, edge_y + way * 9),
        arrow,
    )


def _shaft_lines(layout: Layout) -> list[str]:
    lines = groupby(layout.places, key=lambda box: box.shaft)
    return [
        f'<g class="shaft">{_line(*(layout.places[box] for box in boxes))}</g>'
        for name, boxes in lines
        if name
    ]


class _Route(NamedTuple):
    points: list[Point]
    breaker: Point
    label: str


def _tie(layout: Layout, tie: Tie) -> str:
    first, second = sorted(layout.spans[layout.grid.buses.index(name)] for name in tie.buses)
    inward = 1 if first.y < layout.middle_y else -1
    if first.y == second.y:
        route = _along_rail(tie, first, second, inward, layout.lanes.get(tie.id))
    else:
        route = _across_rails(tie, first, second, inward)
    return _group(
        f"tie:{tie.id}",
        "wire" if tie.closed else "wire open",
        f"<title>tie {escape(tie.id)}</title>",
        _line(*route.points),
        _breaker(*route.breaker),
        route.label,
    )


def _along_rail(tie: Tie, first: Span, second: Span, inward: int, lane: int | None) -> _Route:
    y = first.y
    if lane is not None:
        y += inward * (LANE * (lane + 1) + 4)
    start_x = first.right - 10
    end_x = second.left + 10
    breaker_x = first.right + 15
    points = [(start_x, first.y), (start_x, y), (end_x, y), (end_x, first.y)]
    return _Route(points, (breaker_x, y), _text(breaker_x, y + 4 + inward * 14, tie.id, "state", most=8))


def _across_rails(tie: Tie, first: Span, second: Span, inward: int) -> _Route:
    x = first.left + 5 if second.column == 0 else first.right - 5
    far_x = min(max(x, second.left + 5), second.right - 5)
    bend_y = second.y - inward * 12
    breaker_y = first.y + inward * 24
    if x < first.left + PAD:
        label = _text(x + 9, breaker_y + 4, tie.id, "state", "start", most=7)
    else:
        label = _text(x - 9, breaker_y + 4, tie.id, "state", "end", most=7)
    return _Route([(x, first.y), (x, bend_y), (far_x, bend_y), (far_x, second.y)], (x, breaker_y), label)

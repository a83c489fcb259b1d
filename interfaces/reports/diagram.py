"""A plant's single-line diagram as SVG. Each part has a `data-key`, by which the console updates it."""

from html import escape
from itertools import groupby

from ems.plant.network import Tie
from ems.plant.plant import Plant
from interfaces.reports.layout import HEIGHT, LANE, PAD, WIDTH, Box, Layout

Point = tuple[float, float]
LONGEST_NAME = 12
_CORNERS = {"genset": 14, "engine": 14, "machine": 14, "shaft": 27}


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
    return _group(
        box.key,
        "box",
        f"<title>{box.kind} {escape(box.name)}{', ' * bool(box.detail)}{box.detail}</title>",
        f'<rect {frame} rx="{_CORNERS.get(box.kind, 0)}"/>',
        _text(x, y - 11, box.name, "name"),
        _text(x, y + 5, box.detail, "value"),
        _text(x, y + 20, box.kind, "state"),
    )


def _bus(layout: Layout, bus: int) -> str:
    (left, right, y, _), name = layout.spans[bus], layout.grid.buses[bus]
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
    (x, y), (left, right, bus_y, _) = layout.places[box], layout.spans[bus]
    way = 1 if bus_y > y else -1
    reach_x, edge_y = min(max(x, left + PAD + 8), right - PAD - 8), y + way * HEIGHT / 2
    bend_y, arrow_y = edge_y + way * 30, edge_y + way * 23
    arrow = f'<path class="arrow" d="M{x - 6:.0f},{arrow_y - way * 5:.0f}h12l-6,{way * 10}z"/>'
    return _group(
        f"feeder:{bus}:{box.key}",
        "wire" if bus == box.buses[0] else "wire open",
        _line((x, edge_y), (x, bend_y), (reach_x, bend_y), (reach_x, bus_y)),
        _breaker(x, edge_y + way * 9),
        arrow,
    )


def _shaft_lines(layout: Layout) -> list[str]:
    trains = groupby(layout.places, key=lambda box: box.train)
    return [
        f'<g class="shaft">{_line(*(layout.places[box] for box in boxes))}</g>'
        for name, boxes in trains
        if name
    ]


def _tie(layout: Layout, tie: Tie) -> str:
    first, second = sorted(layout.spans[layout.grid.buses.index(name)] for name in tie.buses)
    inward = 1 if first.y < layout.middle_y else -1
    if first.y != second.y:
        x = first.left + 5 if second.column == 0 else first.right - 5
        far_x, bend_y = min(max(x, second.left + 5), second.right - 5), second.y - inward * 12
        points = [(x, first.y), (x, bend_y), (far_x, bend_y), (far_x, second.y)]
        y, at_left = first.y + inward * 24, x < first.left + PAD
        label = _text(x + (9 if at_left else -9), y + 4, tie.id, "state", "start" if at_left else "end", 7)
    else:
        y = first.y + inward * (LANE * (layout.lanes[tie.id] + 1) + 4 if tie.id in layout.lanes else 0)
        ends = first.right - 10, second.left + 10
        points, x = [(ends[0], first.y), (ends[0], y), (ends[1], y), (ends[1], first.y)], first.right + 15
        label = _text(x, y + 4 + inward * 14, tie.id, "state", most=8)
    title = f"<title>tie {escape(tie.id)}</title>"
    return _group(
        f"tie:{tie.id}", "wire" if tie.closed else "wire open", title, _line(*points), _breaker(x, y), label
    )

"""A plant's single-line diagram as SVG. Each part has a `data-key`, by which the console updates it."""

from html import escape
from itertools import groupby

from ems.plant.network import Tie
from ems.plant.plant import Plant
from interfaces import ties
from interfaces.reports.layout import GAP, HEIGHT, LANE, PAD, WIDTH, Box, DiagramLayout
from interfaces.reports.shapes import arrow, breaker, group, line, short_names, text

LONGEST_BUS_NAME = 8
STUB = 62
"""How far from the end of its bus a tie leaves it: clear of the labels in the gap, and of the feeders."""


def svg(plant: Plant) -> str:
    layout = DiagramLayout(plant)
    boxes = short_names(box.name for box in layout.places)
    buses = short_names(layout.grid.buses, LONGEST_BUS_NAME)
    tie_names = short_names(tie.id for tie in plant.ties)
    parts = [
        *_shaft_lines(layout),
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


def _shaft_lines(layout: DiagramLayout) -> list[str]:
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

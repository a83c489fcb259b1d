"""A plant's single-line diagram: as SVG, and as a tree for the terminal."""

from html import escape

from rich.text import Text
from rich.tree import Tree

from ems.plant.equipment import Battery, Engine, Machine, Shore, Unit
from ems.plant.grid import Grid
from ems.plant.plant import GROUPS, KINDS, Plant

SLOT, GAP, ROW = 104, 26, 92
_LETTERS = {"genset": "G", "engine": "E", "machine": "M", "battery": "B", "shore": "S"}


def rating(unit: Unit) -> str:
    if isinstance(unit, Battery):
        return f"{unit.capacity_kwh:,.0f} kWh"
    return f"{unit.max_kw if isinstance(unit, Shore) else getattr(unit, 'rated_kw', 0):,.0f} kW"


def kinds(plant: Plant) -> dict[str, str]:
    return {unit.id: KINDS[group] for group in GROUPS for unit in getattr(plant, group)}


def _on_bus(grid: Grid, bus: int) -> list[Unit]:
    return [
        u
        for u, at in zip(grid.plant.units, grid.unit_buses, strict=True)
        if at == bus and not isinstance(u, Engine)
    ]


def tree(plant: Plant) -> Tree:
    grid, kind, root = Grid(plant), kinds(plant), Tree(Text(plant.name, style="bold"))
    for b, name in enumerate(grid.buses):
        branch = root.add(Text(f"bus {name}", style="bold"))
        for unit in _on_bus(grid, b):
            branch.add(
                Text(
                    f"{kind[unit.id]} {unit.id}, {rating(unit)}"
                    + (f", on shaft {unit.shaft}" if isinstance(unit, Machine) else "")
                )
            )
        for zone, feeds in zip(plant.zones, grid.feeds, strict=False):
            if feeds[0] == b:
                branch.add(
                    Text(
                        f"zone {zone.id}, {sum(zone.load_kw.as_list()):,.0f} kW"
                        + "".join(f", or from {grid.buses[other]}" for other in feeds[1:])
                    )
                )
        for tie in (tie for tie in plant.ties if tie.buses[0] == name):
            branch.add(Text(f"tie {tie.id} to {tie.buses[1]}{'' if tie.closed else ', open'}"))
    for shaft in plant.shafts:
        branch = root.add(Text(f"shaft {shaft.id}", style="bold"))
        for unit in plant.units:
            if isinstance(unit, Engine | Machine) and unit.shaft == shaft.id:
                branch.add(Text(f"{kind[unit.id]} {unit.id}, {rating(unit)}"))
    return root


class _Sheet:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.symbols: list[str] = []

    def line(self, *points: tuple[float, float], kind: str = "wire") -> None:
        self.lines.append(
            f'<polyline class="{kind}" points="{" ".join(f"{x:.0f},{y:.0f}" for x, y in points)}"/>'
        )

    def text(self, x: float, y: float, text: str, anchor: str = "middle") -> None:
        shown = text if len(text) <= 14 else text[:13] + "…"
        self.symbols.append(
            f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">'
            f"<title>{escape(text)}</title>{escape(shown)}</text>"
        )

    def box(self, x: float, y: float, first: str, second: str, radius: int) -> None:
        self.symbols.append(f'<rect x="{x - 47:.0f}" y="{y - 21:.0f}" width="94" height="42" rx="{radius}"/>')
        self.text(x, y - 3, first)
        self.text(x, y + 13, second)


def svg(plant: Plant) -> str:
    """From the top: engines, shafts, the units on the buses, the buses with their ties, and the zones."""
    grid, kind, sheet = Grid(plant), kinds(plant), _Sheet()
    unit_y = 30 + ROW * (bool(plant.engines) + bool(plant.shafts))
    bus_y, at, spans, right = unit_y + 64, dict[str, float](), list[tuple[float, float]](), 10.0
    for b, name in enumerate(grid.buses):
        units = _on_bus(grid, b)
        spans.append((right, right + SLOT * max(len(units), 1)))
        sheet.line((spans[b][0], bus_y), (spans[b][1], bus_y), kind="bus")
        sheet.text(right, bus_y - 8, name if plant.buses else "bus", "start")
        for n, unit in enumerate(units):
            x = at[unit.id] = right + SLOT * (n + 0.5)
            sheet.line((x, unit_y), (x, bus_y))
            sheet.box(
                x,
                unit_y,
                unit.id,
                f"{_LETTERS[kind[unit.id]]} {rating(unit)}",
                3 if isinstance(unit, Battery | Shore) else 21,
            )
        right = spans[b][1] + GAP
    width = max(right - GAP + 10, _shafts(sheet, plant, at, unit_y), SLOT * len(grid.zones))
    zone_y = _ties(sheet, grid, spans, bus_y) + 95
    for z, (zone, feeds) in enumerate(zip(grid.zones, grid.feeds, strict=True)):
        x = width * (z + 0.5) / len(grid.zones)
        for n, bus in enumerate(feeds):
            from_x = min(max(x + 16 * n, spans[bus][0] + 30), spans[bus][1] - 30)
            sheet.line(
                (from_x, bus_y),
                (from_x, zone_y - 85),
                (x + 16 * n, zone_y - 21),
                kind="spare" if n else "wire",
            )
        sheet.box(
            x,
            zone_y,
            *((zone.id, f"{sum(zone.load_kw.as_list()):,.0f} kW") if plant.zones else ("auxiliary", "load")),
            0,
        )
    body = "".join(sheet.lines + sheet.symbols)
    size = f'viewBox="0 0 {width:.0f} {zone_y + 30:.0f}" style="max-width:{1.2 * width:.0f}px"'
    return f'<svg class="diagram" role="img" aria-label="Single-line diagram" {size}>{body}</svg>'


def _shafts(sheet: _Sheet, plant: Plant, at: dict[str, float], unit_y: float) -> float:
    """Each above its first machine, as far as there is room. Returns the width taken."""
    right, y = 10.0, unit_y - ROW
    wanted = {s.id: [at[m.id] for m in plant.machines if m.shaft == s.id] for s in plant.shafts}
    for name in sorted(wanted, key=wanted.__getitem__):
        engines = [engine for engine in plant.engines if engine.shaft == name]
        half = SLOT * max(len(engines), 1) / 2
        x = max(right + half, min(wanted[name], default=0))
        for machine_x in wanted[name]:
            sheet.line((x, y + 21), (machine_x, unit_y - 21), kind="shaft")
        for n, engine in enumerate(engines):
            sheet.line((x, y - 21), (engine_x := x - half + SLOT * (n + 0.5), y - ROW + 21), kind="shaft")
            sheet.box(engine_x, y - ROW, engine.id, f"E {rating(engine)}", 21)
        sheet.box(x, y, name, "shaft", 10)
        right = x + half
    return right + 10


def _ties(sheet: _Sheet, grid: Grid, spans: list[tuple[float, float]], bus_y: float) -> float:
    """Neighbours are joined in line, and others below. Returns how far down that goes."""
    lowest = bus_y + 18
    for tie in grid.plant.ties:
        first, second = sorted(grid.buses.index(name) for name in tie.buses)
        left, right, y = spans[first][1] - 10, spans[second][0] + 10, bus_y
        if second > first + 1:
            y = lowest = lowest + 28
        sheet.line((left, bus_y), (left, y), (right, y), (right, bus_y))
        sheet.symbols.append(
            f'<rect class="{"shut" * tie.closed}" x="{(left + right) / 2 - 6:.0f}" '
            f'y="{y - 6:.0f}" width="12" height="12"/>'
        )
        sheet.text((left + right) / 2, y + 20, tie.id)
    return lowest + 14

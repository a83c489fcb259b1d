"""A plant's wiring as a tree, for the terminal."""

from collections.abc import Iterator

from rich.text import Text
from rich.tree import Tree

from ems.plant.grid import Grid
from ems.plant.plant import Plant
from interfaces import ties
from interfaces.units import rating


def tree(plant: Plant) -> Tree:
    grid = Grid(plant)
    root = Tree(Text(plant.name, style="bold"))
    for bus, name in enumerate(grid.buses):
        branch = root.add(Text(f"bus {name}", style="bold"))
        for line in (*_units_on(grid, bus), *_zones_on(grid, bus), *_ties_from(plant, name)):
            branch.add(Text(line))
    for shaft in plant.shafts:
        branch = root.add(Text(f"shaft {shaft.id}", style="bold"))
        for place, able in enumerate(plant.capabilities):
            if able.shaft == shaft.id:
                branch.add(Text(_unit(plant, place)))
    return root


def _unit(plant: Plant, place: int) -> str:
    unit = plant.units[place]
    return f"{unit.kind} {unit.id}, {rating(plant.capabilities[place])}"


def _units_on(grid: Grid, bus: int) -> Iterator[str]:
    for place, able in enumerate(grid.plant.capabilities):
        if able.on_bus and grid.unit_buses[place] == bus:
            line = _unit(grid.plant, place)
            if able.shaft:
                line += f", on shaft {able.shaft}"
            yield line


def _zones_on(grid: Grid, bus: int) -> Iterator[str]:
    """Only the zones that the plant file lists."""
    if not grid.plant.zones:
        return
    for zone, (home, *others) in zip(grid.zones, grid.feeds, strict=True):
        if home == bus:
            alternatives = "".join(f", or from {grid.buses[other]}" for other in others)
            yield f"zone {zone.id}, {sum(zone.load_kw.as_list()):,.0f} kW{alternatives}"


def _ties_from(plant: Plant, bus: str) -> Iterator[str]:
    for tie in plant.ties:
        if tie.buses[0] == bus:
            details = ties.rating(tie), ties.full_load_loss(tie), "" if tie.closed else "open"
            yield ", ".join([f"tie {tie.id} to {tie.buses[1]}", *filter(None, details)])

"""A plant's wiring as a tree, for the terminal."""

from rich.text import Text
from rich.tree import Tree

from ems.plant.components.engine import Engine
from ems.plant.components.shaft_machine import Machine
from ems.plant.components.unit import Unit
from ems.plant.grid import Grid
from ems.plant.plant import Plant
from interfaces.reports.layout import kinds, rating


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

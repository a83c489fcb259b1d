"""What each unit has been through while the EMS steered it."""

from dataclasses import dataclass

from ems.jit import Records
from ems.plant.plant import Plant


@dataclass
class Usage:
    running_s: float = 0.0
    starts: int = 0
    discharged_kwh: float = 0.0
    life_used: float = 0.0
    """A battery's, as a part of its whole life, by its `wear`."""


class Meters:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._on_line: list[bool] = []
        self.usage = {
            unit.id: Usage() for unit in plant.units if unit in plant.movers or unit in plant.batteries
        }

    def run(self, on_line: list[bool], elapsed_s: float) -> None:
        for unit, on, before in zip(self._plant.movers, on_line, self._on_line or on_line, strict=True):
            if on:
                self.usage[unit.id].running_s += elapsed_s
                self.usage[unit.id].starts += not before
        self._on_line = on_line

    def discharge(self, rates: Records, elapsed_s: float) -> None:
        """`rates` are an island's."""
        for battery in self._plant.batteries:
            *_, cost_per_h, cell_kw = rates[self._plant.index[battery.id]].item()
            if cell_kw > 0:
                usage, hours = self.usage[battery.id], elapsed_s / 3600
                usage.discharged_kwh += cell_kw * hours
                if battery.wear and battery.wear.replacement_cost:
                    cost_per_h -= (
                        battery.cost_per_h
                        + battery.standing_cost_per_h
                        + battery.cost_per_mw2_h * (cell_kw / 1000) ** 2
                    )
                    usage.life_used += max(cost_per_h, 0.0) * hours / battery.wear.replacement_cost

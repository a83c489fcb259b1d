"""What the PMS, PCS and BMS report: the ship's state, with seeded noise."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ems.signals import Snapshot

if TYPE_CHECKING:
    from simulators.ship.ship import Ship

SPEED_NOISE, SOC_NOISE = 0.2, 0.1
"""Against the noise on powers."""


class Sensors:
    def __init__(self, noise: float, seed: int) -> None:
        self._noise, self._rng = noise, np.random.default_rng([seed, 3])

    def read(self, ship: "Ship") -> Snapshot:
        plant, states, propulsion = ship.plant, ship.problem.states, ship.propulsion
        draws = 1 + len(plant.units) + len(plant.batteries) + 2 * len(plant.shafts)
        errors = iter((self._noise * self._rng.standard_normal(draws)).tolist())
        columns = (states["available"].tolist(), ship.point["kw"].tolist(), states["max_kw"].tolist())
        units: dict[str, dict[str, Any]] = {
            name: {
                "available": available,
                "power_kw": kw * (1 + next(errors)),
                "max_kw": most if most < np.inf else None,
            }
            for name, available, kw, most in zip(plant.index, *columns, strict=True)
        }
        for mover, rpm in zip(ship.movers, ship.point["rpm"].tolist(), strict=False):
            units[mover.unit.id] |= {"running": mover.on_line, "speed_rpm": rpm if mover.on_line else 0.0}
        for battery, soc in zip(plant.batteries, ship.socs, strict=True):
            units[battery.id]["soc"] = min(max(soc + SOC_NOISE * next(errors), 0.0), 1.0)
        for shore in plant.shore:
            units[shore.id]["connected"] = units[shore.id].pop("available")
        shafts = {
            shaft.id: {
                "power_kw": propulsion.power_kw[s] * (1 + next(errors)),
                "speed_rpm": propulsion.rpm[s] * (1 + SPEED_NOISE * next(errors)),
                "speed_setpoint_rpm": propulsion.ordered_rpm[s],
            }
            for s, shaft in enumerate(plant.shafts)
        }

        def group(name: str) -> dict[str, Any]:
            return {name: {unit.id: units[unit.id] for unit in getattr(plant, name)}}

        shed_kw = min(ship.shed_kw, ship.conditions.aux_kw)
        load = {"aux_load_kw": (ship.conditions.aux_kw - shed_kw) * (1 + next(errors)), "shed_kw": shed_kw}
        pcs = {"shafts": shafts, "speed_kn": propulsion.speed_kn} | group("engines") | group("machines")
        return Snapshot.model_validate(
            {
                "pms": load | group("gensets") | group("shore") | {"applied_seq": ship.applied_seq},
                "pcs": pcs if plant.shafts else None,
                "bms": group("batteries") if plant.batteries else None,
                "mission": ship.conditions.mission,
            }
        )

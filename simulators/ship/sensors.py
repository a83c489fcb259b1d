"""What the PMS, PCS and BMS report: the ship's state, with seeded noise."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ems.plant.grid import DARK
from ems.plant.network import CLASSES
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

        load = _loads(ship, 1 + next(errors)) | _network(ship)
        pcs = {"shafts": shafts, "speed_kn": propulsion.speed_kn} | group("engines") | group("machines")
        return Snapshot.model_validate(
            {
                "pms": load | group("gensets") | group("shore") | {"applied_seq": ship.applied_seq},
                "pcs": pcs if plant.shafts else None,
                "bms": group("batteries") if plant.batteries else None,
                "mission": ship.conditions.mission,
            }
        )


def _loads(ship: "Ship", gain: float) -> dict[str, Any]:
    """Load that no bus can reach is in neither total. Demand is itemised where its mix may vary."""
    layout, grid = ship.layout, ship.dispatcher.model.grid
    zones = {
        zone.id: {"bus": grid.buses[bus]}
        for zone, bus in zip(grid.plant.zones, layout.switches, strict=False)
    }
    if ship.shed_kw is None and layout.topology.is_whole and not ship.conditions.pulsed:
        return {"aux_load_kw": sum(layout.total_kw) * gain, "zones": zones}
    fed_kw = layout.load_kw if layout.topology.is_whole else layout.load_kw * grid.reachable(layout.topology)
    shed_kw = 0.0 if ship.shed_kw is None else np.minimum(ship.shed_kw, fed_kw)
    read_kw = (fed_kw - shed_kw) * gain + shed_kw
    loads = {"aux_load_kw": float((fed_kw - shed_kw).sum()) * gain, "shed_kw": float(np.sum(shed_kw))}
    if not ship.conditions.pulsed:
        return loads | {"zones": zones}
    if not zones:
        return loads | {"demand_kw": dict(zip(CLASSES, read_kw.sum(axis=0).tolist(), strict=True))}
    demand_kw = (read_kw + layout.load_kw - fed_kw).tolist()
    itemised = zip(zones.items(), demand_kw, strict=True)
    return loads | {
        "zones": {
            name: zone | {"demand_kw": dict(zip(CLASSES, kw, strict=True))} for (name, zone), kw in itemised
        }
    }


def _network(ship: "Ship") -> dict[str, Any]:
    plant, island_of = ship.plant, ship.layout.topology.island_of
    return {
        "buses": {bus.id: {"available": n != DARK} for bus, n in zip(plant.buses, island_of, strict=False)},
        "ties": {
            tie.id: {"closed": shut} for tie, shut in zip(plant.ties, ship.switchboard.closed, strict=True)
        },
    }

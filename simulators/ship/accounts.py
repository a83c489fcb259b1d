"""Entering one step of the ship in its ledger, and in its batteries."""

from typing import TYPE_CHECKING

from ems.dispatch.problem import Problem
from ems.plant.network import CLASSES, VITAL

if TYPE_CHECKING:
    from simulators.ship.ship import Ship


def account(ship: "Ship", problem: Problem) -> None:
    ledger, model, step_s = ship.ledger, ship.dispatcher.model, ship.conditions.duration_s
    hours, rates = step_s / 3600, ship.dispatcher.itemise(problem, ship.point)
    fuel_g_per_s, noise_db, ir, cost_per_h, cell_kw = zip(*rates.tolist(), strict=True)
    for mover, fuel in zip(ship.movers, fuel_g_per_s, strict=False):
        ledger.burn(mover.unit, fuel * step_s / 1000)
        ledger.running_h += hours * mover.on_line
    ledger.lcc += sum(cost_per_h) * hours
    ledger.corrected_fuel_kg += sum(cell_kw) * hours * model.best_g_per_kwh / 1000
    capacity_kwh = sum(battery.capacity_kwh for battery in ship.plant.batteries)
    for b, i in enumerate(model.batteries):
        ship.socs[b] -= cell_kw[i] * hours / float(model.specs["capacity_kwh"][i])
        ledger.battery_lcc += cost_per_h[i] * hours
        ledger.battery_cycles += max(cell_kw[i], 0.0) * hours / capacity_kwh
    for shore in ship.plant.shore:
        kwh = float(ship.point["kw"][ship.plant.index[shore.id]]) * hours
        ledger.shore_kwh += kwh
        ledger.shore_cost += kwh * shore.price_per_kwh
        ledger.co2_kg += kwh * shore.co2_kg_per_kwh
    if ship.shed_kw is not None:
        weights = ship.plant.load_weights.as_list()
        ledger.vital_unserved_kwh += float(ship.shed_kw[:, VITAL].sum()) * hours
        ledger.weighted_unserved_kwh += (
            float(ship.shed_kw.sum(axis=0) @ weights[: len(CLASSES)] / weights[VITAL]) * hours
        )
    ledger.load_kwh += ship.load_kw * hours
    ledger.unserved_kwh += ship.unserved_kw * hours
    ledger.distance_nm += abs(ship.propulsion.speed_kn) * hours
    ledger.starts = sum(mover.starts for mover in ship.movers)
    ledger.broken_dwells = sum(mover.broken_dwells for mover in ship.movers)
    ledger.pass_time(step_s, max(noise_db), sum(ir))

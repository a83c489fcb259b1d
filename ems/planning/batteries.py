"""The batteries in the programme: Xu's constraints 5 to 7, with losses and wear."""

import numpy as np

from ems.planning.movers import EARLIER, FIRST, LATER
from ems.planning.programme import Terms, during
from ems.planning.situation import Block, Books, Option, Situation
from ems.plant import physics

STEPS = 5
"""Powers on each side of idle."""


def add_batteries(situation: Situation, books: Books) -> None:
    for i in situation.model.batteries:
        if situation.problem.states["available"][i]:
            _add_battery(situation, books, i)


def _add_battery(situation: Situation, books: Books, i: int) -> None:
    """Wear is priced at the middle of the range. A battery found outside its limits may stay there."""
    programme, spec, state = books.programme, situation.model.specs[i], situation.problem.states[i]
    floor = min(max(spec["soc_min"], situation.min_soc), spec["soc_max"])
    low, high = min(floor, state["soc"]), max(spec["soc_max"], state["soc"])
    capacity_kwh, hours = spec["capacity_kwh"], situation.hours
    whole_kw = (high - low) * capacity_kwh / hours
    charge_kw = min(spec["reverse_kw"], state["max_reverse_kw"], 1.25 * whole_kw)
    kw = np.union1d(
        np.linspace(-charge_kw, 0, STEPS + 1), np.linspace(0, min(situation.high_kw(i), whole_kw), STEPS + 1)
    )
    cell_kw = np.array([physics.battery_cell_kw(spec, one) for one in kw])
    money = np.array([physics.battery_cost_per_h(spec, (low + high) / 2, one, 1.0) for one in cell_kw])
    mix = programme.variables(len(kw))
    stored_kwh = programme.variables(low=low * capacity_kwh, high=high * capacity_kwh)
    programme.require([(1, mix)], 1, 1)
    change: Terms = [(1, stored_kwh), (cell_kw * hours, mix)]
    programme.require(during(change, FIRST), state["soc"] * capacity_kwh, state["soc"] * capacity_kwh)
    programme.require([*during(change, LATER), (-1, stored_kwh[EARLIER])], 0, 0)
    cost = situation.cost(0.0, money) * hours
    books.add(situation.island_of[i], Block([Option(cost, kw)], cost=[(cost, mix)], stored_kw=[(kw, mix)]))
    books.aims["ties"].append((np.maximum(cell_kw, 0) * hours / 100, mix))
    books.power_kw[i].append((kw, mix))
    books.supply_kw[situation.island_of[i]].append((kw, mix))
    if situation.plant.reserve != "none":
        _add_reserve(situation, books, i, stored_kwh)


def _add_reserve(situation: Situation, books: Books, i: int, stored_kwh: np.ndarray) -> None:
    """It counts for what it can keep up, at either end of the period, until a standby set has taken over."""
    programme, spec, state = books.programme, situation.model.specs[i], situation.problem.states[i]
    if not (high_kw := situation.high_kw(i)):
        return
    bridge_h = (situation.problem.asks["bridge_s"].item() + spec["taper_s"]) / 3600
    kwh_per_kw = bridge_h * physics.battery_cell_kw(spec, high_kw) / high_kw
    empty_kwh = min(spec["soc_min"], state["soc"]) * spec["capacity_kwh"]
    firm_kw = programme.variables(high=high_kw)
    programme.require([(1, stored_kwh), (-kwh_per_kw, firm_kw)], empty_kwh)
    programme.require([(1, stored_kwh[EARLIER]), (-kwh_per_kw, firm_kw[LATER])], empty_kwh)
    programme.require([(kwh_per_kw, firm_kw[FIRST])], high=state["soc"] * spec["capacity_kwh"] - empty_kwh)
    books.firm_kw[situation.island_of[i]].append(([(1, firm_kw)], [(1, firm_kw)]))

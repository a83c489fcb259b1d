"""The owner's dial: what a lower `overload_risk` buys on the same drawn ships, and what it costs."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.report import Figure
from ems import Plant
from simulators.closed_loop import ControllerName, totals
from simulators.drawn import draw_ship
from simulators.ship.ledger import Ledger

RISKS = (0.1, 0.01, 0.001)
SHOWN = {
    "corrected_fuel_kg": "kg",
    "unserved_kwh": "kWh unserved",
    "short_of_reserve_s": "s short",
    "starts": "starts",
}


def _sail(controller: ControllerName, risk: float, seed: int) -> Ledger:
    drawn = draw_ship(seed)
    return totals(Plant.model_validate(drawn.plant_file | {"overload_risk": risk}), drawn.voyage, controller)


def _sums(ledgers: Iterator[Ledger]) -> dict[str, float]:
    sailed = list(ledgers)
    return {name: sum(getattr(ledger, name) for ledger in sailed) for name in SHOWN}


def _in_words(sums: dict[str, float]) -> str:
    return ", ".join(f"{sums[name]:,.0f} {unit}" for name, unit in SHOWN.items())


def figures(first_seed: int = 0, voyages: int = 200) -> Iterator[Figure]:
    seeds = range(first_seed, first_seed + voyages)
    with ProcessPoolExecutor() as pool:
        rule = before = _sums(pool.map(partial(_sail, "rule", RISKS[1]), seeds))
        for risk in RISKS:
            ours = _sums(pool.map(partial(_sail, "ems", risk), seeds))
            shown = (f"Risk {risk:g}", _in_words(ours), f"rule {_in_words(rule)}")
            is_readier = all(ours[name] <= before[name] for name in ("unserved_kwh", "short_of_reserve_s"))
            yield Figure(*shown) if before is rule else Figure(*shown, "readier than the last", is_readier)
            before = ours

"""More plant must not cost fuel: drawn ships again with a spare genset, and with larger batteries."""

from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor

from benchmarks.report import Figure
from ems import Plant
from simulators.closed_loop import sail
from simulators.drawn import Document, draw_ship

MOST_COST = 0.01


def with_a_spare_set(plant: Document) -> Document | None:
    if not plant.get("gensets"):
        return None
    first = plant["gensets"][0]
    bus = {"bus": first["bus"][0]} if isinstance(first.get("bus"), list) else {}
    spare = {key: value for key, value in first.items() if key != "count"} | {"id": "spare"} | bus
    return plant | {"gensets": [*plant["gensets"], spare]}


def with_larger_batteries(plant: Document) -> Document | None:
    larger = [one | {"capacity_kwh": 1.5 * one["capacity_kwh"]} for one in plant.get("batteries", [])]
    return plant | {"batteries": larger} if larger else None


def _cost(seed: int, change: Callable[[Document], Document | None]) -> tuple[float, int] | None:
    """As a part of the fuel, with shore energy at the plant's best rate. Both runs have the same curves."""
    drawn = draw_ship(seed)
    changed = change(drawn.plant_file)
    if changed is None:
        return None
    voyage = drawn.voyage
    voyage.mismatch = 0.0
    *_, before = sail(drawn.plant, voyage, explains=False)
    *_, after = sail(Plant.model_validate(changed), voyage, explains=False)
    scale_kg = before.ledger.corrected_fuel_kg + before.ledger.shore_kwh * before.accounts.fuel_kg_per_kwh
    return (after.ledger.corrected_fuel_kg - before.ledger.corrected_fuel_kg) / scale_kg, seed


def figures(first_seed: int = 0, voyages: int = 200) -> Iterator[Figure]:
    seeds = range(first_seed, first_seed + voyages)
    with ProcessPoolExecutor() as pool:
        for what, change in (("A spare set", with_a_spare_set), ("Larger batteries", with_larger_batteries)):
            costs = sorted(filter(None, pool.map(_cost, seeds, [change] * len(seeds))), reverse=True)
            over = [f"{cost:.1%} on drawn-{seed}" for cost, seed in costs if cost > MOST_COST]
            mean = sum(cost for cost, _ in costs) / len(costs)
            found = f"over 1 % on {len(over)} of {len(costs)}: {', '.join(over[:5])}".rstrip(": ")
            yield Figure(f"{what}: the cost in fuel", found, f"{mean:+.2%} on average", "none", not over)

"""The plants that a catalogue allows, and the ways to divide each between the buses."""

from collections.abc import Iterator, Sequence
from itertools import islice, product

from ems.schema import InputError

Members = tuple[int, ...]
"""Some gensets, as their indices in the catalogue, in rising order."""
MAX_ALTERNATIVES = 300


def alternatives(
    ratings_kw: Sequence[float],
    total_kw: float,
    tolerance: float,
    units: tuple[int, int],
    shares: Sequence[float],
) -> list[tuple[Members, ...]]:
    """Each alternative is a tuple of the members on each bus. `ratings_kw` must be in rising order."""
    slack_kw = total_kw * max(tolerance, 1e-9)
    plants = (
        plant
        for count in range(units[0], units[1] + 1)
        for plant in _combinations(ratings_kw, 0, count, total_kw, slack_kw)
    )
    found = list(
        islice((split for plant in plants for split in _splits(plant, shares)), MAX_ALTERNATIVES + 1)
    )
    if not found:
        sizes = ", ".join(f"{kw:g}" for kw in ratings_kw)
        cause = f"no {units[0]} to {units[1]} sets of {sizes} kW make {total_kw:g} kW, with one on every bus"
        raise InputError(f"{cause}; change it or 'units', or allow such as  tolerance: 0.05", ("total_kw",))
    if len(found) > MAX_ALTERNATIVES:
        raise InputError(
            f"allows over {MAX_ALTERNATIVES} plants; narrow it, the tolerance or the catalogue", ("units",)
        )
    return found


def _combinations(
    ratings_kw: Sequence[float], first: int, count: int, kw: float, slack_kw: float
) -> Iterator[Members]:
    """Every choice of `count` sets, from index `first` on, whose ratings add up to `kw`."""
    if not count * ratings_kw[first] - slack_kw <= kw <= count * ratings_kw[-1] + slack_kw:
        return
    if not count:
        yield ()
        return
    for k in range(first, len(ratings_kw)):
        for rest in _combinations(ratings_kw, k, count - 1, kw - ratings_kw[k], slack_kw):
            yield (k, *rest)


def _splits(plant: Members, shares: Sequence[float]) -> Iterator[tuple[Members, ...]]:
    """Every way to put the sets on the buses with none empty. Buses of equal share are interchangeable."""
    seen = set()
    for places in product(range(len(shares)), repeat=len(plant)):
        buses = tuple(
            tuple(m for m, at in zip(plant, places, strict=True) if at == b) for b in range(len(shares))
        )
        if all(buses) and (key := tuple(sorted(zip(shares, buses, strict=True)))) not in seen:
            seen.add(key)
            yield buses

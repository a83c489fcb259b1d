"""Solar panels for some drawn ships, and the weather on their voyage."""

from numpy.random import Generator

from simulators.drawn.design import Design, Document, tidy

SOLAR_ODDS = 0.1


def add_solar(rng: Generator, design: Design, plant: Document, scenario: Document) -> None:
    """The largest give more than the ship uses at the quay, so they must be curtailed."""
    if rng.random() >= SOLAR_ODDS:
        return
    panels: Document = {"id": "solar", "rated_kw": tidy(design.bus_peak_kw * rng.uniform(0.05, 0.25))}
    if "buses" in plant:
        panels["bus"] = plant["buses"][0]
    plant["renewables"] = [panels]
    for leg in scenario["legs"]:
        leg["renewables"] = round(rng.uniform(0.1, 1), 2)

"""Making a ship differ from its plant file."""

import numpy as np

from ems.plant import physics
from ems.plant.model import Model


def distort(model: Model, error: float, seed: int) -> None:
    """Put each design's fuel, losses and capacity off by this fraction, up or down by the seed.

    Fuel is off at quarter load and at full load independently, so a curve can tilt as well as shift.
    Units that are built alike stay alike.
    """
    rng = np.random.default_rng([seed, 2])
    for design in np.unique(model.specs["design"]):
        spec, alike = model.specs[int(design)], model.specs["design"] == design
        at_quarter, at_full, losses, capacity = error * rng.choice([-1, 1], 4)
        if spec["kind"] in (physics.GENSET, physics.ENGINE):
            quarter, full = (
                physics.running_rates(model.pool, spec, spec["rated_rpm"], spec["rated_kw"] * load)[0]
                for load in (0.25, 1.0)
            )
            scale = (at_full * full - at_quarter * quarter) / (full - quarter) if full > quarter else at_full
            fuel = spec["fuel"]
            terms = fuel["speed_terms"] * fuel["power_terms"]
            size = (fuel["speeds"]["size"] - 1) * (fuel["powers"]["size"] - 1) * terms
            cells = model.pool[fuel["cells_at"] : fuel["cells_at"] + size]
            cells *= 1 + scale
            cells[:: max(terms, 1)] += (at_full - scale) * full
        for name in ("loss", "reverse_loss", "resistance_per_kw2"):
            model.specs[name][alike] *= 1 + losses
        model.specs["efficiency"][alike] = 1 - (1 - spec["efficiency"]) * (1 + losses)
        model.specs["capacity_kwh"][alike] *= 1 + capacity
    model.best_g_per_kwh = model.best_rate()

"""What a plant file may say, but probably does not mean."""

from ems.plant.plant import Plant
from ems.plant.surfaces import fuel_surface, value_at

USUAL_G_PER_KWH = (140.0, 450.0)
"""At three quarters load: from the best two-stroke to a small gas turbine, on diesel."""
HEAVIER = {"lng": 0.85, "methanol": 2.15}
MOST_C_RATE = 20


def warnings_for(plant: Plant) -> list[str]:
    found: dict[str, list[str]] = {}
    for unit in plant.movers:
        kw = 0.75 * unit.rated_kw
        least, most = (HEAVIER.get(unit.fuel, 1) * rate for rate in USUAL_G_PER_KWH)
        rate = 3600 * value_at(fuel_surface(unit, unit.rated_kw), unit.nominal_rpm, kw) / kw
        if not least <= rate <= most:
            warning = f"{rate:.4g} g/kWh at 75 % load; real engines burn {least:.0f} to {most:.0f}"
            found.setdefault(warning, []).append(unit.id)
    for name, able in zip(plant.index, plant.capabilities, strict=True):
        if able.storage and able.rated_kw > MOST_C_RATE * able.storage.capacity_kwh:
            found.setdefault("it would be empty in three minutes; is its capacity in kWh?", []).append(name)
    return [f"{', '.join(names)}: {warning}" for warning, names in found.items()]

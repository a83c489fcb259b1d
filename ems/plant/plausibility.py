"""What a plant file may say, but probably does not mean."""

from ems.plant.fuels import FACTORS
from ems.plant.plant import Plant
from ems.plant.surfaces import fuel_surface, value_at

USUAL_G_PER_KWH = (130.0, 450.0)
"""At three quarters load, as diesel: from the best fuel cell to a small gas turbine."""

MOST_PRICE_RATIO = 100
"""No fuel's energy costs this many times another's, or a kWh of fuel this many times one from the shore."""

MOST_C_RATE = 20


def warnings_for(plant: Plant) -> list[str]:
    found: dict[str, list[str]] = {}
    for unit in plant.movers:
        kw = 0.75 * unit.rated_kw
        heavier = FACTORS["diesel"].mj_per_kg / plant.bunkers.factors[unit.fuel].mj_per_kg
        least, most = (heavier * rate for rate in USUAL_G_PER_KWH)
        rate = 3600 * value_at(fuel_surface(unit, unit.rated_kw), unit.nominal_rpm, kw) / kw
        if not least <= rate <= most:
            warning = f"{rate:.4g} g/kWh at 75 % load; real engines burn {least:.0f} to {most:.0f}"
            found.setdefault(warning, []).append(unit.id)
    for name, able in zip(plant.index, plant.capabilities, strict=True):
        if able.storage and able.rated_kw > MOST_C_RATE * able.storage.capacity_kwh:
            found.setdefault("it would be empty in three minutes; is its capacity in kWh?", []).append(name)
    return [f"{', '.join(names)}: {warning}" for warning, names in found.items()] + _of_prices(plant)


def _of_prices(plant: Plant) -> list[str]:
    """Bunkers and allowances are quoted by the tonne, so such a price is easily typed in."""
    if plant.lacks_fuel_prices or not plant.bunkers.aboard:
        return []
    bunkers = plant.bunkers
    fuels = {name: bunkers.factors[name] for name in bunkers.aboard}
    per_kwh: dict[str, float] = {
        name: 3.6 * (fuel.price_per_kg or 0) / fuel.mj_per_kg for name, fuel in fuels.items()
    }
    shore = [able.purchase.price_per_kwh for able in plant.capabilities if able.purchase]
    cheapest = min(price for price in [*per_kwh.values(), *shore] if price > 0)
    per_kwh["carbon"] = 3.6 * bunkers.main_burn.carbon_cost / bunkers.factors[bunkers.main].mj_per_kg
    return [
        f"{name}: it costs {price / cheapest:,.0f} times the cheapest energy; is its price for a tonne?"
        for name, price in per_kwh.items()
        if price > MOST_PRICE_RATIO * cheapest
    ]

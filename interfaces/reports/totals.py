"""What a voyage came to, for the terminal and its page: totals, the saving, and the emission rules."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.fuels import FuelName
from ems.plant.objectives import Objective
from ems.plant.plant import Plant
from interfaces.wording import amount, corrected_fuel, duration, fuel_name
from simulators.baselines.logged import RUNNING, LogCheck
from simulators.comparison import Comparison, taken_kwh
from simulators.compliance import Estimates, estimates
from simulators.log_voyage import LogVoyage
from simulators.measure import Measure
from simulators.ship.ledger import Ledger
from simulators.voyage import SCENARIO_EPOCH, Voyage
from simulators.warning_log import Warned

# A voyage's totals under several controllers, side by side.


MEAN_SCALES = {objective.mean_key: objective.display.scale for objective in MAPPED_OBJECTIVES}
"""From a mean as it is kept, to the unit in which it is shown."""


def mean_label(objective: Objective) -> str:
    label = objective.label
    mean = f"Mean {label.lower() if label[1:].islower() else label}"
    return f"{mean} (Leq)" if objective.display.unit == "dB" else mean


_CURRENCY = "currency"
"""Stands for the plant's, as a unit."""

_COSTS = (
    ("Cost", "cost", _CURRENCY, 2),
    ("· fuel", "fuel_cost", _CURRENCY, 2),
    ("· shore power", "shore_cost", _CURRENCY, 2),
    ("· demand charge", "demand_cost", _CURRENCY, 2),
    ("· carbon", "carbon_cost", _CURRENCY, 2),
    ("· maintenance", "maintenance_cost", _CURRENCY, 2),
    ("· wear", "wear_cost", _CURRENCY, 2),
    ("· stored energy used", "stored_cost", _CURRENCY, 2),
)

_COSTS_WITHOUT_PRICES = (
    ("Life-cycle cost", "lcc", _CURRENCY, 0),
    ("Of that, battery wear", "battery_lcc", _CURRENCY, 0),
)

_TOTALS = (
    ("Load", "load_kwh", "kWh", 1),
    ("Unserved", "unserved_kwh", "kWh", 2),
    ("Unserved vital load", "vital_unserved_kwh", "kWh", 2),
    ("Blackouts", "blackouts", "", 0),
    ("Ties tripped by overload", "tie_trips", "", 0),
    ("Lost in ties", "tie_loss_kwh", "kWh", 1),
    ("Zone switchings", "switchings", "", 0),
    ("Short of reserve", "short_of_reserve_s", "s", 0),
    ("Shore energy", "shore_kwh", "kWh", 1),
    ("Stored energy used", "stored_kwh", "kWh", 1),
    ("Shore peak, over a quarter hour", "peak_shore_kw", "kW", 0),
    ("Shore held off by its interlock", "shore_interlock_s", "s", 0),
    ("Renewable energy", "renewable_kwh", "kWh", 1),
    ("Curtailed", "curtailed_kwh", "kWh", 1),
    ("Starts", "starts", "", 0),
    ("Running time", "running_h", "h", 1),
    ("Time at low load", "low_load_h", "h", 2),
    ("Time beyond the low-load limit", "beyond_low_load_h", "h", 2),
    ("Time above continuous load", "over_continuous_s", "s", 0),
    ("Stops without cooling down", "hot_stops", "", 0),
    ("Heavy consumers' wait", "consumer_wait_s", "s", 0),
    ("Swings", "swings", "", 0),
    ("Broken dwell times", "broken_dwells", "", 0),
    ("Battery use", "battery_cycles", "full cycles", 2),
    *(
        (mean_label(objective), objective.mean_key, objective.display.unit, max(objective.display.digits, 1))
        for objective in MAPPED_OBJECTIVES
    ),
    ("Distance", "distance_nm", "nm", 1),
)
"""Each has a label, the ledger's key, a unit, and its decimal places."""
_ALWAYS = ("cost", "unserved_kwh", "swings")
_ALWAYS_WITH_ENGINES = (*_ALWAYS, "fuel_kg", "starts", "low_load_h")


def total_rows(ledgers: list[Ledger], currency: str | None = None) -> list[list[str]]:
    """Each has a label, a figure for each ledger, and a unit. What is zero in all is left out."""
    has_prices = ledgers[0].cost is not None
    has_engines = ledgers[0].has_engines
    always = _ALWAYS_WITH_ENGINES if has_engines else _ALWAYS
    fuels = list(ledgers[0].fuel_kg_by_type)
    totals = [ledger.as_dict() | ledger.as_dict()["fuel_kg_by_type"] for ledger in ledgers]
    listed = [*_COSTS] if has_prices else []
    listed += _fuels(fuels) if has_engines else []
    listed.append(("CO2", "co2_kg", "kg", 0))
    if any(round(one.corrected_co2_kg - one.co2_kg) for one in ledgers):
        listed.append(("CO2, corrected for stored energy", "corrected_co2_kg", "kg", 0))
    listed += _TOTALS
    listed += [] if has_prices else _COSTS_WITHOUT_PRICES
    rows = []
    for label, name, unit, digits in listed:
        values = [MEAN_SCALES.get(name, 1) * one[name] for one in totals]
        if any(values) or name in always:
            shown_unit = (currency or "") if unit == _CURRENCY else unit
            rows.append([label, *(f"{value:z,.{digits}f}" for value in values), shown_unit])
    return rows


def _fuels(fuels: list[FuelName]) -> list[tuple[str, str, str, int]]:
    """Unlike fuels are not added by mass. The main one is the first."""
    if len(fuels) < 2:
        return [
            ("Fuel", "fuel_kg", "kg", 1),
            ("Fuel, corrected for stored energy", "corrected_fuel_kg", "kg", 1),
        ]
    by_energy = (f"All as {fuel_name(fuels[0])}, corrected for stored energy", "corrected_fuel_kg", "kg", 1)
    return [*((f"Fuel: {fuel_name(fuel)}", fuel, "kg", 1) for fuel in fuels), by_energy]


def warnings_given(warned: Mapping[str, Warned]) -> list[str]:
    sentences = []
    for one in warned.values():
        if not one.duration_s:
            sentences.append(f"{one.text[0].upper()}{one.text[1:]}.")
            continue
        when = f"after {duration(one.first_s)}" if one.first_s else "at once"
        sentences.append(f"The EMS warned {when}, and for {duration(one.duration_s)} in all: {one.text}.")
    return sentences


# One controller's saving on another, in words. Money comes first, where the plant has prices.


LARGEST_PART = 10.0
"""A difference in fuel of over 1,000 % gets no percentage: the other side ran almost without fuel."""


class Saved(NamedTuple):
    label: str
    amount: float
    part: float | None
    """Of the other side's total. None where that is nothing to speak of."""
    unit: str = ""
    what: str = ""

    def figure(self, digits: int = 0) -> str:
        return f"{self.amount:z,.{digits}f} {self.unit}".strip()

    @property
    def headline(self) -> str:
        figure = self.figure(0 if abs(self.amount) >= 10 else 1)
        return figure if self.part is None else f"{figure} ({100 * self.part:z.1f} %)"


def savings(plant: Plant, comparison: Comparison, measure: Measure) -> dict[Measure, Saved]:
    other = comparison.other
    found: dict[Measure, Saved] = {}
    if (cost := comparison.saved_cost) is not None:
        found["cost"] = Saved(
            "Money", cost, _part(cost, other.cost or 0.0), plant.currency or "", "in running cost"
        )
    if measure == "co2":
        co2_kg = comparison.saved_co2_kg
        found["co2"] = Saved("CO2", co2_kg, _part(co2_kg, other.corrected_co2_kg), "kg", "of corrected CO2")
    if not plant.bunkers.aboard:
        kwh = comparison.saved_kwh
        found["fuel"] = Saved(
            "Energy", kwh, _part(kwh, taken_kwh(other)), "kWh", "from the shore, corrected for stored energy"
        )
    else:
        part = comparison.saved_part
        if part is not None and abs(part) > LARGEST_PART:
            part = None
        found["fuel"] = Saved("Fuel", comparison.saved_kg, part, "kg", f"of {corrected_fuel(plant)}")
    return found


def _part(amount: float, total: float) -> float | None:
    return amount / total if total > 0 else None


def trade_off(plant: Plant, comparison: Comparison, measure: Measure) -> str:
    """Empty unless fuel and money point opposite ways."""
    cost = round(comparison.saved_cost or 0.0, 1)
    fuel_kg = round(comparison.saved_kg, 1) if plant.bunkers.aboard else 0.0
    if fuel_kg < 0 < cost:
        return f"It burns {-fuel_kg:,.1f} kg more fuel, and that saves money."
    if not cost < 0 < fuel_kg:
        return ""
    ours = comparison.ours
    other = comparison.other
    rises = {
        "dearer fuel": ours.fuel_cost + ours.stored_cost - other.fuel_cost - other.stored_cost,
        "shore power": ours.shore_cost - other.shore_cost,
        "carbon": ours.carbon_cost - other.carbon_cost,
        "maintenance": ours.maintenance_cost - other.maintenance_cost,
        "wear": ours.wear_cost - other.wear_cost,
    }
    cause = max(rises, key=rises.__getitem__)
    text = f"This saving in fuel loses money: it costs {-cost:,.1f} more, mostly for {cause}."
    return text if measure == "cost" else f"{text} Mode cost minds that."


# The estimates for the emission rules, as a table.


EMISSIONS_HEADING = "Emission rules, estimated"


def estimates_for(plant: Plant, voyage: Voyage, ledger: Ledger) -> Estimates | None:
    """A log of elapsed seconds has no year, and is given a scenario's."""
    year = voyage.epoch.year if voyage.epoch.year > 1970 else SCENARIO_EPOCH.year
    return estimates(plant, ledger, year)


def estimate_rows(found: Sequence[Estimates]) -> list[list[str]]:
    """Each has a label, a figure for each controller, and a unit."""
    first = found[0]
    rows = []
    if all(one.cii is not None for one in found):
        required = "not yet rated" if first.cii_required is None else f"{first.cii_required:.2f} required"
        ratings = (f"{one.cii:.2f} {one.cii_rating or ''}".strip() for one in found)
        rows.append(["CII", *ratings, f"g/t nm; {required}"])
    if all(one.fueleu_g_per_mj is not None for one in found):
        limit = first.fueleu_limit_g_per_mj
        unit = "g/MJ; no limit yet" if limit is None else f"g/MJ; limit {limit:.2f}"
        rows.append(["FuelEU intensity", *(f"{one.fueleu_g_per_mj:.2f}" for one in found), unit])
        if limit is not None:
            rows.append(["FuelEU penalty", *(f"{one.fueleu_penalty_eur:,.0f}" for one in found), "EUR"])
    if first.ets_share:
        unit = "t CO2e" if any(first.ets_gwp) else f"t CO2; {100 * first.ets_share:.0f} % of all"
        rows.append(["EU ETS", *(f"{one.ets_t:,.2f}" for one in found), unit])
    return rows


def estimate_basis(found: Estimates) -> str:
    fueleu, ets = (" and ".join(f"{one:g}" for one in gwp) for gwp in (found.fueleu_gwp, found.ets_gwp))
    in_ets = f", and {ets} for the ETS."
    if not found.ets_share:
        in_ets = ". The ETS did not yet cover ships."
    elif not any(found.ets_gwp):
        in_ets = ". The ETS did not yet count them."
    return (
        f"The emission rules are those of {found.year}, with the whole voyage in scope, and no corrections. "
        f"CH4 and N2O count {fueleu} times for FuelEU{in_ets}"
    )


# What the baseline `logged` shows of the log itself: its metered fuel, and where it does not add up.


SAME_IN_ALL = 0.005
"""The units' energy is taken to be the load's if the two differ by less than this part, ..."""
SAME_BY_ROW = 0.03
"""... and by less than this part when a surplus in one row does not make up for a deficit in another."""

LOG_ASSUMPTION = (
    f"As logged, each unit gives the power in its column, and runs while that is over {100 * RUNNING:g} % of "
    "its rating. Gensets are taken to run at rated speed. Idling before a stop is not seen."
)


def log_totals(check: LogCheck) -> dict[str, float]:
    """The keys that `--json` adds to the totals of `logged`."""
    totals = {"surplus_kwh": check.surplus_kwh, "deficit_kwh": check.deficit_kwh}
    if check.metered_s:
        totals["metered_fuel_kg"] = check.metered_kg
        totals["metered_s"] = check.metered_s
        totals["curves_fuel_kg"] = check.curves_kg
    return totals


def metered_fuel(check: LogCheck, ledger: Ledger) -> str:
    """Empty if the log has no fuel meter."""
    if not check.metered_s:
        return ""
    time = duration(check.metered_s)
    if check.metered_s < 0.99 * ledger.duration_s:
        time += f" of the log's {duration(ledger.duration_s)}"
    text = (
        f"Metered fuel: {amount(check.metered_kg)} kg in {time}. "
        f"For that time as logged, the plant file's curves give {amount(check.curves_kg)} kg"
    )
    if check.metered_kg <= 0:
        return f"{text}."
    excess = check.curves_kg / check.metered_kg - 1
    return f"{text}, {100 * abs(excess):.1f} % {'more' if excess > 0 else 'less'}."


def log_caveats(check: LogCheck, ledger: Ledger, voyage: LogVoyage, *, is_compared: bool) -> list[str]:
    """Why the log is not the same work as another controller's voyage."""
    found = []
    net_kwh = check.surplus_kwh - check.deficit_kwh
    load_kwh = abs(ledger.load_kwh)
    if abs(net_kwh) > SAME_IN_ALL * load_kwh + 1e-6:
        share = f", or {100 * abs(net_kwh) / load_kwh:.1f} %" if load_kwh else ""
        found.append(
            f"The logged units gave {amount(abs(net_kwh))} kWh {'more' if net_kwh > 0 else 'less'} than the "
            f"load{share}. Other controllers serve the load."
        )
    elif check.surplus_kwh + check.deficit_kwh > SAME_BY_ROW * load_kwh + 1e-6:
        found.append(
            f"The logged units gave {amount(check.surplus_kwh)} kWh more than the load at some times, and "
            f"{amount(check.deficit_kwh)} kWh less at others. Is a battery left out, or its sign reversed?"
        )
    found += [
        f"The logged power of {name} would take it past empty or full, so its wear and reserve are "
        "uncertain. Check its capacity_kwh, soc_initial and losses."
        for name in sorted(check.overdrawn)
    ]
    if is_compared and voyage.step_s > 1.5 * voyage.profile.spacing_s:
        found.append(
            f"The log is replayed row by row, but other controllers see only the load's mean over each "
            f"{duration(voyage.step_s)}, which spares them its peaks."
        )
    return found

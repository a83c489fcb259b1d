"""A plant's operations, heavy consumers and limits on the use of its engines, as tables."""

from collections.abc import Iterator
from typing import Any

from ems.plant.operations import OperatingRules
from ems.plant.plant import Plant
from interfaces.wording import duration

Rows = tuple[list[str], list[list[str]]]
RESERVES = {
    "none": "no reserve",
    "largest_source": "reserve for the largest source",
    "worst_failure": "reserve for any one source or bus",
}


def rule_tables(plant: Plant) -> dict[str, Rows]:
    """By heading. Those with no rows are left out."""
    operations = [[name, rules_in_words(plant.rules[name])] for name in plant.operations]
    consumers = [
        [one.id, f"{one.rated_kw:,.0f} kW on bus {one.bus or plant.bus_ids[0]}"]
        for one in plant.heavy_consumers
    ]
    care = [[", ".join(units), limits] for limits, units in _by_limits(plant).items()]
    tables = {
        "Operations": (["Operation", "Rules"], operations),
        "Heavy consumers": (["Heavy consumer", "Rating"], consumers),
        "Care of engines": (["Units", "Care limits"], care),
    }
    return {heading: table for heading, table in tables.items() if table[1]}


def rules_as_json(plant: Plant) -> dict[str, Any]:
    care = {plant.units[place].id: list(_limits(plant, place)) for place in plant.starters}
    return {
        "operations": {name: _as_json(plant.rules[name]) for name in plant.operations},
        "heavy_consumers": [one.model_dump() for one in plant.heavy_consumers],
        "care": {name: limits for name, limits in care.items() if limits},
    }


def rules_in_words(rules: OperatingRules) -> str:
    return "; ".join(_rules(rules))


def _as_json(rules: OperatingRules) -> dict[str, Any]:
    return rules._asdict() | {"keep_running": sorted(rules.keep_running), "barred": sorted(rules.barred)}


def _rules(rules: OperatingRules) -> Iterator[str]:
    yield RESERVES[rules.reserve]
    if rules.vital_fraction is not None:
        yield f"{100 * rules.vital_fraction:g} % of the load is vital"
    if rules.battery_reserve_s:
        yield f"batteries hold their part for {duration(rules.battery_reserve_s)}"
    if rules.min_running_sets:
        yield f"at least {rules.min_running_sets} set(s)"
    if rules.min_margin_kw:
        yield f"a margin of {rules.min_margin_kw:,.0f} kW"
    if rules.keep_running:
        yield f"{', '.join(sorted(rules.keep_running))} kept running"
    if rules.barred:
        yield f"{', '.join(sorted(rules.barred))} barred"


def _by_limits(plant: Plant) -> dict[str, list[str]]:
    units: dict[str, list[str]] = {}
    for place in plant.starters:
        if limits := "; ".join(_limits(plant, place)):
            units.setdefault(limits, []).append(plant.units[place].id)
    return units


def _limits(plant: Plant, place: int) -> Iterator[str]:
    able = plant.capabilities[place]
    start_stop = plant.starters[place]
    if able.continuous_load < 1:
        yield f"continuous load {100 * able.continuous_load:g} %"
    if low := able.fouling:
        clearing = f"{duration(low.clear_s)} at {100 * low.clear_load:g} %"
        yield f"{low.max_h:g} h under {100 * low.below:g} %, cleared by {clearing}"
    if start_stop.cooldown_s:
        yield f"cools down for {duration(start_stop.cooldown_s)}"
    if start_stop.standby_only:
        yield "standby only"

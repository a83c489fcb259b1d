"""A simulated voyage as a page: the EMS beside the rule-based PMS and hindsight."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from ems.plant.model import Model
from ems.plant.plant import Plant
from interfaces.reports.charts import TIES_HEADING, map_charts, power_chart, ties_chart
from interfaces.reports.diagram import svg
from interfaces.reports.page import Page
from interfaces.reports.plant import rules_in_words
from interfaces.reports.totals import (
    EMISSIONS_HEADING,
    estimate_basis,
    estimate_rows,
    estimates_for,
    savings,
    total_rows,
    trade_off,
    warnings_given,
)
from interfaces.wording import CONTROLLERS, duration, fuel_name, mission_name
from simulators.closed_loop import launch
from simulators.comparison import Comparison
from simulators.downsampling import DownsampledTrace
from simulators.log_voyage import LogVoyage
from simulators.measure import Measure, measure_of
from simulators.ship.accounts import LOW_LOAD, SWING
from simulators.ship.ledger import Ledger
from simulators.voyage import Voyage
from simulators.warning_log import Warned


def voyage_page(
    plant: Plant,
    voyage: Voyage,
    source: str,
    runs: dict[str, tuple[Ledger, DownsampledTrace]],
    notes: list[str],
    warned: Mapping[str, Warned] | None = None,
    *,
    metered: str = "",
    log_caveats: Sequence[str] = (),
) -> Page:
    """`runs` are by controller, and hold `ems`, `rule` and `hindsight` at least.

    `metered` and `log_caveats` go with a run of `logged`.
    """
    model = Model(plant)
    ledgers = {name: runs[name][0] for name in CONTROLLERS if name in runs}
    traces = {CONTROLLERS[name]: runs[name][1] for name in ledgers}
    ems = ledgers["ems"]
    span_s = runs["ems"][1].span_s
    page = Page(
        f"What the EMS would do: {plant.name}",
        f"{source}, {duration(ems.duration_s)}. Simulated on the plant file's curves, not metered.",
    )
    measure = measure_of(plant, voyage)
    page.figures(_on_the_log(plant, ledgers, measure, log_caveats) | _headlines(plant, ledgers, measure))
    if warnings := [*warnings_given(warned or {}), *_warnings(plant, ledgers, measure), *log_caveats]:
        page.notes("Warnings", warnings)
    page.table("Totals", ["", *traces, "Unit"], total_rows(list(ledgers.values()), plant.currency))
    if metered:
        page.notes("Beside the meters", [metered])
    if estimates := [one for ledger in ledgers.values() if (one := estimates_for(plant, voyage, ledger))]:
        page.table(EMISSIONS_HEADING, ["", *traces, "Unit"], estimate_rows(estimates))
        notes = [estimate_basis(estimates[0]), *notes]
    epoch = _dated_epoch(voyage)
    means = f", as means over {duration(span_s)}" if span_s > voyage.step_s else ""
    page.chart(f"Power by source{means}; charging is below zero", power_chart(traces, epoch, list(traces)))
    openings = {
        name: one.opening for name, one in traces.items() if one.opening and one.span_s > one.opening.span_s
    }
    if openings:
        page.chart("The first two days", power_chart(openings, epoch, list(openings)))
    if flows := ties_chart(traces, epoch):
        page.chart(f"{TIES_HEADING}{means and f'{means} in their ranges'}", flows)
    mapped = {CONTROLLERS[name]: runs[name][1] for name in ("ems", "logged" if "logged" in runs else "rule")}
    for heading, figure in map_charts(model, mapped).items():
        page.chart(f"{heading}; a mark's area is its hours", figure)
    page.drawing("The plant", svg(plant))
    page.notes("Assumptions", [*_assumptions(plant, voyage, measure), *notes])
    return page


def _dated_epoch(voyage: Voyage) -> datetime | None:
    """None without real dates. A log of elapsed seconds counts them from 1970."""
    if isinstance(voyage, LogVoyage) and voyage.epoch.year > 1970:
        return voyage.epoch
    return None


def _on_the_log(
    plant: Plant, ledgers: dict[str, Ledger], measure: Measure, log_caveats: Sequence[str]
) -> dict[str, str]:
    """The EMS's saving on the plant as it really ran."""
    if "logged" not in ledgers:
        return {}
    ours = Comparison(ledgers["ems"], ledgers["logged"])
    return {
        _qualified(f"{saved.label} saved on the log", ours, name, log_caveats): saved.headline
        for name, saved in savings(plant, ours, measure).items()
    }


def _headlines(plant: Plant, ledgers: dict[str, Ledger], measure: Measure) -> dict[str, str]:
    ems = ledgers["ems"]
    rule = ledgers["rule"]
    ours = Comparison(ems, rule)
    headlines = {
        _qualified(f"{saved.label} saved on the rule", ours, name): saved.headline
        for name, saved in savings(plant, ours, measure).items()
    }
    best = Comparison(ledgers["hindsight"], rule)
    if saved := savings(plant, best, measure).get(measure):
        headlines[_qualified(f"{saved.label} saved with hindsight", best, measure)] = saved.headline
    if plant.starters:
        headlines["Running hours: EMS, rule"] = f"{ems.running_h:,.1f} h, {rule.running_h:,.1f} h"
        headlines["Starts: EMS, rule"] = f"{ems.starts:,}, {rule.starts:,}"
    return headlines | {"Swings: EMS, rule": f"{ems.swings:,}, {rule.swings:,}"}


def _qualified(label: str, comparison: Comparison, measure: Measure, more: Sequence[str] = ()) -> str:
    return f"{label}; not like against like" if more or comparison.caveats("", "", measure) else label


def _warnings(plant: Plant, ledgers: dict[str, Ledger], measure: Measure) -> list[str]:
    found = list(filter(None, [trade_off(plant, Comparison(ledgers["ems"], ledgers["rule"]), measure)]))
    found += [
        f"{CONTROLLERS[name]}: {100 * one.unserved_kwh / one.load_kwh:.1f} % of the load went unserved, "
        "which also saves energy."
        for name, one in ledgers.items()
        if one.unserved_kwh > 0.001 * one.load_kwh
    ]
    found += [
        f"{CONTROLLERS[name]}: {one.blackouts} blackout(s)." for name, one in ledgers.items() if one.blackouts
    ]
    found += [
        f"{CONTROLLERS[name]}: {one.tie_trips} trip(s) of an overloaded tie."
        for name, one in ledgers.items()
        if one.tie_trips
    ]
    found += [
        f"{CONTROLLERS[name]}: the interlock kept the shore off for {duration(one.shore_interlock_s)} "
        "while it was asked for power."
        for name, one in ledgers.items()
        if one.shore_interlock_s
    ]
    for name, other in (("ems", "rule"), ("hindsight", "rule"), ("ems", "logged")):
        if other in ledgers:
            comparison = Comparison(ledgers[name], ledgers[other])
            found += comparison.caveats(CONTROLLERS[name], CONTROLLERS[other], measure)
    return found


def _assumptions(plant: Plant, voyage: Voyage, measure: Measure) -> list[str]:
    missions = dict.fromkeys(mission_name(conditions.mission) for conditions in voyage)
    operations = dict.fromkeys(conditions.mission.operation for conditions in voyage)
    found = [
        f"The ship is simulated in steps of {voyage.step_s:g} s. Changes within a step are not seen.",
        f"The EMS follows the mission ({', '.join(missions)}). Other aims than fuel may cost fuel.",
        f"The rule-based PMS starts a set above {100 * plant.conventional_pms.start_load:.0f} % load, "
        f"stops one below {100 * plant.conventional_pms.stop_load:.0f} %, "
        "shares load equally, charges at the quay, uses any shaft generator, "
        "and takes no notice of the mission but for its operation.",
        f"Hindsight knows the whole voyage, minds only {measure.replace('co2', 'CO2')}, "
        "and is spared start times and ramps.",
        *(_reserve(plant, operation) for operation in operations),
        f"A swing is a unit's power turning round by more than {100 * SWING:.0f} % of its rating. "
        f"Low load is under {100 * LOW_LOAD:.0f} %.",
    ]
    if not plant.currency:
        found.append("Costs are in the currency of the plant file's prices.")
    if plant.bunkers.aboard:
        found.append("Fuel includes starts and idling.")
        found.append("Operating points to the left of a fuel curve are drawn level with its end.")
    if not all(tie.is_ideal for tie in plant.ties):
        found += [
            "Any reserve counts only power that can reach the load, and covers the loss of a tie that has "
            "a limit or a loss.",
            "For the rule and hindsight, the PMS holds a full tie at its limit. "
            "Under the EMS, an overloaded tie trips.",
        ]
    if plant.has_prices and plant.bunkers.aboard:
        found.append(_prices(plant))
    if plant.stores:
        found += [_stored_energy(plant, voyage), "The band about the state of charge is its range."]
    if voyage.sensor_noise or voyage.mismatch:
        found.append(
            f"Sensors are off by {100 * voyage.sensor_noise:g} % at random, "
            f"and the plant from its file by {100 * voyage.mismatch:g} %."
        )
    return found


def _prices(plant: Plant) -> str:
    bunkers = plant.bunkers
    prices = [f"{fuel_name(name)} {bunkers.factors[name].price_per_kg:g}" for name in bunkers.aboard]
    if bunkers.carbon_price_per_kg:
        prices.append(f"CO2 {bunkers.carbon_price_per_kg:g}")
    return f"The prices of a kg are: {', '.join(prices)}."


def _stored_energy(plant: Plant, voyage: Voyage) -> str:
    accounts = launch(plant, voyage).accounts
    counts = []
    if plant.bunkers.aboard:
        g_per_kwh = 1000 * accounts.fuel_kg_per_kwh
        counts.append(f"in corrected fuel at {g_per_kwh:.0f} g/kWh, the plant's best rate")
    if plant.has_prices:
        counts.append(f"in the cost at {accounts.cost_per_kwh:.4f} a kWh, the cheapest way to put it back")
    return f"A change in stored energy counts {', and '.join(counts) or 'as energy from the shore'}."


def _reserve(plant: Plant, operation: str | None) -> str:
    rules = plant.rules[operation]
    if operation:
        return f"In {operation}, all are held to: {rules_in_words(rules)}."
    if rules.reserve == "none":
        return "No reserve is kept."
    is_for_buses = rules.reserve == "worst_failure"
    lost = "any one source or bus" if is_for_buses else "the largest source"
    text = f"All are held to a reserve for the loss of {lost}"
    if not is_for_buses and plant.reserve_for_bus_fault and len(plant.buses) > 1:
        text += ", and of a bus where they can"
    return f"{text}."

"""A simulated voyage as a page: the EMS beside the rule-based PMS and hindsight."""

from collections.abc import Mapping
from datetime import datetime

from ems.plant.model import Model
from ems.plant.plant import Plant
from interfaces.reports.diagram import svg
from interfaces.reports.maps import map_charts
from interfaces.reports.page import Page
from interfaces.reports.power import power_chart
from interfaces.reports.rules import rules_in_words
from interfaces.reports.totals import total_rows, warnings_given
from interfaces.reports.units import fuel_designs
from interfaces.wording import CONTROLLERS, duration, mission_name
from simulators.baselines.rule.start_stop import START_AT, STOP_AT
from simulators.comparison import Comparison
from simulators.downsampling import DownsampledTrace
from simulators.ship.accounts import LOW_LOAD
from simulators.ship.ledger import Ledger
from simulators.ship.swings import SWING
from simulators.voyage import LogVoyage, Voyage
from simulators.warning_log import Warned


def voyage_page(
    plant: Plant,
    voyage: Voyage,
    source: str,
    runs: dict[str, tuple[Ledger, DownsampledTrace]],
    notes: list[str],
    warned: Mapping[str, Warned] | None = None,
) -> Page:
    """`runs` are by controller, and hold `ems`, `rule` and `hindsight` at least."""
    model = Model(plant)
    ledgers = {name: runs[name][0] for name in CONTROLLERS if name in runs}
    traces = {CONTROLLERS[name]: runs[name][1] for name in ledgers}
    ems = ledgers["ems"]
    span_s = runs["ems"][1].span_s
    page = Page(
        f"What the EMS would do: {plant.name}",
        f"{source}, {duration(ems.duration_s)}. Simulated on the plant file's curves, not metered.",
    )
    page.figures(_headlines(ledgers))
    if warnings := warnings_given(warned or {}) + _warnings(ledgers):
        page.notes("Warnings", warnings)
    page.table("Totals", ["", *traces, "Unit"], total_rows(list(ledgers.values())))
    epoch = _dated_epoch(voyage)
    means = f", as means over {duration(span_s)}" if span_s > voyage.step_s else ""
    page.chart(f"Power by source{means}; charging is below zero", power_chart(traces, epoch, list(traces)))
    openings = {
        name: one.opening for name, one in traces.items() if one.opening and one.span_s > one.opening.span_s
    }
    if openings:
        page.chart("The first two days", power_chart(openings, epoch, list(openings)))
    mapped = {CONTROLLERS[name]: runs[name][1] for name in ("ems", "rule")}
    for heading, figure in map_charts(model, mapped).items():
        page.chart(f"{heading}; a mark's area is its hours", figure)
    page.drawing("The plant", svg(plant))
    page.notes("Assumptions", [*_assumptions(model, voyage), *notes])
    return page


def _dated_epoch(voyage: Voyage) -> datetime | None:
    """None without real dates. A log of elapsed seconds counts them from 1970."""
    if isinstance(voyage, LogVoyage) and voyage.epoch.year > 1970:
        return voyage.epoch
    return None


def _headlines(ledgers: dict[str, Ledger]) -> dict[str, str]:
    ems = ledgers["ems"]
    rule = ledgers["rule"]
    return {
        **_saving("Fuel saved on the rule", ems, rule),
        **_saving("With hindsight", ledgers["hindsight"], rule),
        "Running hours: EMS, rule": f"{ems.running_h:,.1f} h, {rule.running_h:,.1f} h",
        "Starts: EMS, rule": f"{ems.starts:,}, {rule.starts:,}",
        "Swings: EMS, rule": f"{ems.swings:,}, {rule.swings:,}",
    }


def _saving(label: str, ledger: Ledger, rule: Ledger) -> dict[str, str]:
    comparison = Comparison(ledger, rule)
    share = "" if comparison.saved_part is None else f" ({100 * comparison.saved_part:z.1f} %)"
    if comparison.caveats("", ""):
        label += "; not like against like"
    return {label: f"{comparison.saved_kg:z,.0f} kg{share}"}


def _warnings(ledgers: dict[str, Ledger]) -> list[str]:
    found = [
        f"{CONTROLLERS[name]}: {100 * one.unserved_kwh / one.load_kwh:.1f} % of the load went unserved, "
        "which also saves fuel."
        for name, one in ledgers.items()
        if one.unserved_kwh > 0.001 * one.load_kwh
    ]
    found += [
        f"{CONTROLLERS[name]}: {one.blackouts} blackout(s)." for name, one in ledgers.items() if one.blackouts
    ]
    for name in ("ems", "hindsight"):
        found += Comparison(ledgers[name], ledgers["rule"]).caveats(CONTROLLERS[name], CONTROLLERS["rule"])
    return found


def _assumptions(model: Model, voyage: Voyage) -> list[str]:
    plant = model.plant
    missions = dict.fromkeys(mission_name(conditions.mission) for conditions in voyage)
    operations = dict.fromkeys(conditions.mission.operation for conditions in voyage)
    found = [
        f"The ship is simulated in steps of {voyage.step_s:g} s. Changes within a step are not seen.",
        f"The EMS follows the mission ({', '.join(missions)}). Other aims than fuel may cost fuel.",
        f"The rule-based PMS starts a set above {100 * START_AT:.0f} % load, "
        f"stops one below {100 * STOP_AT:.0f} %, "
        "shares load equally, charges at the quay, uses any shaft generator, "
        "and takes no notice of the mission but for its operation.",
        "Hindsight knows the whole voyage, minds only fuel, and is spared start times and ramps.",
        *(_reserve(plant, operation) for operation in operations),
        f"A swing is a unit's power turning round by more than {100 * SWING:.0f} % of its rating. "
        f"Low load is under {100 * LOW_LOAD:.0f} %.",
        "Fuel includes starts and idling. Money is in the currency of the plant file's prices.",
    ]
    if any(able.stores for able in plant.capabilities):
        rate = "the plant's best rate" if fuel_designs(plant) else "a notional rate"
        found.append(
            "Savings are of corrected fuel: a change in stored energy counts at "
            f"{model.best_g_per_kwh:.0f} g/kWh, {rate}. The band about the state of charge is its range."
        )
    if voyage.sensor_noise or voyage.mismatch:
        found.append(
            f"Sensors are off by {100 * voyage.sensor_noise:g} % at random, "
            f"and the plant from its file by {100 * voyage.mismatch:g} %."
        )
    return found


def _reserve(plant: Plant, operation: str | None) -> str:
    rules = plant.rules[operation]
    if operation:
        return f"In {operation}, all are held to: {rules_in_words(rules)}."
    if rules.reserve == "worst_failure":
        return "All are held to a reserve for the loss of any one source or bus."
    if rules.reserve == "none":
        return "No reserve is kept."
    text = "All are held to a reserve for the loss of the largest source"
    if plant.reserve_for_bus_fault and len(plant.buses) > 1:
        text += ", and of a bus where they can"
    return f"{text}."

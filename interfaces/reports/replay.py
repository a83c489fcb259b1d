"""A replayed journal in words, and as a page."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from ems.journal.replay import Replayed, Summary
from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.plant import Plant
from ems.signals import Setpoints
from interfaces.reports.charts import TIES_HEADING, power_chart, ties_chart
from interfaces.reports.page import Page
from interfaces.reports.totals import MEAN_SCALES, mean_label
from interfaces.ties import tie_load
from simulators.downsampling import DownsampledTrace

_TOTALS = {
    "fuel_kg": "Fuel, kg",
    "equivalent_fuel_kg": "Equivalent fuel, kg",
    "lcc": "Life-cycle cost",
    "shed_kwh": "Shed, kWh",
    **{one.mean_key: f"{mean_label(one)}, {one.display.unit}" for one in MAPPED_OBJECTIVES},
}
TOTAL_COLUMNS = ("", "Recorded", "Replayed")
STRETCH_COLUMNS = ("From", "Cycles", "At first, recorded -> replayed")
MOST_ON_PAGE = 50


def verdict(summary: Summary) -> str:
    same = f"{summary.different:,} differ" if summary.different else "every decision is the same"
    return f"{summary.cycles:,} cycles, {summary.fallbacks:,} fallbacks, {summary.plans:,} plans: {same}"


def total_rows(summary: Summary) -> list[list[str]]:
    both = (summary.recorded, summary.replayed)
    return [
        [label, *(f"{MEAN_SCALES.get(name, 1) * totals[name]:,.2f}" for totals in both)]
        for name, label in _TOTALS.items()
    ]


def stretch_rows(summary: Summary) -> list[list[str]]:
    return [[one["time"], f"{one['cycles']:,}", ", ".join(one["differences"])] for one in summary.stretches]


def downsampled(
    cycles: Iterable[Replayed], recorded: DownsampledTrace, replayed: DownsampledTrace
) -> Iterator[Replayed]:
    """Pass the cycles on, and add each to the two traces."""
    for one in cycles:
        inputs = one.cycle.inputs
        now_s = one.cycle.time.timestamp()
        socs = {}
        if inputs.bms:
            socs = {name: reading.soc for name, reading in inputs.bms.batteries.items()}
        load_kw = inputs.pms.aux_load_kw + inputs.pms.shed_kw
        if inputs.pcs:
            load_kw += sum(max(shaft.power_kw, 0) for shaft in inputs.pcs.shafts.values())
        for trace, plant, orders in zip(
            (recorded, replayed), one.plants, (one.cycle.setpoints, one.setpoints), strict=True
        ):
            kw = orders.powers_kw(plant)
            trace.add(now_s, one.period_s, plant, kw, socs, load_kw, orders.shed_kw, _flows(plant, orders))
        yield one


def _flows(plant: Plant, setpoints: Setpoints) -> dict[str, tuple[float, float]]:
    """The expected power and the limit of each tie that has a limit or a loss."""
    flows = {}
    for tie in plant.ties:
        kw, max_kw, _ = tie_load(tie, None, setpoints)
        if kw is not None and (max_kw is not None or not tie.is_ideal):
            flows[tie.id] = kw, math.inf if max_kw is None else max_kw
    return flows


def replay_page(
    name: str, changes: list[str], summary: Summary, recorded: DownsampledTrace, replayed: DownsampledTrace
) -> Page:
    page = Page(
        f"Replay: {name}",
        f"With {' and '.join(changes)}." if changes else "With the recorded plant and mission.",
    )
    counts = {
        "Cycles": summary.cycles,
        "Different": summary.different,
        "Fallbacks": summary.fallbacks,
        "Plans": summary.plans,
    }
    page.figures({label: f"{count:,}" for label, count in counts.items()})
    page.table("Totals", TOTAL_COLUMNS, total_rows(summary))
    traces = {"Recorded": recorded}
    if summary.different:
        traces["Replayed"] = replayed
    epoch = datetime.fromtimestamp(0, UTC)
    page.chart("Setpoints by source; charging is below zero", power_chart(traces, epoch, ["Recorded"]))
    if flows := ties_chart(traces, epoch):
        page.chart(f"{TIES_HEADING}, as the setpoints expect it", flows)
    if rows := stretch_rows(summary):
        heading = "Where they differ"
        if len(rows) > MOST_ON_PAGE:
            heading += f", the first {MOST_ON_PAGE} stretches"
        page.table(heading, STRETCH_COLUMNS, rows[:MOST_ON_PAGE])
    fixed = "Loads, faults and states of charge are as recorded, whatever the replay orders."
    page.notes(
        "Assumptions",
        ["Totals are what the setpoints would cost on the plant file's curves.", fixed, *summary.notes],
    )
    return page

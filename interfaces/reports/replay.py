"""A replayed journal in words, and as a page."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from ems.journal.replay import Replayed, Summary
from interfaces.reports.page import Page
from interfaces.reports.power import power_chart
from simulators.downsampling import DownsampledTrace

_TOTALS = {
    "fuel_kg": "Fuel, kg",
    "equivalent_fuel_kg": "Equivalent fuel, kg",
    "lcc": "Life-cycle cost, money",
    "shed_kwh": "Shed, kWh",
    "mean_noise_db": "Mean noise, dB",
    "mean_ir": "Mean infrared, index",
}
TOTAL_COLUMNS, STRETCH_COLUMNS = (
    ("", "Recorded", "Replayed"),
    ("From", "Cycles", "At first, recorded -> replayed"),
)
MOST_ON_PAGE = 50


def verdict(summary: Summary) -> str:
    same = f"{summary.different:,} differ" if summary.different else "every decision is the same"
    return f"{summary.cycles:,} cycles, {summary.fallbacks:,} fallbacks, {summary.plans:,} plans: {same}"


def total_rows(summary: Summary) -> list[list[str]]:
    return [
        [label, f"{summary.recorded[name]:,.2f}", f"{summary.replayed[name]:,.2f}"]
        for name, label in _TOTALS.items()
    ]


def stretch_rows(summary: Summary) -> list[list[str]]:
    return [[one["time"], f"{one['cycles']:,}", ", ".join(one["differences"])] for one in summary.stretches]


def sketched(
    cycles: Iterable[Replayed], recorded: DownsampledTrace, replayed: DownsampledTrace
) -> Iterator[Replayed]:
    for one in cycles:
        inputs, now_s = one.cycle.inputs, one.cycle.time.timestamp()
        socs = {name: reading.soc for name, reading in inputs.bms.batteries.items()} if inputs.bms else {}
        shafts_kw = sum(max(shaft.power_kw, 0) for shaft in inputs.pcs.shafts.values()) if inputs.pcs else 0
        load_kw = inputs.pms.aux_load_kw + inputs.pms.shed_kw + shafts_kw
        for trace, plant, orders in zip(
            (recorded, replayed), one.plants, (one.cycle.setpoints, one.setpoints), strict=True
        ):
            trace.add(now_s, one.period_s, plant, orders.powers_kw(plant), socs, load_kw, orders.shed_kw)
        yield one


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
    traces = {"Recorded": recorded} | ({"Replayed": replayed} if summary.different else {})
    chart = power_chart(traces, datetime.fromtimestamp(0, UTC), ["Recorded"])
    page.chart("Setpoints by source; charging is below zero", chart)
    if rows := stretch_rows(summary):
        some = f", the first {MOST_ON_PAGE} stretches" * (len(rows) > MOST_ON_PAGE)
        page.table(f"Where they differ{some}", STRETCH_COLUMNS, rows[:MOST_ON_PAGE])
    fixed = "Loads, faults and states of charge are as recorded, whatever the replay orders."
    page.notes(
        "Assumptions",
        ["Totals are what the setpoints would cost on the plant file's curves.", fixed, *summary.notes],
    )
    return page

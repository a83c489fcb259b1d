"""Fuel and saving by day, week and month: as data, and in words."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date

from interfaces.history.days import About, Sums
from interfaces.wording import amount

PERIODS: dict[str, Callable[[date], str]] = {
    "day": date.isoformat,
    "week": lambda day: "{}-W{:02}".format(*day.isocalendar()[:2]),
    "month": lambda day: f"{day:%Y-%m}",
}
METHOD = (
    "Days are in UTC, and weeks begin on Monday.",
    "Fuel is by the flow meters where there are any, or else by the fuel curves at the measured powers. "
    "It covers only the hours that are counted: those in which the EMS ran and had telemetry.",
    "The saving is against a simulated rule-based PMS that meets the same load and keeps the same reserve. "
    "Stored and shore energy count in it, and none is counted while the PMS is seen to ignore the EMS.",
)


def by_period(days: Mapping[date, Sums], period: str) -> dict[str, Sums]:
    """In order."""
    sums: defaultdict[str, Sums] = defaultdict(Sums)
    for day in sorted(days):
        sums[PERIODS[period](day)] += days[day]
    return dict(sums)


def as_data(about: About, sums: Sums) -> dict[str, float | None]:
    """Money is null for a ship without prices."""

    def money(value: float) -> float | None:
        return round(value, 2) + 0.0 if about.has_prices else None

    return {
        "fuel_kg": round(sums.fuel_kg, 3),
        "saved_fuel_kg": round(sums.saved_fuel_kg, 3) + 0.0,  # adding zero turns -0.0 into 0.0
        "saved_cost": money(sums.saved_cost),
        "co2_kg": round(sums.co2_kg, 3),
        "recorded_h": round(sums.recorded_s / 3600, 4),
        "counted_h": round(sums.counted_s / 3600, 4),
        "in_command_h": round(sums.commanded_s / 3600, 4),
        "advice_would_save_kg": round(sums.advice_fuel_kg, 3) + 0.0,
        "advice_would_save_cost": money(sums.advice_cost),
    }


def in_words(about: About, period: str, totals: Mapping[str, Sums]) -> tuple[list[str], list[list[str]]]:
    """The columns and the rows of a table. What was not counted is a dash, and not nothing."""
    counted: dict[str, Callable[[Sums], float]] = {"Fuel, kg": lambda one: one.fuel_kg}
    has_advice = any(one.advice_fuel_kg for one in totals.values())
    if not has_advice or any(one.saved_fuel_kg for one in totals.values()):
        counted["Saved, kg"] = lambda one: one.saved_fuel_kg
        if about.has_prices:
            heading = f"Saved, {about.currency}" if about.currency else "Cost saved"
            counted[heading] = lambda one: one.saved_cost
    if has_advice:
        counted["Advice would save, kg"] = lambda one: one.advice_fuel_kg
    rows = [
        [
            name,
            *(amount(value(sums)) if sums.counted_s else "-" for value in counted.values()),
            f"{sums.counted_s / 3600:,.1f}",
            f"{sums.commanded_s / 3600:,.1f}",
        ]
        for name, sums in totals.items()
    ]
    return [period.capitalize(), *counted, "Counted, h", "In command, h"], rows

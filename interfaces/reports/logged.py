"""What the baseline `logged` shows of the log itself: its metered fuel, and where it does not add up."""

from interfaces.wording import amount, duration
from simulators.baselines.logged import RUNNING, LogCheck
from simulators.log_voyage import LogVoyage
from simulators.ship.ledger import Ledger

SAME_IN_ALL = 0.005
"""The units' energy is taken to be the load's if the two differ by less than this part, ..."""
SAME_BY_ROW = 0.03
"""... and by less than this part when a surplus in one row does not make up for a deficit in another."""

ASSUMPTION = (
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

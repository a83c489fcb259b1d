"""Each battery's state of charge, checked against the energy that its meter counts."""

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import Finding, path_of
from ems.dispatch.battery_health import is_plausible
from ems.frozen import Frozen


class ChargeCount(Frozen):
    """A battery's state of charge as counted from its power, to check the one that its BMS reports."""

    soc: float
    """The counted state of charge. While the two agree, it is drawn slowly to the reported one."""
    read_soc: float
    """The state of charge that was last reported."""
    why: str = ""
    """Why the reported state of charge is not believed. Empty while it is believed."""
    counted: float = 0.0
    """While the two disagree: how far the count has moved since their movements were last compared."""
    read: float = 0.0
    """How far the reading has moved in the same time. If both move alike, the BMS has only recalibrated."""


def count(setup: Setup, before: ChargeCount | None, cycle: CycleInputs, i: int, kw: float) -> ChargeCount:
    """Count one more cycle of battery `i` at its believed power `kw`, and check the reported charge."""
    read_soc = cycle.readings[i].state_of_charge() or 0.0
    if before is None or cycle.passed_s > tuning.MEAN_S:
        return ChargeCount(read_soc, read_soc)
    store = setup.stores[i]
    cell_kw = kw / store.efficiency if kw > 0 else kw * store.efficiency
    counted = -cell_kw * cycle.passed_s / 3600 / store.capacity_kwh
    soc = min(max(before.soc + counted, 0.0), 1.0)
    read = read_soc - before.read_soc
    if abs(read_soc - soc) < tuning.SOC_TOLERANCE / (2 if before.why else 1):
        drawn = abs(counted) / tuning.SOC_MEMORY + cycle.passed_s / tuning.SOC_MEMORY_S
        return ChargeCount(soc + min(drawn, 1.0) * (read_soc - soc), read_soc)
    if abs(read - counted) > tuning.SOC_TOLERANCE / 2:
        return ChargeCount(soc, read_soc, "it jumped")
    now = ChargeCount(soc, read_soc, before.why or _ASTRAY, before.counted + counted, before.read + read)
    if abs(now.counted) < tuning.SOC_TOLERANCE / 2:
        return now
    if abs(now.read - now.counted) < abs(now.counted) / 4:  # the BMS has recalibrated
        return ChargeCount(read_soc, read_soc)
    return ChargeCount(soc, read_soc, _ASTRAY)


_ASTRAY = "it does not follow the energy that is counted"
_NO_FRACTION = "it is no likely part of the capacity; 90 % is 0.9"


def implausible_health(setup: Setup, cycle: CycleInputs) -> list[Finding]:
    """A finding for each reported health that cannot be true. The health last believed stays in use."""
    return [
        Finding(path_of(setup.plant, i, "soh"), setup.health.get(setup.ids[i], 1.0), _NO_FRACTION)
        for i in setup.stores
        if (read := cycle.readings[i].state_of_health()) is not None and not is_plausible(read)
    ]


def finding(setup: Setup, i: int, one: ChargeCount) -> Finding:
    """The state of charge to use for a battery whose reading is not believed: usually the count.

    After a jump either may be right, so the lower of the two is used, unless the reading is a plain zero.
    """
    is_open = one.why != _ASTRAY and one.read_soc > 0
    return Finding(
        path_of(setup.plant, i, "soc"), min(one.soc, one.read_soc) if is_open else one.soc, one.why
    )

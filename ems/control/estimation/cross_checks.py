"""What is judged once the power meters have been checked: the load, breakers, charge and shed load."""

import math
from collections.abc import Iterator, Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import Finding, path_of
from ems.control.estimation.power_meters import Balance, BalanceWatch, could_be
from ems.dispatch.builder import is_plausible
from ems.frozen import Frozen

# Whether any load is left to believe


_NO_WITNESS = "the load is not believed, and the sources' meters cannot stand in for it"
_NO_CULPRIT = "the powers do not add up, and no one meter explains that"


class LoadSight(Frozen):
    """Whether the EMS has a load to believe. Without one it is blind, and stands by."""

    why_blind: str = ""
    """Empty while there is a load to believe."""
    cycles: int = 0
    """For how many cycles in a row the readings have spoken for a change of `why_blind`."""
    is_load_dead: bool = False
    """The load's meter has read zero or less ever since the sources' meters showed that to be wrong."""

    @property
    def is_fading(self) -> bool:
        """There is no load to believe, but not yet for long enough to stand by."""
        return self.cycles > 0 and not self.why_blind


def check_sight(
    setup: Setup, balance: Balance, before: LoadSight, watch: BalanceWatch, as_read: CycleInputs
) -> LoadSight:
    """Judge whether any load is left to believe, from the buses' `balance` and its `watch`.

    A wrong load reading blinds the EMS only if the sources' meters cannot stand in for it, or if no one meter
    explains the residual. Once blind, the EMS sees again only when the readings agree.
    """
    load_kw = as_read.snapshot.pms.aux_load_kw
    is_impossible = abs(load_kw) > tuning.IMPOSSIBLE_LOAD * -balance.terms[-1].low_kw
    is_failing = watch.verdict is not None and not watch.closes
    if not (is_impossible or is_failing or before.why_blind or before.is_load_dead):
        return LoadSight()
    read_kw = balance.added_kw(as_read.readings, load_kw)
    has_witness = read_kw is not None and _can_stand_in(balance, read_kw, as_read)
    verdict = watch.verdict if is_failing else None
    is_blamed = verdict is not None and verdict.terms == (len(balance.terms) - 1,)
    was_dead = before.is_load_dead and not (has_witness and watch.closes)
    is_dead = load_kw <= 0 and (was_dead or bool(is_blamed and verdict and verdict.is_sure))
    if before.why_blind:
        agrees = not (is_impossible or is_dead) and (read_kw is None or watch.closes)
        why = "" if agrees else before.why_blind
    elif ((is_impossible or is_dead) and not has_witness) or (
        is_blamed and read_kw and _lacks_a_taker(balance, read_kw)
    ):
        why = _NO_WITNESS
    else:
        why = _NO_CULPRIT if is_blamed and not _has_a_culprit(balance, watch) else ""
    cycles = 0 if why == before.why_blind else before.cycles + 1
    if cycles > math.ceil(tuning.BLAME_S / setup.period_s):
        return LoadSight(why, 0, is_dead)
    return LoadSight(before.why_blind, cycles, is_dead)


def _can_stand_in(balance: Balance, read_kw: list[float | None], cycle: CycleInputs) -> bool:
    """Whether the sources' meters give the load: none is impossible, and not all are dead."""
    sources = list(zip(balance.terms[:-1], read_kw, strict=False))
    for term, kw in sources:
        slack_kw = balance.floor_kw + tuning.REAL_MOVE * (term.high_kw - term.low_kw)
        if kw is not None and not term.low_kw - slack_kw <= kw <= term.high_kw + slack_kw:
            return False
    if any(read_kw[:-1]):
        return not _lacks_a_taker(balance, read_kw)
    return not any(
        kw is None or (term.takes_up_errors and cycle.readings[term.unit].running) for term, kw in sources
    )


def _lacks_a_taker(balance: Balance, read_kw: list[float | None]) -> bool:
    """Whether a set that follows the load has no meter. Its setpoint would then be mistaken for the load."""
    return any(kw is None and term.takes_up_errors for term, kw in zip(balance.terms, read_kw, strict=True))


def _has_a_culprit(balance: Balance, watch: BalanceWatch) -> bool:
    added_kw = watch.samples[-1].added_kw
    return any(could_be(balance, added_kw, k) for k in range(len(added_kw)))


# States that the power flows contradict


_CARRIES_POWER = "power flows through it"


def contradicted_states(
    setup: Setup, cycle: CycleInputs, last_kw: Sequence[float], slack_kw: float
) -> list[Finding]:
    """The reported states that the power flows contradict: a unit that gives power is on line, on a live bus.

    This is only for a cycle whose balance closes, so that the powers can be trusted to within `slack_kw`.
    """
    findings = [*_breakers(setup, cycle, last_kw, slack_kw), *_shaft_speeds(setup, cycle)]
    return list(dict.fromkeys(findings)) if findings else findings


def _breakers(
    setup: Setup, cycle: CycleInputs, last_kw: Sequence[float], slack_kw: float
) -> Iterator[Finding]:
    """Overrule a stopped unit, an open breaker or a dead bus through which power flows.

    A unit that is also reported unavailable is left alone: in a true fault, a late meter may still show
    power.
    """
    buses = cycle.snapshot.pms.buses
    has_fault = bool(buses) and not all(bus.available for bus in buses.values())
    for i, reading in enumerate(cycle.readings):
        if not (reading.available and reading.power_kw) or abs(reading.power_kw) < setup.working_kw[i]:
            continue
        if last_kw and not last_kw[i] and abs(reading.power_kw) < slack_kw:
            continue  # it was not asked for, and the balance may close without it
        if reading.running is False:
            yield Finding(path_of(setup.plant, i, "running"), True, _CARRIES_POWER)
        elif reading.is_connected() is False:
            yield Finding(path_of(setup.plant, i, "connected"), True, _CARRIES_POWER)
        elif has_fault and setup.capabilities[i].on_bus:
            bus = setup.grid.buses[setup.model.specs["bus"][i]]
            if bus in buses and not buses[bus].available:
                yield Finding(("pms", "buses", bus, "available"), True, _CARRIES_POWER)


def _shaft_speeds(setup: Setup, cycle: CycleInputs) -> Iterator[Finding]:
    """Overrule a shaft speed that the loaded engine on it contradicts, or the engine would be declutched."""
    pcs = cycle.snapshot.pcs
    for i in setup.engines:
        reading = cycle.readings[i]
        if not (reading.speed_rpm and (reading.power_kw or 0) > setup.working_kw[i]):
            continue
        able = setup.capabilities[i]
        if not (pcs and able.shaft):
            continue
        geared_rpm = abs(pcs.shafts[able.shaft].speed_rpm) * able.gear_ratio
        is_possible = tuning.SLOWEST_SHAFT * able.rated_rpm < geared_rpm < 1.2 * able.rated_rpm
        if able.rated_rpm and not is_possible and not 0.5 < geared_rpm / reading.speed_rpm < 1.2:
            path = ("pcs", "shafts", able.shaft, "speed_rpm")
            yield Finding(path, reading.speed_rpm / able.gear_ratio, "its engine turns at another speed")


# The batteries' charge and health


_ASTRAY = "it does not follow the energy that is counted"
"""The reason given for a state of charge that has drifted from the count, rather than jumped."""
_NO_FRACTION = "it is no likely part of the capacity; 90 % is 0.9"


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


def count_charge(
    setup: Setup, before: ChargeCount | None, cycle: CycleInputs, i: int, kw: float
) -> ChargeCount:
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


def implausible_health(setup: Setup, cycle: CycleInputs) -> list[Finding]:
    """A finding for each reported health that cannot be true. The health last believed stays in use."""
    return [
        Finding(path_of(setup.plant, i, "soh"), setup.health.get(setup.ids[i], 1.0), _NO_FRACTION)
        for i in setup.stores
        if (read := cycle.readings[i].state_of_health()) is not None and not is_plausible(read)
    ]


def charge_finding(setup: Setup, i: int, one: ChargeCount) -> Finding:
    """The state of charge to use for a battery whose reading is not believed: usually the count.

    After a jump either may be right, so the lower of the two is used, unless the reading is a plain zero.
    """
    is_open = one.why != _ASTRAY and one.read_soc > 0
    return Finding(
        path_of(setup.plant, i, "soc"), min(one.soc, one.read_soc) if is_open else one.soc, one.why
    )


# The load that is said to be shed


_SHED_LOAD = ("pms", "shed_kw")


class ShedReport(Frozen):
    """The last cycle's report of shed load."""

    read_kw: float = 0.0
    believed_kw: float = 0.0
    demand_kw: float = 0.0
    """The shed load that was believed, plus the load that was being served."""


def check_shed_load(
    setup: Setup, before: ShedReport, cycle: CycleInputs, most_kw: float
) -> tuple[ShedReport, list[Finding]]:
    """Check the reported shed load for sense, since no meter can see it.

    Load that is shed was being served before, so a report that more than doubles the demand must be seen
    twice. `most_kw` is what the whole plant can give.
    """
    pms = cycle.snapshot.pms
    findings = []
    has_jumped = pms.shed_kw - before.read_kw > 2 * before.demand_kw - pms.aux_load_kw > 0
    if pms.shed_kw > 2 * most_kw:
        findings = [Finding(_SHED_LOAD, before.believed_kw, "it is more than the plant could carry")]
    elif has_jumped and setup.period_s < tuning.BLAME_S:
        findings = [Finding(_SHED_LOAD, before.believed_kw)]
    believed_kw = before.believed_kw if findings else pms.shed_kw
    return ShedReport(pms.shed_kw, believed_kw, pms.aux_load_kw + believed_kw), findings

"""All the checks, in turn: from the telemetry as it is read to the telemetry as it is believed."""

from collections.abc import Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation import bus_meters, cross_checks, power_meters
from ems.control.estimation.bus_meters import BusMeterWatch
from ems.control.estimation.cross_checks import ChargeCount, LoadSight, ShedReport
from ems.control.estimation.findings import LOAD, Finding, corrected
from ems.control.estimation.power_meters import BalanceWatch, bus_balance, shaft_balance
from ems.frozen import Frozen


class MeterTrust(Frozen):
    """What is remembered of the meters, to judge the next readings by."""

    watches: tuple[BalanceWatch, ...] = ()
    """One for each shaft's balance, and last one for the buses' balance."""
    counts: tuple[ChargeCount | None, ...] = ()
    """By battery. None for a battery whose power is not reported."""
    contradicted_s: float = 0.0
    """How long the power flows have contradicted a reported state, such as an open breaker."""
    shed: ShedReport = ShedReport()
    sight: LoadSight = LoadSight()
    load_kw: float | None = None
    """The load that was believed in the last cycle."""
    bus_meters: BusMeterWatch = BusMeterWatch()


class Estimator:
    """Runs all the checks on each cycle's telemetry."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._shafts = [shaft.id for shaft in setup.shafts]
        self._bus = bus_balance(setup.plant)
        self._balances = [*[shaft_balance(setup.plant, name) for name in self._shafts], self._bus]
        self._blank = MeterTrust((BalanceWatch(),) * len(self._balances), (None,) * len(setup.stores))

    def believe(
        self, before: MeterTrust, cycle: CycleInputs, last_kw: Sequence[float]
    ) -> tuple[CycleInputs, MeterTrust]:
        """The cycle with its wrong readings put right, and what to remember of the meters.

        `last_kw` are the last setpoints. Each check sees the corrections of the checks before it.
        """
        setup = self._setup
        before = before if before.watches else self._blank
        if implausible := cross_checks.implausible_health(setup, cycle):
            cycle = cycle._replace(suspects=(*cycle.suspects, *implausible))
        as_read = cycle
        cycle, watches = self._check_powers(before, cycle, last_kw)
        sight = cross_checks.check_sight(setup, self._bus, before.sight, watches[-1], as_read)
        if sight.is_fading and before.load_kw is not None:
            cycle = self._with(cycle, [Finding(LOAD, before.load_kw)])._replace(is_doubtful=True)
        load_kw = cycle.snapshot.pms.aux_load_kw
        agreement = before.bus_meters
        if setup.plant.buses:
            agree = watches[-1].closes or not watches[-1].samples
            agreement, of_buses = bus_meters.check(
                setup, agreement, cycle, self._bus.floor_kw, sources_agree=agree
            )
            cycle = self._with(cycle, of_buses) if of_buses else cycle
        if not watches[-1].samples:  # no source has a meter
            return cycle, self._blank._replace(
                watches=watches, sight=sight, load_kw=load_kw, bus_meters=agreement
            )
        states = []
        if watches[-1].closes:
            slack_kw = self._bus.tolerance_kw(watches[-1].samples[-1].added_kw)
            states = cross_checks.contradicted_states(setup, cycle, last_kw, slack_kw)
        contradicted_s = 0.0
        findings = []
        if states:
            contradicted_s = before.contradicted_s + min(cycle.elapsed_s, tuning.BLAME_S / 2)
            findings = [one if contradicted_s >= tuning.BLAME_S else one._replace(why="") for one in states]
        counts = self._counts(before, cycle)
        for i, count in zip(setup.stores, counts, strict=True):
            if count and count.why:
                findings.append(cross_checks.charge_finding(setup, i, count))
        shed, of_shed = cross_checks.check_shed_load(setup, before.shed, cycle, -self._bus.terms[-1].low_kw)
        if findings or of_shed:
            cycle = self._with(cycle, findings + of_shed)
        return cycle, MeterTrust(watches, counts, contradicted_s, shed, sight, load_kw, agreement)

    def _check_powers(
        self, before: MeterTrust, cycle: CycleInputs, last_kw: Sequence[float]
    ) -> tuple[CycleInputs, tuple[BalanceWatch, ...]]:
        pcs = cycle.snapshot.pcs
        loads_kw = [max(pcs.shafts[name].power_kw, 0.0) if pcs else 0.0 for name in self._shafts]
        loads_kw.append(cycle.snapshot.pms.aux_load_kw)
        watches = []
        for balance, last, load_kw in zip(self._balances, before.watches, loads_kw, strict=True):
            watch, findings = power_meters.watch(self._setup, balance, last, cycle, load_kw, last_kw)
            watches.append(watch)
            if findings:
                cycle = self._with(cycle, findings)
            if watch.is_doubtful:
                cycle = cycle._replace(is_doubtful=True)
        return cycle, tuple(watches)

    def _counts(self, before: MeterTrust, cycle: CycleInputs) -> tuple[ChargeCount | None, ...]:
        """Each battery's count of its charge, or None for a battery whose power is not reported."""
        counts = []
        for i, last in zip(self._setup.stores, before.counts, strict=True):
            kw = cycle.readings[i].power_kw
            counts.append(None if kw is None else cross_checks.count_charge(self._setup, last, cycle, i, kw))
        return tuple(counts)

    def _with(self, cycle: CycleInputs, findings: list[Finding]) -> CycleInputs:
        """The cycle with these findings put right.

        A finding that gives a reason is also listed as a suspect.
        """
        snapshot = corrected(cycle.snapshot, findings)
        return cycle._replace(
            snapshot=snapshot,
            readings=snapshot.readings(self._setup.plant),
            suspects=(*cycle.suspects, *[one for one in findings if one.why]),
        )

"""Adding up the saving, cycle by cycle: what command has saved on the rule, or what advice would have."""

import math
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from ems.control.cycle import VALID_PERIODS
from ems.control.estimation.findings import Finding, corrected
from ems.control.flow_meters import MeasuredCurve
from ems.plant.plant import Plant
from ems.schema import in_utc
from ems.signals import Setpoints, Snapshot
from ems.signals.mission import Forecast
from ems.signals.savings import Deferred, Saving, SavingOnRule, Totals
from simulators.faults import readings_of
from simulators.shadow.reported import ReportedShip
from simulators.shadow.twin import Twin, conditions_of
from simulators.ship.accounts import Accounts
from simulators.ship.machinery import Machinery

RELAUNCH_CYCLES = 20
"""A twin begins anew after a gap, but at most once in so many cycles. Meanwhile no saving is counted.

A launch takes as long as several cycles, so it would further slow a daemon that is already missing some.
"""
SPREAD_S = 600.0
"""A start's fuel and cost enter the totals with this time constant, and the saving's rate is a mean over it.

The two ships seldom start a set in the same second. Entered at once, each start would throw the saving up and
down again, though nothing was saved or lost.
"""


class Spending(NamedTuple):
    """One ship's, in one cycle."""

    fuel_kg: float
    """As `Totals` has it."""
    cost: float
    burnt_kg: float
    co2_kg: float
    unserved_kwh: float
    starts_kg: float
    starts_cost: float
    """The parts of the first two that are for starts."""
    kg_per_h: float


class Count(NamedTuple):
    """What one cycle adds."""

    duration_s: float
    real: Spending
    is_metered: bool
    """A flow meter had a part in it."""
    saved_fuel_kg: float = 0.0
    saved_cost: float = 0.0


class _Step(NamedTuple):
    duration_s: float
    is_measured: bool
    real: Spending
    twin: Spending


class _Shadow:
    def __init__(
        self,
        plant: Plant,
        period_s: float,
        curves: Mapping[str, MeasuredCurve],
        so_far: Totals,
        *,
        is_advice: bool,
    ) -> None:
        self._plant = plant
        self._period_s = period_s
        self._real = ReportedShip(plant, period_s, curves)
        self._twins: dict[bool, Twin] = {}
        """By whether the EMS commands it."""
        self._meters = {True: so_far.ems_demand, False: so_far.pms_demand}
        """The demand meters, by whether the EMS commands. They are kept here, as a month outlasts a twin."""
        self._is_advice = is_advice
        self._real.accounts.demand_meters = dict(self._meters[not is_advice])
        self._now_s = -math.inf
        self._cycles_since_launch = RELAUNCH_CYCLES
        self._forecast: tuple[Forecast | None, float] = (None, 0.0)
        """With the time that it came."""

    def _step(self, snapshot: Snapshot, ordered: Setpoints | None, now_s: float, time: datetime) -> _Step:
        """`ordered` is None if the ship does not follow the EMS. Its twin then does."""
        real = self._real
        step_s, spent = self._step_real(snapshot, ordered, now_s, time)
        is_known = real.is_measured or ordered is not None
        self._cycles_since_launch += 1
        if is_known and not self._twins and self._cycles_since_launch < RELAUNCH_CYCLES:
            return _Step(step_s, real.is_measured, spent, spent)
        conditions = conditions_of(self._plant, real, snapshot, now_s, step_s, as_given=not is_known)

        def sail(*, under_ems: bool) -> Spending:
            if under_ems not in self._twins:
                self._cycles_since_launch = 0
                meters = self._meters[under_ems]
                self._twins[under_ems] = Twin(self._plant, real, conditions, meters, under_ems=under_ems)
            twin = self._twins[under_ems]
            ship = twin.ship
            return self._spending(
                ship.accounts, ship.machinery, lambda: twin.step(conditions, snapshot, time)
            )

        if not is_known:  # the rule stands in for the real ship
            spent = sail(under_ems=False)
        elif ordered is None:
            self._twins.pop(False, None)
        step = _Step(step_s, real.is_measured, spent, sail(under_ems=ordered is None))
        if self._plant.demand_prices:
            self._keep_meters()
        return step

    def _keep_meters(self) -> None:
        accounts = {not self._is_advice: self._real.accounts}
        accounts |= {under_ems: twin.ship.accounts for under_ems, twin in self._twins.items()}
        self._meters = {under_ems: dict(one.demand_meters) for under_ems, one in accounts.items()}

    def _step_real(
        self, snapshot: Snapshot, ordered: Setpoints | None, now_s: float, time: datetime
    ) -> tuple[float, Spending]:
        """The length of the step, and what the real ship has spent in it."""
        real = self._real
        step_s = now_s - self._now_s
        self._now_s = now_s
        if self._is_gap(step_s):
            step_s = self._period_s
            self._begin_alike()
        price = self._shore_price(snapshot, now_s, time)
        return step_s, self._spending(
            real.accounts,
            real.machinery,
            lambda: real.step(snapshot, ordered, price, step_s, in_utc(time).timestamp()),
        )

    def _is_gap(self, step_s: float) -> bool:
        return not 0 < step_s <= VALID_PERIODS * self._period_s

    def _begin_alike(self) -> None:
        self._real.begin_anew()
        self._twins.clear()

    def _shore_price(self, snapshot: Snapshot, now_s: float, time: datetime) -> float | None:
        forecast = snapshot.mission.forecast
        if forecast is not self._forecast[0]:
            self._forecast = forecast, self._forecast[1] if forecast == self._forecast[0] else now_s
        for reading in snapshot.pms.shore.values():
            if reading.connected and reading.price_per_kwh is not None:
                return reading.price_per_kwh
        if forecast is None:
            return None
        return forecast.price_at(forecast.time_into_s(time, now_s - self._forecast[1]))

    def _spending(self, accounts: Accounts, machinery: Machinery, step: Callable[[], None]) -> Spending:
        def so_far() -> tuple[float, ...]:
            ledger = accounts.ledger
            bought_kg = (ledger.shore_cost + ledger.demand_cost) / self._plant.bunkers.price_per_kg
            fuel_kg = ledger.corrected_fuel_kg + bought_kg
            totals = fuel_kg, ledger.cost or 0.0, ledger.fuel_kg, ledger.co2_kg, ledger.unserved_kwh
            return *totals, accounts.starts_kg, accounts.starts_cost

        before = so_far()
        step()
        kg_per_h = sum(
            [one.flow_kg_per_h * one.burn.equivalent_kg / one.burn.metered_kg for one in machinery.movers]
        )
        return Spending._make([*(now - then for now, then in zip(so_far(), before, strict=True)), kg_per_h])

    def _added(self, before: Totals, step: _Step, ems: Spending, pms: Spending) -> dict[str, Any]:
        """The keys of `Totals` with this step, but for the real ship's, which only the caller can tell."""
        saved_kg = pms.fuel_kg - ems.fuel_kg
        saved_cost = pms.cost - ems.cost
        duration_s = before.duration_s + step.duration_s
        weight = min(step.duration_s / min(duration_s, SPREAD_S), 1.0)
        hours = step.duration_s / 3600
        cost_per_h = before.saved_cost_per_h or 0.0
        return {
            "duration_s": duration_s,
            "unmeasured_s": before.unmeasured_s + step.duration_s * (not step.is_measured),
            "saved_fuel_kg": before.saved_fuel_kg + saved_kg,
            "saved_cost": self._money(before.saved_cost, saved_cost),
            "ems_demand": self._meters[True],
            "pms_demand": self._meters[False],
            "ems_kg_per_h": ems.kg_per_h,
            "pms_kg_per_h": pms.kg_per_h,
            "saved_kg_per_h": before.saved_kg_per_h + weight * (saved_kg / hours - before.saved_kg_per_h),
            "saved_cost_per_h": self._money(cost_per_h, weight * (saved_cost / hours - cost_per_h)),
        }

    def _with_side(self, before: Totals, side: str, spent: Spending) -> dict[str, Any]:
        """The fuel and cost so far of one side: `actual`, `rule` or `advised`."""
        return {
            f"{side}_fuel_kg": getattr(before, f"{side}_fuel_kg") + spent.fuel_kg,
            f"{side}_cost": self._money(getattr(before, f"{side}_cost"), spent.cost),
        }

    def _count(self, step: _Step, ems: Spending, pms: Spending) -> Count:
        saved = pms.fuel_kg - ems.fuel_kg, pms.cost - ems.cost
        return Count(step.duration_s, step.real, self._real.is_metered, *saved)

    def _no_costs(self, side: str) -> dict[str, Any]:
        """Before the first step. A cost is null only for a plant without prices."""
        return dict.fromkeys(("actual_cost", "saved_cost", f"{side}_cost"), self._money(None, 0.0))

    def _money(self, before: float | None, more: float) -> float | None:
        return (before or 0.0) + more if self._plant.has_prices else None


def _with_starts_spread(
    before: Deferred, step_s: float, ems: Spending, pms: Spending
) -> tuple[Spending, Spending, Deferred]:
    """What each side enters in this step, and what is left for later."""
    kept = math.exp(-step_s / SPREAD_S)
    after = Deferred(
        ems_fuel_kg=kept * (before.ems_fuel_kg + ems.starts_kg),
        ems_cost=kept * (before.ems_cost + ems.starts_cost),
        pms_fuel_kg=kept * (before.pms_fuel_kg + pms.starts_kg),
        pms_cost=kept * (before.pms_cost + pms.starts_cost),
    )
    ems = ems._replace(
        fuel_kg=ems.fuel_kg + before.ems_fuel_kg - after.ems_fuel_kg,
        cost=ems.cost + before.ems_cost - after.ems_cost,
    )
    pms = pms._replace(
        fuel_kg=pms.fuel_kg + before.pms_fuel_kg - after.pms_fuel_kg,
        cost=pms.cost + before.pms_cost - after.pms_cost,
    )
    return ems, pms, after


class RuleShadow(_Shadow):
    """Beside a ship that follows the EMS."""

    def __init__(
        self, plant: Plant, period_s: float, saving: SavingOnRule | None, curves: Mapping[str, MeasuredCurve]
    ) -> None:
        super().__init__(plant, period_s, curves, saving or Totals(), is_advice=False)
        self.saving = saving or SavingOnRule(**self._no_costs("rule"))
        self._paths = readings_of(plant)
        self._gaps_in_a_row = 0

    def step(self, snapshot: Snapshot, setpoints: Setpoints, now_s: float, time: datetime) -> Count | None:
        """Nothing is counted while gap follows gap: a new twin each cycle would keep a late daemon late."""
        self._gaps_in_a_row = (self._gaps_in_a_row + 1) * self._is_gap(now_s - self._now_s)
        if self._gaps_in_a_row > 1:
            self._now_s = now_s
            self._begin_alike()
            return None
        step = self._step(self._as_believed(snapshot, setpoints), setpoints, now_s, time)
        before = self.saving
        ems, pms, deferred = _with_starts_spread(before.deferred, step.duration_s, step.real, step.twin)
        added = self._added(before, step, ems, pms) | {"deferred": deferred}
        added |= self._with_side(before, "actual", ems) | self._with_side(before, "rule", pms)
        self.saving = before.model_copy(update=added)
        return self._count(step, ems, pms)

    def step_ignored(
        self, snapshot: Snapshot, setpoints: Setpoints, now_s: float, time: datetime
    ) -> Count | None:
        """While the PMS does not follow, nothing is saved. The fuel is known if every power is."""
        step_s, spent = self._step_real(self._as_believed(snapshot, setpoints), None, now_s, time)
        self._twins.clear()
        return Count(step_s, spent, self._real.is_metered) if self._real.is_measured else None

    def _as_believed(self, snapshot: Snapshot, setpoints: Setpoints) -> Snapshot:
        used = setpoints.used_instead.items()
        return corrected(
            snapshot, [Finding(self._paths[name], value) for name, value in used if name in self._paths]
        )


class AdviceShadow(_Shadow):
    """Beside a ship that is only advised."""

    def __init__(self, plant: Plant, period_s: float, saving: Saving | None) -> None:
        super().__init__(plant, period_s, {}, saving or Totals(), is_advice=True)
        self.saving = saving or Saving(**self._no_costs("advised"))

    def step(self, snapshot: Snapshot, now_s: float, time: datetime) -> Count:
        step = self._step(snapshot, None, now_s, time)
        before = self.saving
        ems, pms, deferred = _with_starts_spread(before.deferred, step.duration_s, step.twin, step.real)
        added = self._added(before, step, ems, pms) | {"deferred": deferred}
        added |= self._with_side(before, "actual", pms) | self._with_side(before, "advised", ems)
        added["shed_kwh"] = before.shed_kwh + max(ems.unserved_kwh - pms.unserved_kwh, 0.0)
        self.saving = before.model_copy(update=added)
        return self._count(step, ems, pms)

"""Sail the log with each design, under the EMS and under the ship's PMS, and rank the designs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Mission
from simulators.battery_life import Life, life_years
from simulators.closed_loop import ControllerName, sail
from simulators.comparison import Comparison
from simulators.log_voyage import LogVoyage, Profile
from simulators.ship.ledger import Ledger
from simulators.studies.executor import Executor
from simulators.studies.retrofit.case import EMS_ALONE, RetrofitStudy, Size, with_units
from simulators.studies.retrofit.cash_flow import CashFlow

DAY_S = 86_400
SERVED_IN_FULL_KWH = 0.005
"""Less unserved energy than this, over the whole log, is rounding."""
SETTLING = 0.02
"""If the net change of charge is over this part of all that moved, life is taken from a second sailing."""
PRICE_FACTORS = (0.7, 1.3)
LOAD_FACTORS = (0.9, 1.1)

Varied = Literal["fuel_price", "battery_price", "load"]


class Design(BaseModel):
    capacity_kwh: float
    power_kw: float
    shore_kw: float
    investment: float
    saving_per_year: float
    """In running cost, against the ship as she is run today. Replacements are not in it."""
    equipment_saving_per_year: float
    """The part of that which the battery and the charger give under a conventional PMS."""
    ems_saving_per_year: float
    """The rest, which the EMS adds. Against a log's own powers, it includes `pms_alone_per_year`."""
    fuel_saving_per_year: float
    """The part of the saving that moves with the price of fuel."""
    saved_fuel_kg_per_year: float
    saved_co2_kg_per_year: float
    life_years: float | None
    """None for a design with no battery."""
    full_cycles_per_year: float
    replacements: int
    npv: float
    payback_years: float | None
    unserved_kwh: float
    """Over the log."""
    wear_is_priced: bool
    """Whether the EMS was told the price of the battery's wear."""
    caveats: list[str]
    cash_flow: CashFlow = Field(exclude=True)

    @property
    def size(self) -> Size:
        return Size(self.capacity_kwh, self.power_kw, self.shore_kw)

    @property
    def serves_all(self) -> bool:
        return self.unserved_kwh < SERVED_IN_FULL_KWH


class Variation(BaseModel):
    """The answer with one assumption changed."""

    of: Varied
    factor: float
    npv: float
    """Of the leading design."""
    serves_all: bool
    best: int | None = None
    """The place among the designs of the one that is then the best, if any pays.

    The load is varied for the leading design alone.
    """


class Retrofit(BaseModel):
    format: Literal[1] = 1
    study: Literal["retrofit"] = "retrofit"
    name: str
    currency: str | None
    against: ControllerName
    """How the ship is run today."""
    log_days: float
    step_s: float
    cost_per_year_today: float
    unserved_kwh_today: float
    ems_alone_per_year: float
    """What the EMS saves with no new equipment."""
    pms_alone_per_year: float
    """What a conventional PMS saves on the sets as they ran in the log. Zero without their powers."""
    designs: list[Design]
    """In order of merit. The first is the leading design, whether or not it pays."""
    best: Design | None
    sensitivity: list[Variation]
    plant_fragment: dict[str, Any]
    """The units that the leading design adds or enlarges."""
    caveats: list[str] = []
    """Where the units' powers in the log do not fit its load. Every saving is then in doubt."""


class Trial(NamedTuple):
    """One sailing of the log."""

    size: Size
    controller: ControllerName
    wear_is_priced: bool = False
    load_factor: float = 1.0


class Outcome(NamedTuple):
    ledger: Ledger
    running_cost: float
    """Without the new battery's wear, which is paid for as replacements."""
    life: Life | None


class Trials(NamedTuple):
    """All that a worker needs to sail any trial."""

    case: RetrofitStudy
    plant: Plant
    profile: Profile
    step_s: float

    def sail(self, trial: Trial) -> Outcome:
        plant = self.case.refitted(self.plant, trial.size, wear_is_priced=trial.wear_is_priced)
        ledger, socs, wear_cost = self._sail(plant, trial)
        life = None
        if socs and trial.controller == "ems":
            battery = plant.batteries[-1]
            moved = np.abs(np.diff([battery.first_soc, *socs])).sum()
            if abs(socs[-1] - battery.first_soc) > SETTLING * moved:
                # The battery leaves its first charge only once in its life, not once in each log.
                settled = battery.model_copy(update={"soc_initial": socs[-1]})
                _, socs, _ = self._sail(with_units(plant, batteries=[*plant.batteries[:-1], settled]), trial)
            life = life_years(np.array(socs), ledger.duration_s, battery, self.case.days_per_year)
        return Outcome(ledger, (ledger.cost or 0.0) - wear_cost, life)

    def _sail(self, plant: Plant, trial: Trial) -> tuple[Ledger, list[float], float]:
        """Returns the totals, the new battery's charge after each step, and the cost of its wear."""
        mission = Mission(mode=self.case.mode)
        voyage = LogVoyage(_scaled(self.profile, trial.load_factor), self.step_s, mission)
        socs = []
        wear_cost = 0.0
        for ship in sail(plant, voyage, trial.controller, explains=False):
            if trial.size.capacity_kwh:
                battery = ship.machinery.batteries[-1]
                socs.append(battery.soc)
                wear_cost += ship.accounts.spent[battery.id].wear
        return ship.ledger, socs, wear_cost


def _scaled(profile: Profile, factor: float) -> Profile:
    shafts = [(factor * kw, rpm) for kw, rpm in profile.shafts]
    return replace(profile, load_kw=factor * profile.load_kw, shafts=shafts)


def study(
    case: RetrofitStudy, plant: Plant, profile: Profile, step_s: float | None, executor: Executor
) -> Retrofit:
    """If the log has the units' own powers, they are how the ship is run today. Otherwise the rule is."""
    _check_chargers(case, plant, profile)
    trials = Trials(case, plant, profile, step_s or profile.spacing_s)
    appraisal = _Appraisal(trials, "logged" if profile.logged_kw else "rule", executor)
    designs = appraisal.ranked_designs()
    leading = designs[0]
    return Retrofit(
        name=case.name if "name" in case.model_fields_set else plant.name,
        currency=plant.currency,
        against=appraisal.today.controller,
        log_days=appraisal.log_days,
        step_s=trials.step_s,
        cost_per_year_today=appraisal.cost_per_year(appraisal.today),
        unserved_kwh_today=appraisal.outcomes[appraisal.today].ledger.unserved_kwh,
        ems_alone_per_year=appraisal.saving_per_year(Trial(EMS_ALONE, "ems"), appraisal.today),
        pms_alone_per_year=appraisal.saving_per_year(Trial(EMS_ALONE, "rule"), appraisal.today),
        designs=designs,
        best=leading if leading.serves_all and leading.npv > 0 else None,
        sensitivity=[*_by_prices(designs), *appraisal.by_load(leading)],
        plant_fragment=_fragment(case, plant, leading),
    )


def _check_chargers(case: RetrofitStudy, plant: Plant, profile: Profile) -> None:
    if not any(case.shore_kw):
        return
    if profile.shore is None or not profile.shore.any():
        cure = "give it a column that says so, and name that with --shore-column"
        raise InputError(f"the log never has the ship where she can plug in; {cure}", ("shore_kw",))
    if not plant.shore and case.charger.price_per_kwh is None and profile.price_per_kwh is None:
        cure = "add such as  charger: {price_per_kwh: 0.15}"
        raise InputError(f"a charger needs the price of shore power; {cure}", ("shore_kw",))


class _Appraisal:
    """Sails each trial once, and turns the outcomes into yearly figures."""

    def __init__(self, trials: Trials, today: ControllerName, executor: Executor) -> None:
        self.today = Trial(EMS_ALONE, today)
        self.outcomes: dict[Trial, Outcome] = {}
        self.log_days = float(trials.profile.duration_s.sum()) / DAY_S
        self._logs_per_year = trials.case.days_per_year / self.log_days
        self._trials = trials
        self._case = trials.case
        self._executor = executor

    def ranked_designs(self) -> list[Design]:
        """Wear costs nothing in a battery that outlasts the study, so the EMS is first left to use it freely.

        A design that then needs a replacement, and could be the best without one, is sailed again with its
        wear priced. It keeps the better result.
        """
        sizes = self._case.sizes
        under_ems = [Trial(size, "ems") for size in (*sizes, EMS_ALONE)]
        under_rule = [Trial(size, "rule") for size in (*sizes, EMS_ALONE)]
        self._sail("Designs", [*under_ems, *under_rule, self.today])
        designs = {size: self._design(Trial(size, "ems")) for size in sizes}
        to_beat = max([0.0, *(one.npv for one in designs.values() if one.serves_all)])
        sparing = [
            Trial(size, "ems", wear_is_priced=True)
            for size, one in designs.items()
            if one.replacements and replace(one.cash_flow, replacement=0).npv > to_beat
        ]
        self._sail("Sparing the batteries", sparing)
        for trial in sparing:
            designs[trial.size] = max(designs[trial.size], self._design(trial), key=_merit)
        return sorted(designs.values(), key=_merit, reverse=True)

    def by_load(self, leading: Design) -> list[Variation]:
        """A log's own powers cannot be scaled, so today's cost moves with the load as the rule's does."""
        ours = [Trial(leading.size, "ems", leading.wear_is_priced, factor) for factor in LOAD_FACTORS]
        rules = [Trial(EMS_ALONE, "rule", load_factor=factor) for factor in LOAD_FACTORS]
        self._sail("Other loads", [*ours, *rules])
        rule_saves = self.saving_per_year(Trial(EMS_ALONE, "rule"), self.today)
        return [
            Variation(
                of="load",
                factor=trial.load_factor,
                npv=self._cash_flow(trial, self.saving_per_year(trial, rule) + rule_saves).npv,
                serves_all=self.outcomes[trial].ledger.unserved_kwh < SERVED_IN_FULL_KWH,
            )
            for trial, rule in zip(ours, rules, strict=True)
        ]

    def cost_per_year(self, trial: Trial) -> float:
        return self._logs_per_year * self.outcomes[trial].running_cost

    def saving_per_year(self, trial: Trial, against: Trial) -> float:
        return self.cost_per_year(against) - self.cost_per_year(trial)

    def _sail(self, label: str, trials: Iterable[Trial]) -> None:
        if new := [one for one in dict.fromkeys(trials) if one not in self.outcomes]:
            self.outcomes |= zip(new, self._executor.run(label, self._trials.sail, new), strict=True)

    def _cash_flow(self, trial: Trial, saving_per_year: float) -> CashFlow:
        prices = self._case.prices
        size = trial.size
        life = self.outcomes[trial].life
        cells = prices.per_kwh * size.capacity_kwh
        converters = prices.per_kw * size.power_kw + prices.per_shore_kw * size.shore_kw
        return CashFlow(
            investment=cells + converters + prices.installation,
            saving_per_year=saving_per_year,
            replacement=cells,
            life_years=life.years if life else math.inf,
            years=self._case.years,
            discount_rate=self._case.discount_rate,
        )

    def _design(self, trial: Trial) -> Design:
        ledger, _, life = self.outcomes[trial]
        today = self.outcomes[self.today].ledger
        comparison = Comparison(ledger, today)
        saving = self.saving_per_year(trial, self.today)
        by_equipment = self.saving_per_year(Trial(trial.size, "rule"), Trial(EMS_ALONE, "rule"))
        cash_flow = self._cash_flow(trial, saving)
        burns_fuel = comparison.burns_fuel
        caveats = comparison.caveats("the refitted ship", "the ship of today", "cost")
        return Design(
            **trial.size._asdict(),
            investment=cash_flow.investment,
            saving_per_year=saving,
            equipment_saving_per_year=by_equipment,
            ems_saving_per_year=saving - by_equipment,
            fuel_saving_per_year=self._logs_per_year * (_cost_of_fuel(today) - _cost_of_fuel(ledger)),
            saved_fuel_kg_per_year=self._logs_per_year * comparison.saved_kg if burns_fuel else 0.0,
            saved_co2_kg_per_year=self._logs_per_year * comparison.saved_co2_kg,
            life_years=life.years if life else None,
            full_cycles_per_year=life.full_cycles_per_year if life else 0.0,
            replacements=len(cash_flow.replaced_at_years),
            npv=cash_flow.npv,
            payback_years=cash_flow.payback_years,
            unserved_kwh=ledger.unserved_kwh,
            wear_is_priced=trial.wear_is_priced,
            caveats=[f"Over the log, {text}" for text in caveats],
            cash_flow=cash_flow,
        )


def _cost_of_fuel(ledger: Ledger) -> float:
    """A ship that takes no shore power puts the batteries' charge back with fuel too."""
    return ledger.fuel_cost + (0.0 if ledger.shore_kwh else ledger.stored_cost)


def _merit(design: Design) -> tuple[bool, float]:
    return design.serves_all, design.npv


def at_fuel_price(design: Design, factor: float) -> CashFlow:
    """The plant is taken to be run as before."""
    more = (factor - 1) * design.fuel_saving_per_year
    return replace(design.cash_flow, saving_per_year=design.saving_per_year + more)


def at_battery_price(design: Design, factor: float) -> CashFlow:
    """Of its capacity, now and at each replacement."""
    flow = design.cash_flow
    more = (factor - 1) * flow.replacement
    return replace(flow, investment=flow.investment + more, replacement=flow.replacement + more)


REPRICINGS: dict[Varied, Callable[[Design, float], CashFlow]] = {
    "fuel_price": at_fuel_price,
    "battery_price": at_battery_price,
}


def break_even(design: Design, of: Varied) -> float | None:
    """The factor on a price at which the net present value is zero. None if no price does that."""
    slope = REPRICINGS[of](design, 2).npv - design.npv
    factor = 1 - design.npv / slope if slope else 0.0
    return factor if factor > 0 else None


def _by_prices(designs: list[Design]) -> Iterable[Variation]:
    leading = designs[0]
    for of, repriced in REPRICINGS.items():
        for factor in PRICE_FACTORS:
            npvs = {n: repriced(one, factor).npv for n, one in enumerate(designs) if one.serves_all}
            paying = [n for n, npv in npvs.items() if npv > 0]
            yield Variation(
                of=of,
                factor=factor,
                npv=repriced(leading, factor).npv,
                serves_all=leading.serves_all,
                best=max(paying, key=npvs.__getitem__, default=None),
            )


def _fragment(case: RetrofitStudy, plant: Plant, design: Design) -> dict[str, Any]:
    refitted = case.refitted(plant, design.size, wear_is_priced=design.wear_is_priced)
    changed: dict[str, Sequence[BaseModel]] = {
        "batteries": refitted.batteries[-1:] if design.capacity_kwh else [],
        "shore": refitted.shore[:1] if design.shore_kw else [],
    }
    return {
        group: [unit.model_dump(mode="json", exclude_unset=True, exclude_none=True) for unit in units]
        for group, units in changed.items()
        if units
    }

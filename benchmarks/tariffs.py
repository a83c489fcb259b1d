"""The plug-in ferry's bill under a demand charge or a dear day, and mode `cost` against mode `fuel`."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.fleet import FLEET, Bundled
from benchmarks.money import CONTROLLERS, TARIFF, in_mode
from benchmarks.report import Figure, print_table
from ems import Mission, Plant
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import totals
from simulators.scenario import Leg, Scenario
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage

DEMAND_PRICES = (5.0, 10.0, 15.0, 40.0)
"""For a kW of a month's peak, in EUR."""
OVER_HINDSIGHT = 0.03
OVER_MODE_FUEL = 0.003


class Charged(NamedTuple):
    """The plug-in ferry in mode `cost`, with a demand charge on her shore connection."""

    scenario: str
    has_timetable: bool
    demand_price_per_kw: float
    step_s: float = 10

    def __str__(self) -> str:
        timetable = "timetable" if self.has_timetable else "no timetable"
        return f"{self.scenario}, {timetable}, {self.demand_price_per_kw:g} a kW"

    def load(self) -> tuple[Plant, ScenarioVoyage]:
        document = read_plant("plug-in-ferry").model_dump(exclude_unset=True)
        document["shore"][0]["demand_price_per_kw"] = self.demand_price_per_kw
        plant = Plant.model_validate(document)
        scenario = read_scenario(self.scenario, plant).model_copy(update={"timetable": self.has_timetable})
        return plant, ScenarioVoyage(scenario, self.step_s, Mission(mode="cost"))

    def ledgers(self) -> list[Ledger]:
        return [totals(*self.load(), controller) for controller in CONTROLLERS]


def _demand_figures() -> Iterator[Figure]:
    cases = [
        Charged(scenario, has_timetable, price)
        for scenario in ("crossings", "crossings-tariff")
        for has_timetable in (True, False)
        for price in DEMAND_PRICES
    ]
    cases[0]._replace(step_s=120).ledgers()  # the workers inherit every kernel compiled
    with ProcessPoolExecutor() as pool:
        sailed = dict(zip(cases, pool.map(Charged.ledgers, cases), strict=True))
    rows = [
        [str(case), *(f"{one.cost:,.0f}; {one.peak_shore_kw:,.0f} kW" for one in ledgers)]
        for case, ledgers in sailed.items()
    ]
    print_table(["Bill and peak", "EMS", "Rule", "Hindsight"], rows)
    for case, (ours, rule, best) in sailed.items():
        excess = ours.cost / best.cost - 1
        is_met = excess <= OVER_HINDSIGHT and ours.cost < rule.cost and not ours.unserved_kwh
        beside = f"rule {rule.cost / best.cost - 1:+.1%}"
        yield Figure(f"{case}: over hindsight", f"{excess:+z.1%}", beside, "3 %, and under the rule", is_met)


def _day_and_night_figure() -> Figure:
    """Four days of hourly crossings from six to ten, with no timetable, at 0.06 by night and 0.14 by day."""

    def ashore(duration_s: float, price: float) -> Leg:
        return Leg(duration_s=duration_s, aux_load_kw=100, shore=True, price_per_kwh=price)

    day = [ashore(8 * 3600, 0.06), *[Leg(duration_s=2400, aux_load_kw=450), ashore(1200, 0.14)] * 16]
    scenario = Scenario(format=1, legs=[*day * 4, day[0]], load_noise=0.03)
    case = read_plant("plug-in-ferry"), ScenarioVoyage(scenario, 60, Mission(mode="cost"))
    ours, rule, best = (totals(*case, controller).cost for controller in CONTROLLERS)
    beside = f"rule {rule:,.0f}; hindsight {best:,.0f}"
    return Figure("A cheap night and a dear day: the bill", f"{ours:,.0f}", beside, "the rule's", ours < rule)


def cost_over_fuel(case: Bundled) -> float:
    """How much dearer the EMS's voyage is in mode `cost` than in mode `fuel`, as a part."""
    in_cost, in_fuel = (totals(*in_mode(case, mode)).cost for mode in ("cost", "fuel"))
    return in_cost / in_fuel - 1


def _mode_figures() -> Iterator[Figure]:
    cases = (*FLEET, TARIFF)
    cost_over_fuel(Bundled("tanker", "bow-thruster", 20))  # the workers inherit every kernel compiled
    with ProcessPoolExecutor() as pool:
        excess = dict(zip(cases, pool.map(cost_over_fuel, cases), strict=True))
    print_table(
        ["Fleet", "Mode cost over mode fuel"], [[str(c), f"{part:+z.2%}"] for c, part in excess.items()]
    )
    worst = max(cases, key=excess.__getitem__)
    what = "Mode cost over mode fuel, at worst"
    yield Figure(what, f"{excess[worst]:+z.2%}: {worst}", "", "0.3 %", excess[worst] <= OVER_MODE_FUEL)


def figures() -> Iterator[Figure]:
    yield from _demand_figures()
    yield _day_and_night_figure()
    yield from _mode_figures()

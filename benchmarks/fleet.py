"""The scorecard: the EMS beside its baselines on the bundled fleet, on real logs and on drawn ships."""

import json
import math
import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, get_args

import yaml

from benchmarks.report import Figure, print_table
from benchmarks.voyages import cruise_week, reference_data
from ems import Mission, Plant
from interfaces.files.documents import bundled, find_log, read_plant, read_scenario
from interfaces.files.logs import Names, read_log
from interfaces.files.times import Timing
from interfaces.reports.voyage import voyage_page
from simulators.closed_loop import sail
from simulators.comparison import SAME_ENERGY, Comparison
from simulators.downsampling import DownsampledTrace
from simulators.drawn import Design, Duty, Kind, draw_ship
from simulators.log_voyage import LogVoyage
from simulators.ship.ledger import Ledger
from simulators.ship.ship import Ship
from simulators.voyage import ScenarioVoyage, Voyage

OUT = Path("scorecard")
CONTROLLERS = ("ems", "rule", "cycle-charging", "hindsight")
WORST = 10
BOUND_TOLERANCE = 5e-4
FIRST = 0
LAST = 2
"""Of the thirds of a voyage."""
MORE_FUEL = 0.003
"""A voyage on which the EMS burns this much more than the rule is lost."""


class Bundled(NamedTuple):
    plant: str
    voyage: str
    step_s: float | None = None
    operation: str | None = None
    """For a log."""

    def __str__(self) -> str:
        return ".".join(filter(None, (self.plant, self.voyage, self.operation)))

    def load(self) -> tuple[Plant, Voyage]:
        plant = read_plant(self.plant)
        if self.voyage in bundled("logs"):
            mission = Mission(operation=self.operation) if self.operation else None
            return plant, LogVoyage(read_log(find_log(Path(self.voyage)), plant=plant), mission=mission)
        return plant, ScenarioVoyage(read_scenario(self.voyage, plant), self.step_s or 1)


class Drawn(NamedTuple):
    seed: int

    def __str__(self) -> str:
        return f"drawn-{self.seed}"

    def load(self) -> tuple[Plant, Voyage]:
        ship = draw_ship(self.seed)
        return ship.plant, ship.voyage


class Reference(NamedTuple):
    """A long voyage or a real log, from the reference data and the folder `long` beside it."""

    plant: str
    voyage: str
    step_s: float | None = None

    def __str__(self) -> str:
        return f"{self.plant}.{Path(self.voyage).stem}"

    def load(self) -> tuple[Plant, Voyage]:
        data = reference_data()
        if self.plant == "cruise-ship":
            return cruise_week(data, 0, weeks=4)
        long = data.parent / "long"
        plant = read_plant(str(long / f"{self.plant}.yaml"))
        if self.step_s:
            return plant, ScenarioVoyage(read_scenario(str(long / self.voyage), plant), self.step_s)
        if self.voyage == "island-grid-log.csv":
            return plant, LogVoyage(
                read_log(data / self.voyage, Names(["Diesel kW"]), timing=Timing(date_order="month-first"))
            )
        return plant, LogVoyage(read_log(long / self.voyage))


Case = Bundled | Drawn | Reference

REFERENCES = (
    Reference("diesel-workboat", "diesel-workboat-voyage.yaml", 5),
    Reference("diesel-ferry", "diesel-ferry-voyage.yaml", 20),
    Reference("hybrid-ferry", "hybrid-ferry-voyage.yaml", 20),
    Reference("hybrid-workboat", "hybrid-workboat-voyage.yaml", 5),
    Reference("survey-boat", "survey-day.csv"),
    Reference("small-set", "survey-day.csv"),
    Reference("small-battery", "island-grid-log.csv"),
    Reference("cruise-ship", "cruise-ship-load.csv"),
)
FLEET = (
    Bundled("battery-ferry", "crossings", 5),
    Bundled("battery-ferry", "crossings-log"),
    Bundled("plug-in-ferry", "crossings", 5),
    Bundled("fuel-cell-ferry", "crossings-no-shore", 5),
    Bundled("supply-vessel-plain", "steady-1800", 4),
    Bundled("supply-vessel-plain", "after-transit", 2),
    Bundled("supply-vessel-open-tie", "steady-600"),
    Bundled("supply-vessel-open-tie", "trip"),
    Bundled("supply-vessel", "harbour", 5),
    Bundled("supply-vessel", "station-keeping"),
    Bundled("supply-vessel", "supply-day", 5),
    Bundled("tug", "tug-pulls"),
    Bundled("tug", "tug-pulls", operation="assist"),
    Bundled("tug", "tug-job", 2),
    Bundled("tanker", "bow-thruster", 2),
    Bundled("tanker", "slow-steaming", 20),
    Bundled("tanker", "ten-days", 300),
    Bundled("well-boat", "fish-haul", 2),
)


class Score(NamedTuple):
    case: Case
    ledgers: dict[str, Ledger]
    thirds_kg: dict[str, list[float]]
    """Each controller's fuel in each third of the voyage."""
    scale_kg: float
    """Hindsight's corrected fuel, with its shore energy at the plant's best rate: a plug-in may burn none."""

    def against(self, ours: str, other: str) -> Comparison:
        return Comparison(self.ledgers[ours], self.ledgers[other])

    def excess(self, ours: str, other: str) -> float:
        return -self.against(ours, other).saved_kg / self.scale_kg

    def is_no_worse(self, ours: str, other: str) -> bool:
        """In service and in reserve."""
        comparison = self.against(ours, other)
        return comparison.less_served_kwh <= 0 and comparison.longer_short_s <= 0

    @property
    def is_served_by_the_rule(self) -> bool:
        """Only then is a saving on the rule like against like."""
        rule = self.ledgers["rule"]
        return rule.unserved_kwh <= SAME_ENERGY * rule.load_kwh

    @property
    def badness(self) -> float:
        """The EMS's fuel over the rule's, and what it lost beyond the rule in service and in reserve."""
        ems = self.ledgers["ems"]
        comparison = self.against("ems", "rule")
        lost = 10 * max(comparison.less_served_kwh, 0) / ems.load_kwh
        lost += max(comparison.longer_short_s, 0) / ems.duration_s
        return self.excess("ems", "rule") + lost + max(ems.blackouts - self.ledgers["rule"].blackouts, 0)


def sail_in_thirds(steps: Iterator[Ship], count: int) -> tuple[Ship, list[float]]:
    """The ship after the last of so many steps, and the fuel of each third of them.

    It is corrected for stored energy, unless the ship can plug in: hindsight may then charge only at the end.
    """
    so_far_kg = [0.0]
    for n, ship in enumerate(steps, start=1):
        if 3 * n >= len(so_far_kg) * count:
            plugs_in = any(able.purchase for able in ship.plant.capabilities)
            so_far_kg.append(ship.ledger.fuel_kg if plugs_in else ship.ledger.corrected_fuel_kg)
    return ship, [later - earlier for earlier, later in pairwise(so_far_kg)]


def score(case: Case, *, report: bool = False) -> Score:
    plant, voyage = case.load()
    runs = {}
    thirds_kg = {}
    for name in CONTROLLERS:
        trace = DownsampledTrace()
        steps = sail(plant, voyage, name, explains=False)
        ship, thirds_kg[name] = sail_in_thirds(trace.watch(steps) if report else steps, len(voyage))
        runs[name] = ship.ledger, trace
    if report:
        voyage_page(plant, voyage, str(case), runs, []).write(OUT / f"{case}.html")
    scale_kg = ship.ledger.corrected_fuel_kg + ship.ledger.shore_kwh * ship.accounts.fuel_kg_per_kwh
    return Score(case, {name: ledger for name, (ledger, _) in runs.items()}, thirds_kg, scale_kg)


def _score_with_report(case: Case) -> Score:
    """A drawn ship's files are written too, so that `ems simulate` can sail it again."""
    if isinstance(case, Drawn):
        ship = draw_ship(case.seed)
        note = f"# Notional. Sail it with --step-s {ship.design.step_s:g}.\n"
        for name, document in (("plant", ship.plant_file), ("scenario", ship.scenario_file)):
            text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None)
            (OUT / f"{case}.{name}.yaml").write_text(note + text, encoding="utf-8")
    return score(case, report=True)


MEASURES = {
    "Corrected fuel, kg": ("corrected_fuel_kg", 1),
    "Unserved, kWh": ("unserved_kwh", 1),
    "Short of reserve, s": ("short_of_reserve_s", 0),
    "Starts": ("starts", 0),
    "Swings": ("swings", 0),
    "Low load, h": ("low_load_h", 1),
}


def _row(label: str, scores: list[Score]) -> list[str]:
    cells = [label]
    for name, digits in MEASURES.values():
        totals = (sum(getattr(one.ledgers[who], name) for one in scores) for who in CONTROLLERS)
        cells.append(" / ".join(f"{total:z,.{digits}f}" for total in totals))
    return cells


def _design(one: Score) -> Design:
    return draw_ship(one.case.seed).design


def _groups(drawn: list[Score]) -> dict[str, list[Score]]:
    """By kind, by duty, by shafts, and all."""
    designs = [(one, _design(one)) for one in drawn]
    groups = {kind: [one for one, design in designs if design.kind == kind] for kind in get_args(Kind)}
    groups |= {duty: [one for one, design in designs if design.duty == duty] for duty in get_args(Duty)}
    groups["with shafts"] = [one for one, design in designs if design.shafts]
    groups["without shafts"] = [one for one, design in designs if not design.shafts]
    return groups | {"all": drawn}


def share(scores: list[Score], who: str = "ems", third: int | None = None) -> float:
    """The part of hindsight's saving on the rule that a controller takes, pooled."""

    def total_kg(name: str) -> float:
        if third is None:
            return sum(one.ledgers[name].corrected_fuel_kg for one in scores)
        return sum(one.thirds_kg[name][third] for one in scores)

    saved_kg = total_kg("rule") - total_kg(who)
    best_kg = total_kg("rule") - total_kg("hindsight")
    return saved_kg / best_kg if best_kg > 1e-3 * len(scores) else math.nan


def _share_row(label: str, scores: list[Score]) -> list[str]:
    shares = [share(scores), share(scores, third=FIRST), share(scores, third=LAST)]
    shares.append(share(scores, "cycle-charging"))
    lost = sum(one.excess("ems", "rule") > MORE_FUEL for one in scores)
    return [f"{len(scores)} {label}", *["" if math.isnan(one) else f"{one:.0%}" for one in shares], str(lost)]


def print_drawn(drawn: list[Score]) -> None:
    rows = [_row(f"{len(scores)} {label}", scores) for label, scores in _groups(drawn).items()]
    print_table(["Drawn", *MEASURES], rows)
    served = _groups([one for one in drawn if one.is_served_by_the_rule])
    columns = ["Share of hindsight's saving", "First third", "Last third", "Cycle charging", "Voyages lost"]
    print_table(["Served in full by the rule", *columns], [_share_row(*group) for group in served.items()])


def _print_scorecard(fleet: list[Score], long: list[Score], drawn: list[Score], worst: list[Score]) -> None:
    print("Each cell is EMS / rule / cycle charging / hindsight.")
    print_table(["Fleet", *MEASURES], [_row(str(one.case), [one]) for one in fleet])
    print_table(["Long voyages and real logs", *MEASURES], [_row(str(one.case), [one]) for one in long])
    print_drawn(drawn)
    rows = [_row(f"{one.case}: {_design(one).kind}, {_design(one).duty}", [one]) for one in worst]
    print_table(["The EMS's worst against the rule", *MEASURES], rows)
    print(f"\nReports of all but the other drawn voyages are in {OUT}/.")


def _bound(scores: list[Score], what: str) -> Figure:
    equal = [(one, who) for one in scores for who in ("ems", "rule") if one.is_no_worse(who, "hindsight")]
    one, who = min(equal, key=lambda pair: pair[0].excess(pair[1], "hindsight"))
    beaten = -one.excess(who, "hindsight")
    return Figure(
        f"{what}: the most that hindsight is beaten by",
        f"{beaten:z.3%}: {who} on {one.case}",
        f"{len(equal)} of {2 * len(scores)} runs equal it in service and reserve",
        "0.05 %",
        beaten <= BOUND_TOLERANCE,
    )


def _long_figure(one: Score) -> Figure:
    comparison = one.against("ems", "rule")
    excess = -comparison.saved_part
    more_kwh = comparison.ours.unserved_kwh - comparison.other.unserved_kwh
    return Figure(
        f"{one.case}: fuel, unserved and time short, against the rule",
        f"{excess:+.2%}, {more_kwh:+z.3f} kWh, {comparison.longer_short_s:+z.0f} s",
        "",
        "+0.3 %, 0, 0",
        excess <= MORE_FUEL and more_kwh <= 1e-6 and comparison.longer_short_s <= 0,
    )


def saving_figures(drawn: list[Score]) -> Iterator[Figure]:
    served = [one for one in drawn if one.is_served_by_the_rule]
    groups = _groups(served)
    for label, least in (("with shafts", 0.8), ("without shafts", 0.8), ("cyclic", 0.7)):
        taken = share(groups[label])
        yield Figure(
            f"Share of hindsight's saving, {label}", f"{taken:.0%}", "", f"{least:.0%}", taken >= least
        )
    first, last = share(served, third=FIRST), share(served, third=LAST)
    yield Figure("The same in the last third", f"{last:.0%}", f"first {first:.0%}", "no less", last >= first)
    for more, most in ((MORE_FUEL, 0.02), (0.01, 0.0)):
        lost = sum(one.excess("ems", "rule") > more for one in served)
        what = f"Voyages that burn over {more:.1%} more than the rule"
        yield Figure(what, f"{lost} of {len(served)}", "", f"{most:.0%}", lost <= most * len(served))
    pooled = (
        ("unserved_kwh", "rule", 1 / 3),
        ("starts", "rule", 0.6),
        ("short_of_reserve_s", "rule", 1.0),
        ("corrected_fuel_kg", "cycle-charging", 1.0),
    )
    for name, other, most in pooled:
        ours, theirs = (sum(getattr(one.ledgers[who], name) for one in drawn) for who in ("ems", other))
        baseline = f"{other} {theirs:,.0f}"
        yield Figure(f"All drawn: {name}", f"{ours:,.0f}", baseline, f"{most:.0%}", ours <= most * theirs)


def figures(first_seed: int = 0, voyages: int = 200) -> Iterator[Figure]:
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir()
    score(Bundled("tug", "tug-job", 60))  # with shafts and a battery, the workers inherit every kernel
    with ProcessPoolExecutor() as pool:
        sailing = pool.map(_score_with_report, FLEET)
        sailing_long = pool.map(_score_with_report, REFERENCES if reference_data() else ())
        drawn = list(pool.map(score, map(Drawn, range(first_seed, first_seed + voyages))))
        fleet = list(sailing)
        long = list(sailing_long)
        worst = sorted(drawn, key=lambda one: -one.badness)[:WORST]
        list(pool.map(_score_with_report, [one.case for one in worst]))
    totals = {
        str(one.case): {who: one.ledgers[who].as_dict() for who in CONTROLLERS}
        for one in fleet + long + drawn
    }
    (OUT / "totals.json").write_text(json.dumps(totals, indent=1), encoding="utf-8")
    _print_scorecard(fleet, long, drawn, worst)
    unserved_kwh = fleet[0].ledgers["rule"].unserved_kwh
    yield Figure(
        "Battery ferry: unserved under the rule", f"{unserved_kwh:.2f} kWh", "", "none", not unserved_kwh
    )
    yield _bound(fleet, "Fleet")
    yield _bound(drawn, "Drawn")
    yield from map(_long_figure, long)
    yield from saving_figures(drawn)

"""The scorecard: the EMS, the rule and hindsight on the bundled fleet and on drawn ships."""

import json
import shutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple, get_args

import yaml

from benchmarks.report import Figure, print_table
from ems import Mission, Plant
from interfaces.files.documents import bundled, find_log, read_plant, read_scenario
from interfaces.files.logs import read_log
from interfaces.reports.voyage import voyage_page
from simulators.closed_loop import sail
from simulators.comparison import Comparison
from simulators.downsampling import DownsampledTrace
from simulators.drawn.design import Kind
from simulators.drawn.ships import draw_ship
from simulators.ship.ledger import Ledger
from simulators.voyage import LogVoyage, ScenarioVoyage, Voyage

OUT = Path("scorecard")
CONTROLLERS = ("ems", "rule", "hindsight")
WORST = 10
BOUND_TOLERANCE = 5e-4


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
)


class Score(NamedTuple):
    case: Bundled | Drawn
    ledgers: dict[str, Ledger]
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
    def badness(self) -> float:
        """The EMS's fuel over the rule's, and what it lost beyond the rule in service and in reserve."""
        ems = self.ledgers["ems"]
        comparison = self.against("ems", "rule")
        lost = 10 * max(comparison.less_served_kwh, 0) / ems.load_kwh
        lost += max(comparison.longer_short_s, 0) / ems.duration_s
        return self.excess("ems", "rule") + lost + max(ems.blackouts - self.ledgers["rule"].blackouts, 0)


def score(case: Bundled | Drawn, *, report: bool = False) -> Score:
    plant, voyage = case.load()
    runs = {}
    for name in CONTROLLERS:
        trace = DownsampledTrace()
        steps = sail(plant, voyage, name)
        *_, ship = trace.watch(steps) if report else steps
        runs[name] = ship.ledger, trace
    if report:
        voyage_page(plant, voyage, str(case), runs, []).write(OUT / f"{case}.html")
    scale_kg = ship.ledger.corrected_fuel_kg + ship.ledger.shore_kwh * ship.accounts.fuel_kg_per_kwh
    return Score(case, {name: ledger for name, (ledger, _) in runs.items()}, scale_kg)


def _score_with_report(case: Bundled | Drawn) -> Score:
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


def _print_scorecard(fleet: list[Score], drawn: list[Score], worst: list[Score]) -> None:
    print("Each cell is EMS / rule / hindsight.")
    print_table(["Fleet", *MEASURES], [_row(str(one.case), [one]) for one in fleet])
    by_kind = {kind: [one for one in drawn if _design(one).kind == kind] for kind in get_args(Kind)}
    rows = [_row(f"{len(scores)} {kind}", scores) for kind, scores in by_kind.items()]
    print_table(["Drawn", *MEASURES], [*rows, _row(f"All {len(drawn)}", drawn)])
    rows = [_row(f"{one.case}: {_design(one).kind}, {_design(one).duty}", [one]) for one in worst]
    print_table(["The EMS's worst against the rule", *MEASURES], rows)
    print(f"\nReports of the fleet and of those are in {OUT}/.")


def _design(one: Score):
    return draw_ship(one.case.seed).design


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


def _ems_figures(drawn: list[Score]) -> Iterator[Figure]:
    saved_kg, best_kg = (
        sum(one.against(who, "rule").saved_kg for one in drawn) for who in ("ems", "hindsight")
    )
    saving = f"{saved_kg:,.0f} kg, or {saved_kg / best_kg:.0%} of hindsight's"
    yield Figure("Drawn: saved on the rule", saving, f"{best_kg:,.0f} kg", "90 %", saved_kg >= 0.9 * best_kg)
    worse = {
        "burns over 0.3 % more": lambda one, a, b: one.excess(a, b) > 0.003,
        "serves less": lambda one, a, b: one.against(a, b).less_served_kwh > 0,
        "is longer short of reserve": lambda one, a, b: one.against(a, b).longer_short_s > 0,
        "has more blackouts": lambda one, a, b: one.ledgers[a].blackouts > one.ledgers[b].blackouts,
    }
    for what, is_worse in worse.items():
        ours = sum(is_worse(one, "ems", "rule") for one in drawn)
        theirs = sum(is_worse(one, "rule", "ems") for one in drawn)
        yield Figure(
            f"Drawn: voyages on which one {what} than the other",
            f"EMS {ours}",
            f"rule {theirs}",
            "none",
            not ours,
        )


def figures(first_seed: int = 0, voyages: int = 200) -> Iterator[Figure]:
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir()
    score(Drawn(6))  # it has shafts and a battery, so the workers inherit every kernel compiled
    with ProcessPoolExecutor() as pool:
        sailing = pool.map(_score_with_report, FLEET)
        drawn = list(pool.map(score, map(Drawn, range(first_seed, first_seed + voyages))))
        fleet = list(sailing)
        worst = sorted(drawn, key=lambda one: -one.badness)[:WORST]
        list(pool.map(_score_with_report, [one.case for one in worst]))
    totals = {
        str(one.case): {who: one.ledgers[who].as_dict() for who in CONTROLLERS} for one in fleet + drawn
    }
    (OUT / "totals.json").write_text(json.dumps(totals, indent=1), encoding="utf-8")
    _print_scorecard(fleet, drawn, worst)
    unserved_kwh = fleet[0].ledgers["rule"].unserved_kwh
    yield Figure(
        "Battery ferry: unserved under the rule", f"{unserved_kwh:.2f} kWh", "", "none", not unserved_kwh
    )
    yield _bound(fleet, "Fleet")
    yield _bound(drawn, "Drawn")
    yield from _ems_figures(drawn)

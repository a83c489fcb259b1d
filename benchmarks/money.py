"""Mode `cost` on the fleet, and what flow meters gain when one set is secretly worse."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from typing import NamedTuple

from benchmarks.fleet import FLEET, Bundled
from benchmarks.report import Figure, print_table
from ems import Controller, Mission, Plant
from simulators.closed_loop import launch, totals
from simulators.comparison import Comparison
from simulators.faults import Fault
from simulators.log_voyage import LogVoyage
from simulators.scenario import Leg, Scenario
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage, Voyage

CONTROLLERS = ("ems", "rule", "hindsight")
TANKER = Bundled("tanker", "ten-days", 300)
TARIFF = Bundled("plug-in-ferry", "crossings-tariff", 10)
WORSE = 0.06
SFC = {"load": [0.25, 0.5, 0.75, 1.0], "g_per_kwh": [250, 212, 200, 204]}


def in_mode(case: Bundled, mode: str) -> tuple[Plant, Voyage]:
    plant, voyage = case.load()
    mission = Mission(mode=mode, operation=case.operation)
    if isinstance(voyage, LogVoyage):
        return plant, LogVoyage(voyage.profile, mission=mission)
    return plant, ScenarioVoyage(voyage.scenario, voyage.step_s, mission)


def in_cost_mode(case: Bundled) -> list[Ledger]:
    plant, voyage = in_mode(case, "cost")
    return [totals(plant, voyage, controller) for controller in CONTROLLERS]


def _cost_figures() -> Iterator[Figure]:
    cases = (*FLEET, TARIFF)
    in_cost_mode(Bundled("tanker", "bow-thruster", 20))  # the workers inherit every kernel compiled
    with ProcessPoolExecutor() as pool:
        sailed = dict(zip(cases, pool.map(in_cost_mode, cases), strict=True))
    rows = [
        [str(case), *(f"{one.cost:,.2f}" for one in ledgers), " ".join(_caveats(ledgers))]
        for case, ledgers in sailed.items()
    ]
    print_table(["Cost", "EMS", "Rule", "Hindsight", "Not like for like"], rows)

    ours, rule, best = (one.cost for one in sailed[TANKER])
    is_met = ours <= 1.003 * best and ours < rule
    beside = f"rule {rule / best - 1:+.2%}"
    yield Figure("Tanker, ten days: over hindsight", f"{ours / best - 1:+z.2%}", beside, "0.3 %", is_met)
    ours, rule, best = (one.cost for one in sailed[TARIFF])
    part = (rule - ours) / (rule - best)
    what = "Plug-in ferry, tariff and timetable: of hindsight's saving"
    yield Figure(what, f"{part:.1%}", f"{rule - best:,.0f}", "95 %", part >= 0.95)
    excess = {case: ledgers[0].cost / ledgers[1].cost - 1 for case, ledgers in sailed.items()}
    dearer = [f"{case} {part:+.2%}" for case, part in excess.items() if part > 1e-6]
    yield Figure(
        "Voyages that cost more than the rule's", "; ".join(dearer) or "none", "", "none", not dearer
    )


def _caveats(ledgers: list[Ledger]) -> list[str]:
    return Comparison(ledgers[0], ledgers[1]).caveats("EMS", "Rule", "cost")


class Drift(NamedTuple):
    """Three like sets, of which one burns more than its curve."""

    worse: str
    days: int = 10
    step_s: float = 120
    seed: int = 0

    def plant(self, *, is_known: bool) -> Plant:
        as_worn = SFC | {"g_per_kwh": [(1 + WORSE) * one for one in SFC["g_per_kwh"]]}
        sets = [
            {"id": name, "rated_kw": 1000, "sfc": as_worn if is_known and name == self.worse else SFC}
            for name in ("dg1", "dg2", "dg3")
        ]
        return Plant.model_validate({"format": 1, "reserve": "none", "gensets": sets})

    def voyage(self, flow_meter_noise: float | None) -> ScenarioVoyage:
        day = [Leg(duration_s=6 * 3600, aux_load_kw=kw, ramp_s=600) for kw in (600, 1500, 750, 1250)]
        scenario = Scenario(
            format=1,
            legs=[Leg(legs=day, repeat=self.days)],
            faults=[Fault(at_s=0, unit=self.worse, kind="burns_more", fraction=WORSE)],
            load_noise=0.02,
            sensor_noise=0.005,
            flow_meter_noise=flow_meter_noise,
            seed=self.seed,
        )
        return ScenarioVoyage(scenario, self.step_s)

    def sail(self, *, is_known: bool = False, noise: float | None = None) -> tuple[float, dict[str, float]]:
        """The fuel burnt, and each set that was named, with its running hours by then."""
        voyage = self.voyage(noise)
        ship = launch(self.plant(is_known=False), voyage)
        controller = Controller(self.plant(is_known=is_known), voyage.step_s)
        named: dict[str, float] = {}
        for now in voyage:
            ship.meet(now)
            setpoints = controller.step(
                ship.telemetry(), now.now_s, voyage.epoch + timedelta(seconds=now.now_s)
            )
            ship.receive(setpoints, now.now_s)
            ship.advance()
            for name in setpoints.drifted:
                named.setdefault(name, ship.machinery.by_id[name].care.running_h)
        return ship.ledger.fuel_kg, named

    def gained(self) -> tuple[float, float, dict[str, float]]:
        """The kg that flow meters save, the kg that knowing would, and the sets that were named."""
        unaware_kg, _ = self.sail()
        knowing_kg, _ = self.sail(is_known=True)
        metered_kg, named = self.sail(noise=0.02)
        return unaware_kg - metered_kg, unaware_kg - knowing_kg, named


def _drift_figures() -> Iterator[Figure]:
    cases = [Drift(name, seed=seed) for seed, name in enumerate(("dg1", "dg2", "dg3"))]
    with ProcessPoolExecutor() as pool:
        for case, (saved_kg, best_kg, named) in zip(cases, pool.map(Drift.gained, cases), strict=True):
            what = f"{case.worse} 6 % worse"
            names = ", ".join(f"{name} after {hours:.1f} h" for name, hours in named.items()) or "none"
            is_named = list(named) == [case.worse] and named[case.worse] <= 24
            yield Figure(f"{what}: named, by its running hours", names, "", "24 h", is_named)
            part = saved_kg / best_kg
            yield Figure(
                f"{what}: of what knowing saves", f"{part:.0%}", f"{best_kg:,.0f} kg", "80 %", part >= 0.8
            )


def figures() -> Iterator[Figure]:
    yield from _cost_figures()
    yield from _drift_figures()

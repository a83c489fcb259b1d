"""From a brief to a plan: build the programme, solve it by rank, and price the answer on the true curves."""

import numpy as np

from ems.dispatch.dispatcher import Dispatcher
from ems.jit import Floats
from ems.planning.batteries import add_batteries
from ems.planning.drives import Drives
from ems.planning.gensets import add_gensets, name_gensets
from ems.planning.network import add_network
from ems.planning.plan import TIME_LIMIT_S, Brief, Plan
from ems.planning.pricing import Priced, Pricer, Schedule
from ems.planning.propulsion import add_propulsion, cover_distance, keep_eeoi
from ems.planning.ranking import NOTHING, Ranked, solve_ranked
from ems.planning.situation import Books, Situation
from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import check_telemetry

EEOI_TRIES = 5
ARRIVED_NM = 1e-3


def make_plan(plant: Plant, brief: Brief, time_limit_s: float = TIME_LIMIT_S) -> Plan:
    """The time limit is for the search for the least cost; each aim above it has a quarter as much."""
    check_telemetry(brief.state.pms, plant, ("state", "pms"))
    brief.passage.check_against(plant, ("passage",))
    if not brief.passage.aux_load_kw:
        raise InputError("is missing; give the load in each period", ("passage", "aux_load_kw"))
    situation = Situation(Dispatcher(plant), brief)
    drives, tightening, waived = Drives(situation), 1.0, np.zeros(situation.periods, bool)
    for _ in range(EEOI_TRIES):
        books, ranked, schedule = _schedule(situation, drives, tightening, waived, time_limit_s)
        priced = list(Pricer(situation, drives, schedule).sail())
        over = _over_eeoi(situation, priced)
        if ranked.solution.total(books.aims["eeoi"]) > NOTHING:  # then nothing is given up for it in vain
            waived |= ranked.solution.of(books.aims["eeoi"]) > NOTHING
        elif (worst := over[~waived].max(initial=0)) > 1:
            tightening *= min(worst, 1.05) + 1e-4
        else:
            break
    unmet = {
        "eeoi": over.max() > 1,
        "reserve": ranked.solution.total(books.aims["reserve"]) > 1e-3,
        "min_kw": any(one.under_least_load for one in priced),
        "time_limit": not ranked.in_time,
    }
    return _plan(
        situation, priced, _gap(books, ranked, priced), [name for name, broken in unmet.items() if broken]
    )


def _schedule(
    situation: Situation, drives: Drives, tightening: float, waived: np.ndarray, time_s: float
) -> tuple[Books, Ranked, Schedule]:
    books = Books(situation)
    groups = add_gensets(situation, books)
    add_batteries(situation, books)
    engines = add_propulsion(situation, books, drives)
    network = add_network(situation, books)
    cover_distance(situation, books)
    keep_eeoi(situation, books, tightening, waived)
    ranked = solve_ranked(books, time_s)
    solution, plant = ranked.solution, situation.plant
    on, kw = (
        np.zeros((situation.periods, len(plant.movers)), bool),
        np.zeros((situation.periods, len(plant.units))),
    )
    for group in groups:
        name_gensets(situation, group, solution, on, kw)
    for i, runs in engines.items():
        on[:, i] = solution.of(runs) > 0.5
    for i, power_kw in books.power_kw.items():
        kw[:, i] = solution.of(power_kw)
    switches = np.tile(situation.switches, (situation.periods, 1))
    for z, moved in network.moved.items():
        switches[solution.values[moved] > 0.5, z] = sum(situation.grid.feeds[z]) - situation.switches[z]
    shed_kw = np.maximum(solution.values[np.stack(network.shed_kw, axis=1)], 0.0)
    return (
        books,
        ranked,
        Schedule(np.maximum(solution.values[books.speed_kn], 0.0), on, kw, switches, shed_kw),
    )


def _over_eeoi(situation: Situation, priced: list[Priced]) -> Floats:
    """Each period's CO2 over what the ceiling allows."""
    eeoi = situation.passage.eeoi
    kg_per_nm = eeoi.max_g_per_t_nm * eeoi.cargo_t / 1000 if eeoi else np.inf
    return np.array([one.co2_kg_per_h / (kg_per_nm * (one.period.speed_kn + 1e-6)) for one in priced])


def _gap(books: Books, ranked: Ranked, priced: list[Priced]) -> float | None:
    """From the solver's bound up to the plan's cost: the greater of the true and the programme's."""
    cost = max(sum(one.period.cost for one in priced), ranked.solution.total(books.aims["cost"]))
    return None if ranked.bound is None else max(cost - ranked.bound, 0.0) / max(cost, 1e-9)


def _plan(situation: Situation, priced: list[Priced], gap: float | None, unmet: list[str]) -> Plan:
    brief, hours, periods = situation.brief, situation.hours, [one.period for one in priced]
    cost, distance_nm = sum(one.cost for one in periods), hours * sum(one.speed_kn for one in periods)
    shortfall_nm = brief.passage.distance_nm - distance_nm
    return Plan(
        seq=brief.seq,
        time=brief.time,
        reason=brief.reason,
        network=situation.topology.mode,
        advised_speed_kn=periods[0].speed_kn,
        distance_nm=distance_nm,
        shortfall_nm=shortfall_nm if shortfall_nm > ARRIVED_NM else 0.0,
        shed_kwh=hours * sum(sum(one.shed_kw.as_list()) for one in periods),
        cost=cost,
        cost_unit="money" if situation.has_prices else "kg",
        fuel_kg=sum(one.fuel_kg for one in periods),
        co2_kg=sum(one.co2_kg_per_h * hours + one.start_co2_kg for one in priced),
        gap=gap,
        unmet=unmet,
        first_soc={
            name: situation.problem.states["soc"][situation.plant.index[name]] for name in periods[0].soc
        },
        period_s=brief.passage.period_s,
        periods=periods,
    )

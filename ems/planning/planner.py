"""From a request to a plan: schedule on linearised curves, and evaluate the schedule on the true ones."""

import numpy as np

from ems.dispatch.builder import as_aged, health_as_read
from ems.dispatch.kernel import Kernel
from ems.jit import Floats
from ems.planning.drives import Drives
from ems.planning.evaluation import EvaluatedPeriod, Evaluator
from ems.planning.inputs import Inputs
from ems.planning.lexicographic import NEGLIGIBLE
from ems.planning.plan import TIME_LIMIT_S, Plan, PlanRequest, check_shore
from ems.planning.schedule import CostedSchedule, VoyageModel
from ems.plant.plant import Plant
from ems.schema import InputError, require_known
from ems.signals import check_telemetry

EEOI_TRIES = 5
MOST_TIGHTENING = 1.05
"""Of the EEOI ceiling, in one try."""
ARRIVED_NM = 1e-3
NEGLIGIBLE_KWH = 1e-3


def make_plan(plant: Plant, request: PlanRequest, time_limit_s: float = TIME_LIMIT_S) -> Plan:
    """The time limit is for the search for the least cost; each aim above it has a quarter as much."""
    check_telemetry(request.state.pms, plant, ("state", "pms"))
    require_known("operation", request.state.mission.operation, plant.operations, ("state", "operation"))
    request.passage.check_against(plant, ("passage",))
    if not request.passage.aux_load_kw:
        raise InputError("is missing; give the load in each period", ("passage", "aux_load_kw"))
    check_shore(request.shore, len(request.passage.aux_load_kw), plant)
    health = health_as_read(plant, request.state.readings(plant), {})
    inputs = Inputs(Kernel(as_aged(plant, health)), request)
    outcome, evaluated = _schedule_within_eeoi(inputs, time_limit_s)
    return _plan(inputs, outcome, evaluated)


def _schedule_within_eeoi(
    inputs: Inputs, time_limit_s: float
) -> tuple[CostedSchedule, list[EvaluatedPeriod]]:
    """Without an EEOI ceiling, one try is enough.

    The ceiling is waived in the periods where it cannot be kept, so that nothing is given up for it in vain.
    If only the true curves break it, the programme's ceiling is tightened by as much.
    """
    drives = Drives(inputs)
    tightening = 1.0
    waived = inputs.is_ashore.copy()
    for _ in range(EEOI_TRIES):
        outcome = VoyageModel(inputs, drives, tightening, waived).solve(time_limit_s)
        evaluated = Evaluator(inputs, drives, outcome.schedule).evaluate()
        worst_ratio = _eeoi_ratios(inputs, evaluated)[~waived].max(initial=0)
        if outcome.eeoi_excess_kg.sum() > NEGLIGIBLE:
            waived |= outcome.eeoi_excess_kg > NEGLIGIBLE
        elif worst_ratio > 1:
            tightening *= min(worst_ratio, MOST_TIGHTENING) + 1e-4
        else:
            break
    return outcome, evaluated


def _eeoi_ratios(inputs: Inputs, evaluated: list[EvaluatedPeriod]) -> Floats:
    """Each period's CO2 over what the ceiling allows. There is no ceiling at the quay."""
    co2_kg_per_h = np.array([one.co2_kg_per_h for one in evaluated])
    speed_kn = np.array([one.period.speed_kn for one in evaluated])
    allowed_kg_per_h: Floats = inputs.max_co2_kg_per_nm * (speed_kn + 1e-6)
    return np.where(inputs.is_ashore, 0.0, co2_kg_per_h / allowed_kg_per_h)


def _plan(inputs: Inputs, outcome: CostedSchedule, evaluated: list[EvaluatedPeriod]) -> Plan:
    request = inputs.request
    peaks_kw = {i: _peak_kw(inputs, evaluated, i) for i in inputs.shore_kw}
    demand_cost = sum(
        inputs.demand_price(i) * max(kw, inputs.peak_so_far_kw(i)) for i, kw in peaks_kw.items()
    )
    each = demand_cost / inputs.periods
    periods = [one.period.model_copy(update={"cost": one.period.cost + each}) for one in evaluated]
    cost = sum(period.cost for period in periods)
    distance_nm = inputs.hours * sum(period.speed_kn for period in periods)
    shortfall_nm = request.passage.distance_nm - distance_nm
    return Plan(
        seq=request.seq,
        time=request.time,
        reason=request.reason,
        network=inputs.topology.mode,
        advised_speed_kn=periods[0].speed_kn,
        distance_nm=distance_nm,
        shortfall_nm=shortfall_nm if shortfall_nm > ARRIVED_NM else 0.0,
        shortfall_proven=outcome.shortfall_proven or shortfall_nm <= ARRIVED_NM,
        shed_kwh=inputs.hours * sum(sum(period.shed_kw.as_list()) for period in periods),
        cost=cost,
        demand_cost=demand_cost,
        peak_shore_kw=max(peaks_kw.values(), default=0.0),
        cost_unit="money" if inputs.has_prices else "kg",
        fuel_kg=sum(period.fuel_kg for period in periods),
        co2_kg=sum(one.co2_kg_per_h * inputs.hours + one.start_co2_kg for one in evaluated),
        gap=_gap(outcome, cost),
        unmet=_unmet(inputs, outcome, evaluated),
        yielded=_yielded(outcome),
        operation=request.state.mission.operation,
        first_soc={name: inputs.problem.units[inputs.plant.index[name]].soc for name in periods[0].soc},
        period_s=request.passage.period_s,
        periods=periods,
    )


def _peak_kw(inputs: Inputs, evaluated: list[EvaluatedPeriod], i: int) -> float:
    bought_kw = [one.period.power_kw[inputs.plant.units[i].id] for one in evaluated]
    window = inputs.periods_in_quarter
    return float(np.convolve(bought_kw, np.ones(window)).max() / window)


def _gap(outcome: CostedSchedule, true_cost: float) -> float | None:
    """From the solver's bound up to the plan's cost: the greater of the true and the linearised."""
    if outcome.cost_bound is None:
        return None
    cost = max(true_cost, outcome.cost)
    return max(cost - outcome.cost_bound, 0.0) / max(abs(cost), 1e-9)


def _unmet(inputs: Inputs, outcome: CostedSchedule, evaluated: list[EvaluatedPeriod]) -> list[str]:
    is_broken = {
        "eeoi": _eeoi_ratios(inputs, evaluated).max() > 1,
        "dwell": outcome.cuts_a_dwell_short,
        "reserve": outcome.reserve_lacking_kwh > NEGLIGIBLE_KWH,
        "min_kw": any(one.under_least_load for one in evaluated),
        "time_limit": not outcome.in_time,
    }
    return [name for name in is_broken if is_broken[name]]


def _yielded(outcome: CostedSchedule) -> list[str]:
    by_kwh = {
        "max_continuous_load": outcome.over_continuous_load_kwh,
        "min_margin_kw": outcome.margin_lacking_kwh,
    }
    return [name for name, kwh in by_kwh.items() if kwh > NEGLIGIBLE_KWH]

"""Fuel, and endurance on batteries alone, in steady running: against speed, or else against load."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from ems.dispatch.steady import Solver
from ems.plant.plant import Equivalence, Plant
from ems.plant.propeller import PropellerLaw
from ems.signals import Setpoints, Snapshot
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.unit import Mismatch
from simulators.voyage import Voyage

MOST_STEPS = 25
"""A table of speeds or loads has no more steps than this."""
NO_POWER_KW = 0.05
"""Less than this is the search's rounding."""
BISECTIONS = 14
"""They find an endurance to within 0.01 % of what it would be without losses."""
BATTERIES_LAST = Equivalence(charge_g_per_kwh=0, discharge_g_per_kwh=10_000)
"""Stored energy is too dear to use and worthless to make, so batteries idle but still count as reserve."""


class SteadyPoint(BaseModel):
    speed_kn: float | None
    """None for a plant without propeller curves."""
    aux_load_kw: float
    propulsion_kw: float
    fuel_kg_per_h: float | None
    """By energy, as the main fuel. None if the engines cannot carry the load without the batteries."""
    fuel_kg_per_nm: float | None
    running: list[str]
    """The gensets, fuel cells and engines that burn that fuel."""
    keeps_reserve: bool
    endurance_h: float | None
    """On batteries alone, from `soc_max` to `soc_min`. None if they cannot carry the load."""
    range_nm: float | None


class _Demand(NamedTuple):
    speed_kn: float | None
    aux_kw: float
    shafts: dict[str, dict[str, float]]
    """By shaft, as the PCS would report it."""

    @property
    def propulsion_kw(self) -> float:
        return sum(shaft["power_kw"] for shaft in self.shafts.values())


def has_propellers(plant: Plant) -> bool:
    return bool(plant.shafts) and all(shaft.propeller for shaft in plant.shafts)


def steady_running(plant: Plant, voyage: Voyage) -> list[SteadyPoint]:
    """The voyage gives the auxiliary load that goes with each speed."""
    on_engines = Solver(_changed(plant, equivalence=BATTERIES_LAST))
    on_batteries = Solver(_changed(plant, equivalence=Equivalence(), reserve="none", min_running_sets=0))
    half_full = {one.id: {"soc": (one.soc_min + one.soc_max) / 2} for one in plant.batteries}
    points = []
    for demand in _by_speed(plant, voyage) if has_propellers(plant) else _by_load(plant, voyage):
        answer = on_engines.solve(_snapshot(plant, demand, half_full, with_engines=True))
        discharges = any(one.power_kw > NO_POWER_KW for one in answer.batteries.values())
        is_carried = bool(plant.starters) and _serves_all(answer) and not discharges
        kg_per_h = 3.6 * answer.objectives.equivalent_fuel_g_per_s if is_carried else None
        running = [place for place, runs in zip(plant.starters, answer.runs(plant), strict=True) if runs]
        hours = _endurance_h(plant, on_batteries, demand)
        knots = demand.speed_kn
        points.append(
            SteadyPoint(
                speed_kn=knots,
                aux_load_kw=demand.aux_kw,
                propulsion_kw=demand.propulsion_kw,
                fuel_kg_per_h=kg_per_h,
                fuel_kg_per_nm=kg_per_h / knots if kg_per_h and knots else None,
                running=[plant.units[place].id for place in running] if is_carried else [],
                keeps_reserve="reserve" not in answer.unmet,
                endurance_h=hours,
                range_nm=hours * knots if hours and knots else None,
            )
        )
    return points


def _changed(plant: Plant, **changes: Any) -> Plant:
    return Plant.model_validate({key: getattr(plant, key) for key in plant.model_fields_set} | changes)


def _by_speed(plant: Plant, voyage: Voyage) -> list[_Demand]:
    curves = {shaft.id: shaft.propeller for shaft in plant.shafts if shaft.propeller}
    top_kn = min(curve.speed_kn[-1] for curve in curves.values())
    aux_kw = _aux_under_way_kw(voyage)
    demands = []
    for knots in (0.0, *_round_steps(top_kn)):
        shafts = {}
        for name, curve in curves.items():
            law = PropellerLaw(curve)
            rpm = law.rpm_at_kn(knots)
            shafts[name] = {"power_kw": law.kw_at_rpm(rpm), "speed_rpm": rpm}
        demands.append(_Demand(knots, aux_kw, shafts))
    return demands


def _by_load(plant: Plant, voyage: Voyage) -> list[_Demand]:
    sets_kw = sum(able.rated_kw for able in plant.capabilities if able.is_set)
    batteries_kw = sum(battery.max_discharge_kw for battery in plant.batteries)
    top_kw = max(sets_kw, batteries_kw) or max(now.aux_kw for now in voyage)
    at_rest = {shaft.id: {"power_kw": 0.0, "speed_rpm": 0.0} for shaft in plant.shafts}
    return [_Demand(None, kw, at_rest) for kw in _round_steps(top_kw)]


def _round_steps(top: float) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten, and then `top` itself."""
    least = max(top / MOST_STEPS, 1)
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * digit for digit in (1, 2, 5, 10) if decade * digit >= least)
    return [*np.arange(step, top - step / 100, step).tolist(), top]


def _aux_under_way_kw(voyage: Voyage) -> float:
    """The mean while the ship is under way, or over the whole voyage if she never is."""
    steps = [
        (now.aux_kw, now.duration_s, bool(now.speed_kn) or any(kw > 0 for kw, _ in now.shafts or ()))
        for now in voyage
    ]
    aux_kw, duration_s, is_under_way = np.array(steps).T
    return float(np.average(aux_kw, weights=duration_s * is_under_way if is_under_way.any() else duration_s))


def _snapshot(plant: Plant, demand: _Demand, batteries: dict[str, Any], *, with_engines: bool) -> Snapshot:
    """`batteries` has their readings by id. Shore power and renewables are left out."""
    systems: dict[str, dict[str, Any]] = {
        "pms": {"aux_load_kw": demand.aux_kw},
        "pcs": {"shafts": demand.shafts},
        "bms": {"batteries": batteries},
    }
    for mover in plant.movers:
        systems[mover.system].setdefault(mover.group, {})[mover.id] = {"available": with_engines}
    return Snapshot.model_validate(systems)


def _serves_all(answer: Setpoints) -> bool:
    return answer.shed_kw + sum(shaft.short_kw for shaft in answer.shafts.values()) < NO_POWER_KW


def _endurance_h(plant: Plant, solver: Solver, demand: _Demand) -> float | None:
    """By bisection: the longest time for which the powers that the batteries can hold carry the load."""
    if not plant.batteries or demand.aux_kw + demand.propulsion_kw <= 0:
        return None
    full = [Battery(one, "", Mismatch()) for one in plant.batteries]

    def lasts(hours: float) -> bool:
        readings = {
            one.id: {"soc": one.spec.soc_max, "max_kw": one.lasting_kw(one.spec.soc_max, 3600 * hours)}
            for one in full
        }
        return _serves_all(solver.solve(_snapshot(plant, demand, readings, with_engines=False)))

    usable_kwh = sum(one.capacity_kwh * (one.soc_max - one.soc_min) for one in plant.batteries)
    low_h = 0.0
    high_h = usable_kwh / (demand.aux_kw + demand.propulsion_kw)
    for _ in range(BISECTIONS):
        middle_h = (low_h + high_h) / 2
        if lasts(middle_h):
            low_h = middle_h
        else:
            high_h = middle_h
    return low_h or None

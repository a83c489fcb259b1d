"""Operability, by Chen's equation 4.1: the weighted load that one bus serves in an event, over all it wants.

The batteries follow the merit order of `ems.dispatch.battery_priority`.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.dispatch.load_shedding import shed_by_priority
from ems.jit import Floats, Ints, Record, Records, inner, kernel, record
from ems.plant.model import Model
from ems.plant.network import MISSION, STEERAGE_PART
from ems.plant.physics import battery_cell_kw, clamp, soc_after, tapered_kw
from ems.plant.plant import Plant
from simulators.studies.survivability.case import SurvivabilityStudy

STEPS = 900
"""In an event. A stretch in which the batteries are idle is taken in one step."""
LOAD = record(kw=np.float64, weight=np.float64, is_mission=np.bool_)
POLICY = record(charge=(np.float64, (2,)), discharge=(np.float64, (2,)))
"""Each weight when empty and when full."""
_STORE = record(soc=np.float64, max_charge_kw=np.float64, max_discharge_kw=np.float64)


class Bus(NamedTuple):
    loads: Records
    """In the order in which they are shed."""
    batteries: Records
    generation_kw: float
    generator_weight: float
    step_s: float


class _Workspace(NamedTuple):
    stores: Records
    """By battery."""
    shedding_order: Ints
    wanted_kw: Floats
    """By load, in the present phase."""
    shed_kw: Floats


def bus_of(case: SurvivabilityStudy, plant: Plant) -> Bus:
    specs = Model(plant).specs
    drives_kw = specs["rated_kw"][plant.where(lambda able: able.shaft is not None)].sum()
    return Bus(
        loads=_loads(case, plant, drives_kw or case.propulsion_kw),
        batteries=specs[list(plant.stores)],
        generation_kw=float(specs["rated_kw"][plant.where(lambda able: able.is_set)].sum()),
        generator_weight=float(case.generator_weight),
        step_s=case.duration_s / STEPS,
    )


def _loads(case: SurvivabilityStudy, plant: Plant, installed_propulsion_kw: float) -> Records:
    """The classes, steerage and propulsion, but for those that are zero."""
    zones = [case.load_kw] if case.load_kw else [zone.load_kw for zone in plant.zones]
    class_kw = np.sum([zone.as_list() for zone in zones], axis=0)
    steerage_kw = min(case.propulsion_kw, STEERAGE_PART * installed_propulsion_kw)
    kw = [*class_kw, steerage_kw, case.propulsion_kw - steerage_kw]
    loads = np.zeros(len(kw), LOAD)
    loads["kw"] = kw
    loads["weight"] = plant.load_weights.as_list()
    loads["is_mission"][MISSION] = True
    return loads[[load for load in plant.load_weights.shedding_order() if kw[load] > 0]]


def policies(weights: Floats) -> Records:
    """From rows of two constant weights, or of four: charge, then discharge, each if empty and if full."""
    ends = np.repeat(weights, 4 // weights.shape[1], axis=1)
    made = np.zeros(len(weights), POLICY)
    made["charge"] = ends[:, :2]
    made["discharge"] = ends[:, 2:]
    return made


def operability(bus: Bus, events: Records, weights: Floats) -> Floats:
    """A row for each row of weights, and a column for each event."""
    count = len(bus.loads)
    work = _Workspace(
        np.zeros(len(bus.batteries), _STORE), np.arange(count), np.zeros(count), np.zeros(count)
    )
    scores = np.empty((len(weights), len(events)))
    _score_all(bus, policies(weights), events, work, scores)
    return scores


@kernel
def _score_all(bus: Bus, policies: Records, events: Records, work: _Workspace, scores: Floats) -> None:
    for p in range(len(policies)):
        for e in range(len(events)):
            scores[p, e] = _score(bus, policies[p], events[e], work)


@inner
def _score(bus: Bus, policy: Record, phases: Records, work: _Workspace) -> float:
    fill = _peacetime_fill(bus, policy)
    for i in range(len(work.stores)):
        spec = bus.batteries[i]
        work.stores[i].soc = spec.soc_min + fill * (spec.soc_max - spec.soc_min)
    served = 0.0
    wanted = 0.0
    for phase in phases:
        for n in range(len(bus.loads)):
            load = bus.loads[n]
            work.wanted_kw[n] = load.kw * phase.mission if load.is_mission else load.kw
        served += _served_in_phase(bus, policy, phase, work)
        wanted += phase.duration_s * _weighted_kw(bus, work, math.inf)
    return served / wanted if wanted > 0 else 1.0


@inner
def _peacetime_fill(bus: Bus, policy: Record) -> float:
    """How full the batteries begin. Charging from empty ends where either weight falls to the generators'."""
    fill = 1.0
    for ends in (policy.charge, policy.discharge):
        when_empty = ends[0]
        when_full = ends[1]
        if when_empty <= bus.generator_weight:
            fill = 0.0
        elif when_full < bus.generator_weight:
            fill = min(fill, (when_empty - bus.generator_weight) / (when_empty - when_full))
    return fill


@inner
def _served_in_phase(bus: Bus, policy: Record, phase: Record, work: _Workspace) -> float:
    """The weighted energy that the loads get, in kWs."""
    generation_kw = bus.generation_kw * phase.generation
    served = 0.0
    left_s = phase.duration_s
    while left_s > 0:
        max_charge_kw, max_discharge_kw, fill = _update_limits(bus, work.stores)
        asked_kw = _asked_kw(bus, policy, fill, work.wanted_kw, generation_kw)
        battery_kw = clamp(asked_kw, -max_charge_kw, max_discharge_kw)
        step_s = left_s
        if battery_kw != 0:
            part = battery_kw / (max_discharge_kw if battery_kw > 0 else max_charge_kw)
            step_s = _time_to_a_limit_s(bus, work.stores, part, min(bus.step_s, left_s))
            _draw(bus, work.stores, part, step_s)
        served += step_s * _weighted_kw(bus, work, generation_kw + battery_kw)
        left_s -= step_s
    return served


@inner
def _update_limits(bus: Bus, stores: Records) -> tuple[float, float, float]:
    """Set what each battery can take and give now. Returns those two totals, and how full they all are."""
    max_charge_kw = 0.0
    max_discharge_kw = 0.0
    stored_kwh = 0.0
    usable_kwh = 0.0
    for i in range(len(stores)):
        spec = bus.batteries[i]
        store = stores[i]
        to_full = spec.soc_max - store.soc
        to_empty = store.soc - spec.soc_min
        store.max_charge_kw = tapered_kw(spec, spec.reverse_kw, to_full) if to_full > 1e-9 else 0.0
        store.max_discharge_kw = tapered_kw(spec, spec.rated_kw, to_empty) if to_empty > 1e-9 else 0.0
        max_charge_kw += store.max_charge_kw
        max_discharge_kw += store.max_discharge_kw
        stored_kwh += to_empty * spec.capacity_kwh
        usable_kwh += (to_empty + to_full) * spec.capacity_kwh
    return max_charge_kw, max_discharge_kw, stored_kwh / usable_kwh


@inner
def _asked_kw(bus: Bus, policy: Record, fill: float, wanted_kw: Floats, generation_kw: float) -> float:
    """Batteries discharge for loads that outweigh both weights, and charge ahead of those under both."""
    charge_weight = policy.charge[0] + fill * (policy.charge[1] - policy.charge[0])
    discharge_weight = policy.discharge[0] + fill * (policy.discharge[1] - policy.discharge[0])
    lighter = min(charge_weight, discharge_weight)
    heavier = max(charge_weight, discharge_weight)
    lacking_kw = _heavier_than_kw(bus, wanted_kw, heavier)
    if heavier >= bus.generator_weight:  # otherwise the batteries come before the generators
        lacking_kw -= generation_kw
    if lacking_kw > 0:
        return lacking_kw
    if lighter > bus.generator_weight:
        return -max(generation_kw - _heavier_than_kw(bus, wanted_kw, lighter), 0.0)
    return 0.0


@inner
def _heavier_than_kw(bus: Bus, wanted_kw: Floats, weight: float) -> float:
    total_kw = 0.0
    for n in range(len(bus.loads)):
        if bus.loads[n].weight > weight:
            total_kw += wanted_kw[n]
    return total_kw


@inner
def _cell_kw(spec: Record, store: Record, part: float) -> float:
    """When a battery gives this part of what it can. A negative part charges it."""
    limit_kw = store.max_discharge_kw if part > 0 else store.max_charge_kw
    return battery_cell_kw(spec, part * limit_kw)


@inner
def _time_to_a_limit_s(bus: Bus, stores: Records, part: float, longest_s: float) -> float:
    """Until the first battery is empty or full. It is at least a sliver of a step, so that time moves on."""
    time_s = longest_s
    for i in range(len(stores)):
        spec = bus.batteries[i]
        rise_per_s = soc_after(0.0, _cell_kw(spec, stores[i], part), 1.0, spec.capacity_kwh)
        if rise_per_s != 0:
            limit = spec.soc_max if rise_per_s > 0 else spec.soc_min
            time_s = min(time_s, max((limit - stores[i].soc) / rise_per_s, 1e-3 * bus.step_s))
    return time_s


@inner
def _draw(bus: Bus, stores: Records, part: float, step_s: float) -> None:
    for i in range(len(stores)):
        spec = bus.batteries[i]
        soc = soc_after(stores[i].soc, _cell_kw(spec, stores[i], part), step_s, spec.capacity_kwh)
        stores[i].soc = clamp(soc, spec.soc_min, spec.soc_max)


@inner
def _weighted_kw(bus: Bus, work: _Workspace, supply_kw: float) -> float:
    """The sum of what each load gets from this supply, times its weight."""
    shortfall_kw = -supply_kw
    for kw in work.wanted_kw:
        shortfall_kw += kw
    shed_by_priority(work.wanted_kw, work.shedding_order, shortfall_kw, work.shed_kw)
    total = 0.0
    for n in range(len(bus.loads)):
        total += bus.loads[n].weight * (work.wanted_kw[n] - work.shed_kw[n])
    return total

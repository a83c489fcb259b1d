"""An event on one bus, under the merit order of `ems.dispatch.storage`, scored by Chen's equation 4.1."""

import math
from typing import NamedTuple

import numpy as np

from ems.dispatch.rationing import STEERAGE_PART
from ems.jit import Floats, Record, Records, inner, kernel, record
from ems.plant.model import Model
from ems.plant.network import MISSION
from ems.plant.physics import GENSET, battery_cell_kw, clamp, tapered_kw
from ems.plant.plant import Plant
from simulators.studies.survivability.case import SurvivabilityStudy

STEPS = 900
"""In an event. Stretches in which the batteries are idle are taken in one."""
LOAD = record(kw=np.float64, weight=np.float64, is_mission=np.bool_)
POLICY = record(charge=(np.float64, (2,)), discharge=(np.float64, (2,)))
"""Each weight when empty and when full."""
_STORE = record(soc=np.float64, charge_kw=np.float64, discharge_kw=np.float64)


class Bus(NamedTuple):
    loads: Records
    """The heaviest first."""
    batteries: Records
    generation_kw: float
    generator_weight: float
    step_s: float


def bus_of(case: SurvivabilityStudy, plant: Plant) -> Bus:
    model = Model(plant)
    zones = [case.load_kw] if case.load_kw else [zone.load_kw for zone in plant.zones]
    installed_kw = model.specs["rated_kw"][model.specs["shaft"] >= 0].sum() or case.propulsion_kw
    steerage_kw = min(case.propulsion_kw, STEERAGE_PART * installed_kw)
    kw = [*np.sum([one.as_list() for one in zones], axis=0), steerage_kw, case.propulsion_kw - steerage_kw]
    loads = np.zeros(len(kw), LOAD)
    loads["kw"], loads["weight"], loads["is_mission"][MISSION] = kw, plant.load_weights.as_list(), True
    loads = loads[loads["kw"] > 0]
    return Bus(
        loads[np.argsort(-loads["weight"], kind="stable")],
        model.specs[model.batteries],
        float(model.specs["rated_kw"][model.specs["kind"] == GENSET].sum()),
        float(case.generator_weight),
        case.duration_s / STEPS,
    )


def policies(weights: Floats) -> Records:
    """From rows of two constant weights, or of four: charge, then discharge, each if empty and if full."""
    made, ends = np.zeros(len(weights), POLICY), np.repeat(weights, 4 // weights.shape[1], axis=1)
    made["charge"], made["discharge"] = ends[:, :2], ends[:, 2:]
    return made


def operability(bus: Bus, events: Records, weights: Floats) -> Floats:
    """A row for each row of weights, and a column for each event."""
    scores = np.empty((len(weights), len(events)))
    _score(bus, policies(weights), events, np.zeros(len(bus.batteries), _STORE), scores)
    return scores


@inner
def _wanted_kw(load: Record, phase: Record) -> float:
    return float(load.kw * phase.mission if load.is_mission else load.kw)


@inner
def _weights(policy: Record, full: float) -> tuple[float, float]:
    """The lighter and the heavier."""
    charge = policy.charge[0] + full * (policy.charge[1] - policy.charge[0])
    discharge = policy.discharge[0] + full * (policy.discharge[1] - policy.discharge[0])
    return min(charge, discharge), max(charge, discharge)


@inner
def _peacetime_fill(bus: Bus, policy: Record) -> float:
    """Charging from empty ends where either weight falls to the generators'."""
    fill = 1.0
    for ends in (policy.charge, policy.discharge):
        if ends[0] <= bus.generator_weight:
            fill = 0.0
        elif ends[1] < bus.generator_weight:
            fill = min(fill, (ends[0] - bus.generator_weight) / (ends[0] - ends[1]))
    return fill


@inner
def _abilities(bus: Bus, stores: Records) -> tuple[float, float, float]:
    """What the batteries can take and give now, and how full they are."""
    charge_kw = discharge_kw = stored_kwh = usable_kwh = 0.0
    for i in range(len(stores)):
        spec, store = bus.batteries[i], stores[i]
        room, left = spec.soc_max - store.soc, store.soc - spec.soc_min
        store.charge_kw = tapered_kw(spec, spec.reverse_kw, room) if room > 1e-9 else 0.0
        store.discharge_kw = tapered_kw(spec, spec.rated_kw, left) if left > 1e-9 else 0.0
        charge_kw, discharge_kw = charge_kw + store.charge_kw, discharge_kw + store.discharge_kw
        stored_kwh += left * spec.capacity_kwh
        usable_kwh += (left + room) * spec.capacity_kwh
    return charge_kw, discharge_kw, stored_kwh / usable_kwh


@inner
def _asked_kw(bus: Bus, phase: Record, lighter: float, heavier: float) -> float:
    """Batteries discharge for loads that outweigh both weights, and charge ahead of those under both."""
    generation_kw = bus.generation_kw * phase.generation
    lacking_kw = 0.0 if heavier < bus.generator_weight else -generation_kw
    spare_kw = generation_kw if lighter > bus.generator_weight else 0.0
    for load in bus.loads:
        lacking_kw += _wanted_kw(load, phase) if load.weight > heavier else 0.0
        spare_kw -= _wanted_kw(load, phase) if load.weight > lighter else 0.0
    return float(lacking_kw if lacking_kw > 0 else -max(spare_kw, 0.0))


@inner
def _draw(bus: Bus, stores: Records, part: float, step_s: float) -> float:
    """Each battery gives this part of what it can. Returns how long that lasts before one meets a limit."""
    for turn in range(2):
        for i in range(len(stores)):
            spec, store = bus.batteries[i], stores[i]
            kw = part * (store.discharge_kw if part > 0 else store.charge_kw)
            soc_per_s = battery_cell_kw(spec, kw) / (3600 * spec.capacity_kwh)
            if turn == 1:
                store.soc = clamp(store.soc - soc_per_s * step_s, spec.soc_min, spec.soc_max)
            elif soc_per_s != 0:
                left = store.soc - spec.soc_min if soc_per_s > 0 else spec.soc_max - store.soc
                step_s = min(step_s, max(left / abs(soc_per_s), 1e-3 * bus.step_s))
    return step_s


@inner
def _worth(bus: Bus, phase: Record, supply_kw: float) -> float:
    worth = 0.0
    for load in bus.loads:
        served_kw = min(_wanted_kw(load, phase), supply_kw)
        worth, supply_kw = worth + load.weight * served_kw, supply_kw - served_kw
    return worth


@inner
def _served(bus: Bus, policy: Record, phase: Record, stores: Records) -> float:
    served, left_s = 0.0, phase.duration_s
    while left_s > 0:
        charge_kw, discharge_kw, full = _abilities(bus, stores)
        lighter, heavier = _weights(policy, full)
        kw = clamp(_asked_kw(bus, phase, lighter, heavier), -charge_kw, discharge_kw)
        step_s = left_s
        if kw != 0:
            step_s = _draw(bus, stores, kw / (discharge_kw if kw > 0 else charge_kw), min(bus.step_s, left_s))
        served += step_s * _worth(bus, phase, bus.generation_kw * phase.generation + kw)
        left_s -= step_s
    return served


@kernel
def _score(bus: Bus, policies: Records, events: Records, stores: Records, scores: Floats) -> None:
    for p in range(len(policies)):
        fill = _peacetime_fill(bus, policies[p])
        for e in range(len(events)):
            for i in range(len(stores)):
                spec = bus.batteries[i]
                stores[i].soc = spec.soc_min + fill * (spec.soc_max - spec.soc_min)
            served = wanted = 0.0
            for k in range(events.shape[1]):
                phase = events[e, k]
                served += _served(bus, policies[p], phase, stores)
                wanted += phase.duration_s * _worth(bus, phase, math.inf)
            scores[p, e] = served / wanted if wanted > 0 else 1.0

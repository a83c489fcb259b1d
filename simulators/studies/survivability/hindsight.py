"""An upper bound on operability: a linear programme with perfect foresight, whose batteries start full.

Its batteries have their ratings and their constant efficiency, and neither taper nor other losses.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ems.jit import Floats, Records
from simulators.studies.survivability.events import PHASES
from simulators.studies.survivability.operability import Bus


def bound(bus: Bus, events: Records) -> Floats:
    wanted_kw = np.where(bus.loads["is_mission"], events["mission"][..., None], 1.0) * bus.loads["kw"]
    hours = events["duration_s"] / 3600
    wanted_kwh = wanted_kw * hours[..., None]
    generated_kwh = events["generation"] * bus.generation_kw * hours
    short = (wanted_kwh.sum(axis=2) > generated_kwh).any(axis=1)
    scores = np.ones(len(events))
    if short.any():
        served_kwh = _served_kwh(bus, hours[short], wanted_kwh[short], generated_kwh[short])
        served = (served_kwh @ bus.loads["weight"]).sum(axis=1)
        wanted = (wanted_kwh[short] @ bus.loads["weight"]).sum(axis=1)
        scores[short] = served / wanted
    return scores


def _served_kwh(bus: Bus, hours: Floats, wanted_kwh: Floats, generated_kwh: Floats) -> Floats:
    """All events in one programme. A phase's variables are each load served, the charge and the discharge."""
    stores = bus.batteries
    loads = len(bus.loads)
    efficiency = stores["efficiency"].max()
    usable_kwh = (stores["capacity_kwh"] * (stores["soc_max"] - stores["soc_min"])).sum()
    # In each phase, loads + charge - discharge <= generation, and 0 <= energy drawn so far <= usable.
    balance = np.kron(np.eye(PHASES), np.append(np.ones(loads), [1, -1]))
    drawn = np.kron(np.tri(PHASES), np.append(np.zeros(loads), [-efficiency, 1 / efficiency]))
    limits = np.hstack([generated_kwh, np.full_like(hours, usable_kwh), np.zeros_like(hours)])
    most = np.dstack([wanted_kwh, hours * stores["reverse_kw"].sum(), hours * stores["rated_kw"].sum()])
    solved = linprog(
        np.tile([*-bus.loads["weight"], 0, 0], hours.size),
        sparse.kron(sparse.identity(len(hours)), sparse.csr_array(np.vstack([balance, drawn, -drawn]))),
        limits.ravel(),
        bounds=np.column_stack([np.zeros(most.size), most.ravel()]),
    )
    return np.asarray(solved.x).reshape(most.shape)[..., :loads]

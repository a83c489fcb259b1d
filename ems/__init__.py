"""An energy management system for hybrid ships.

The names in `__all__` are the public interface. Every other module is internal, and may change.

| To see | Begin at |
|---|---|
| why a genset starts, and how a kWh in the battery is priced | `control/__init__.py` |
| how the load is shared at one instant | `dispatch/__init__.py` |
| how a voyage is planned | `planning/planner.py` |
| what a plant file holds | `plant/plant.py` |

Nothing here talks to the ship. The package `interfaces` does that, and has a map of its own.
"""

from ems.control.controller import Controller, compile_kernel
from ems.dispatch.steady import Solver
from ems.plant.plant import Plant
from ems.plant.weights import Weights
from ems.schema import InputError
from ems.signals import BmsTelemetry, Limits, Mission, PcsTelemetry, PmsTelemetry, Setpoints, Snapshot

__all__ = [
    "BmsTelemetry",
    "Controller",
    "InputError",
    "Limits",
    "Mission",
    "PcsTelemetry",
    "Plant",
    "PmsTelemetry",
    "Setpoints",
    "Snapshot",
    "Solver",
    "Weights",
    "compile_kernel",
]

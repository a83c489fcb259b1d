"""An energy management system for hybrid ships.

The names in `__all__` are the public interface. Every other module is internal, and may change.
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

"""An energy management system for hybrid ships.

The names in `__all__` are the public interface: those of `ems`, and the functions for notebooks and scripts.
"""

from ems import (
    BmsTelemetry,
    Controller,
    InputError,
    Limits,
    Mission,
    PcsTelemetry,
    Plant,
    PmsTelemetry,
    Setpoints,
    Snapshot,
    Solver,
    Weights,
    compile_kernel,
)
from interfaces.notebook import Result, load_plant, load_scenario, plan, read_log, simulate, study
from simulators.scenario import Scenario

__all__ = [
    "BmsTelemetry",
    "Controller",
    "InputError",
    "Limits",
    "Mission",
    "PcsTelemetry",
    "Plant",
    "PmsTelemetry",
    "Result",
    "Scenario",
    "Setpoints",
    "Snapshot",
    "Solver",
    "Weights",
    "compile_kernel",
    "load_plant",
    "load_scenario",
    "plan",
    "read_log",
    "simulate",
    "study",
]

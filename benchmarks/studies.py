"""Each study's bundled case on all cores, beside one process, and as a whole command."""

import subprocess
import sys
import time

from benchmarks.report import Figure
from interfaces.files.documents import BUNDLED, read_study
from interfaces.runtime.workers import on_cores
from simulators.studies.concepts import study as concepts
from simulators.studies.executor import Executor
from simulators.studies.reserve import study as reserve
from simulators.studies.survivability import study as survivability

STUDIES = {
    "concepts": (
        concepts.ConceptStudy,
        lambda case, plant, executor: concepts.study(case, plant, "exact", executor),
        60,
    ),
    "reserve": (
        reserve.ReserveStudy,
        lambda case, plant, executor: reserve.study(case, plant, None, executor),
        5,
    ),
    "survivability": (survivability.SurvivabilityStudy, survivability.study, 60),
}


def timed(function, *arguments, **more):
    began = time.perf_counter()
    function(*arguments, **more)
    return time.perf_counter() - began


def figures():
    for name, (model, study, target_s) in STUDIES.items():
        case = read_study(BUNDLED / "studies" / f"{name}.yaml", model, None)
        study(*case, Executor())  # compiles
        alone_s = timed(study, *case, Executor())
        with on_cores() as mapped:
            shared_s = timed(study, *case, Executor(mapped))
        command = [sys.executable, "-m", "interfaces.cli", "study", name, "--json"]
        command_s = timed(subprocess.run, command, capture_output=True, check=True)
        ours = f"{shared_s:.1f} s; the whole command {command_s:.1f} s"
        yield Figure(name, ours, f"one process {alone_s:.1f} s", f"{target_s} s", shared_s <= target_s)

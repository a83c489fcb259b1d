"""This checkout beside the last release: the same totals under the baselines, no more fuel, and its speed."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import Figure
from benchmarks.voyages import reference_data

RELEASE = "4df57d6"
HERE = Path(__file__).parents[1]
WHEN_TOLD = """
import json, os, sys, time
def when_told(work):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("compiled", flush=True)
    sys.stdin.readline()
    began = time.process_time()
    return work(), 1e6 * (time.process_time() - began)
"""
"""The scripts run in either tree. A shared machine's pace drifts, so both run at once on one core."""
SAIL = """
from pathlib import Path
from benchmarks.voyages import bundled_voyage, cruise_week
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import sail, totals
from simulators.voyage import ScenarioVoyage
name, controller = sys.argv[1:3]
if name == "cruise":
    case = cruise_week(Path(os.environ["EMS_REFERENCE_DATA"]), 0, 4)
elif name.startswith("long/"):
    stem = Path(os.environ["EMS_REFERENCE_DATA"]).parent / name
    plant = read_plant(f"{stem}.yaml")
    case = plant, ScenarioVoyage(read_scenario(f"{stem}-voyage.yaml", plant), float(sys.argv[3]))
else:
    case = bundled_voyage(*name.split("/"), 0, float(sys.argv[3]))
next(sail(*case, controller))
ledger, us = when_told(lambda: totals(*case, controller))
print(json.dumps([ledger.corrected_fuel_kg, us / len(case[1])]))
"""
DECIDE = """
import numpy as np
from ems import Solver
from benchmarks.random_plants import random_snapshot
from benchmarks.voyages import bundled_voyage
plant, _ = bundled_voyage("frigate", "patrol", 0, 1.0)
rng = np.random.default_rng(1)
snapshots = [random_snapshot(rng, plant) for _ in range(2000)]
solver = Solver(plant)
solver.solve(snapshots[0])
score, us = when_told(lambda: sum(solver.solve(snapshot).score for snapshot in snapshots))
print(json.dumps([score / len(snapshots), us / len(snapshots)]))
"""
BUNDLED = (
    ("ferry/ferry-day", "ems", 5),
    ("frigate/patrol", "ems", 1),
    ("zonal/damage", "ems", 2),
)
FROM_REFERENCE_DATA = (
    ("cruise", "ems", 900),
    ("cruise", "rule", 900),
    ("cruise", "hindsight", 900),
    ("long/diesel-workboat", "ems", 5),
    ("long/diesel-ferry", "ems", 20),
    ("long/hybrid-ferry", "ems", 20),
    ("long/hybrid-workboat", "ems", 5),
)
"""Each case is a voyage, a controller and a step."""


def _side_by_side(trees: list[Path], script: str, *arguments: object) -> list[list[float]]:
    command = [sys.executable, "-c", WHEN_TOLD + script, *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    runs = [subprocess.Popen(command, cwd=t, env=os.environ | {"PYTHONPATH": str(t)}, **pipes) for t in trees]
    for run in runs:
        run.stdout.readline()
    for run in runs:
        print(file=run.stdin, flush=True)
    return [json.loads(run.communicate()[0]) for run in runs]


def _fuel(what: str, kg: float, old_kg: float, *, may_fall: bool) -> Figure:
    off = kg / old_kg - 1
    is_met = off <= 2e-3 and (may_fall or off >= -2e-3)
    return Figure(f"{what}: fuel", f"{kg:,.1f} kg ({off:+.2%})", f"{old_kg:,.1f} kg", "0.2 %", is_met)


def _time(what: str, us: float, old_us: float, most: float) -> Figure:
    ours = f"{us:,.0f} µs ({us / old_us:.0%})"
    return Figure(what, ours, f"{old_us:,.0f} µs", f"{most:.0%}", us <= most * old_us)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        trees = [HERE, Path(folder)]
        for voyage, controller, step_s in BUNDLED + (FROM_REFERENCE_DATA if reference_data() else ()):
            (kg, us), (old_kg, old_us) = _side_by_side(trees, SAIL, voyage, controller, step_s)
            what = f"{voyage} under {controller}"
            yield _fuel(what, kg, old_kg, may_fall=controller == "ems")
            if controller == "ems":  # most of the zonal ship's time goes to planning its voyage
                yield _time(f"{what}: a step", us, old_us, 1.0 if voyage == "zonal/damage" else 1 / 3)
        (_, us), (_, old_us) = _side_by_side(trees, DECIDE)
        yield _time("Cold frigate decision", us, old_us, 1.0)

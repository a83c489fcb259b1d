"""This checkout beside the last release: the same totals where the physics is the same, and no slower."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import Figure
from benchmarks.voyages import reference_data

RELEASE = "0c877bb"
HERE = Path(__file__).parents[1]
SAIL = """
import json, os, sys, time
from pathlib import Path
from benchmarks.voyages import bundled_voyage, cruise_week
from simulators.closed_loop import sail, totals
name, controller = sys.argv[1:3]
if name == "cruise":
    case = cruise_week(Path(os.environ["EMS_REFERENCE_DATA"]), 0)
else:
    case = bundled_voyage(*name.split("/"), 0, float(sys.argv[3]))
next(sail(*case, controller))
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
print("compiled", flush=True)
sys.stdin.readline()
began = time.process_time()
ledger = totals(*case, controller)
print(json.dumps([ledger.corrected_fuel_kg, 1e6 * (time.process_time() - began) / len(case[1])]))
"""
"""It runs in either tree. A shared machine's pace drifts, so both run at once on one core."""
CASES = (
    ("cruise", "ems", 900),
    ("cruise", "rule", 900),
    ("cruise", "hindsight", 900),
    ("ferry/ferry-day", "ems", 5),
    ("frigate/patrol", "ems", 1),
    ("zonal/damage", "ems", 2),
)


def _side_by_side(trees: list[Path], case: tuple) -> list[list[float]]:
    command = [sys.executable, "-c", SAIL, *map(str, case)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    runs = [subprocess.Popen(command, cwd=t, env=os.environ | {"PYTHONPATH": str(t)}, **pipes) for t in trees]
    for run in runs:
        run.stdout.readline()
    for run in runs:
        print(file=run.stdin, flush=True)
    return [json.loads(run.communicate()[0]) for run in runs]


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=HERE, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for case in CASES if reference_data() else CASES[3:]:
            (kg, us), (old_kg, old_us) = _side_by_side([HERE, Path(folder)], case)
            what = f"{case[0]} under {case[1]}"
            off = kg / old_kg - 1
            yield Figure(
                f"{what}: fuel", f"{kg:,.1f} kg ({off:+.2%})", f"{old_kg:,.1f} kg", "0.2 %", abs(off) <= 2e-3
            )
            if case[1] == "ems":
                yield Figure(
                    f"{what}: a step", f"{us:,.0f} µs", f"{old_us:,.0f} µs", "no slower", us <= old_us
                )

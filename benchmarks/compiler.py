"""What each of the overrides of numba in `ems.jit.compiler` is worth, in processor time.

Each measurement runs in a process of its own, which takes an override away before any kernel is defined.
That is why this module imports `ems` only inside its functions.
"""

import importlib.util
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.report import Figure

GIVE_UP_S = 360
"""A measurement is stopped after this much processor time."""
DECISIONS = 2000
STEP_S = 2.0
MEASURED = {
    "compile_s": "Compilation, s",
    "decision_us": "Cold decision, µs",
    "step_us": "Closed-loop step, µs",
}


def import_ems_without(override: str) -> None:
    """Run `ems/__init__.py`, which defines the kernels, only after the compiler has been patched."""
    spec = importlib.util.find_spec("ems")
    sys.modules["ems"] = package = importlib.util.module_from_spec(spec)
    from numba.core.compiler import Compiler

    from ems import jit
    from ems.jit import compiler

    if override == "linking once":
        compiler._AsWholeProgram = compiler._AsEntryPoint = compiler._ForLinking = Compiler
    elif override == "direct calls":
        jit.direct, jit.bound = lambda kernel: kernel, partial
    spec.loader.exec_module(package)


def _time_here() -> dict[str, float]:
    import numpy as np

    import ems
    from benchmarks.random_plants import random_snapshot
    from benchmarks.voyages import small_vessel, small_vessel_trip
    from interfaces.files.documents import read_plant
    from simulators.closed_loop import totals

    def seconds(work) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    compile_s = seconds(ems.compile_kernel)
    frigate, rng = read_plant("frigate"), np.random.default_rng(1)
    snapshots = [random_snapshot(rng, frigate) for _ in range(DECISIONS)]
    solver = ems.Solver(frigate)
    solver.solve(snapshots[0])
    trip = small_vessel_trip(0, STEP_S)
    sail = partial(totals, small_vessel(), trip, "ems")
    sail()
    return {
        "compile_s": compile_s,
        "decision_us": 1e6 * seconds(lambda: sum(solver.solve(one).score for one in snapshots)) / DECISIONS,
        "step_us": 1e6 * seconds(sail) / len(trip),
    }


def time_without(override: str, cache: Path) -> dict[str, float] | None:
    """The times by the keys of `MEASURED`, or None if the process ran out of processor time."""
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.compiler", override],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        stdout=subprocess.PIPE,
        check=False,
    )
    if done.returncode == -signal.SIGXCPU:
        return None
    done.check_returncode()
    return json.loads(done.stdout)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        ours = time_without("nothing", Path(folder, "ours"))
        if ours is None:
            yield Figure("Compilation", f"given up after {GIVE_UP_S} s", "", "finishes", False)
            return
        for override in ("direct calls", "linking once"):
            compiles = override != "direct calls"  # that override leaves the machine code as it is
            theirs = time_without(override, Path(folder, override if compiles else "ours"))
            for key, what in MEASURED.items():
                if compiles or key != "compile_s":
                    without = f"{theirs[key]:.0f}" if theirs else f"given up after {GIVE_UP_S} s"
                    yield Figure(what, f"{ours[key]:.0f}", f"without {override}: {without}")


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (GIVE_UP_S, GIVE_UP_S + 10))
    import_ems_without(sys.argv[1])
    print(json.dumps(_time_here()))

"""`python -m benchmarks [NAME ...]` prints each benchmark as a table, and exits 1 if a target is missed."""

import importlib
import os
import platform
import sys

import ems
from benchmarks.report import show

NAMES = (
    "speed",
    "valve_point",
    "fuel",
    "lower_bound",
    "calm",
    "margin",
    "faults",
    "planning",
    "accounting",
    "optimality",
    "studies",
    "reading",
    "daemon",
    "endurance",
)


def main() -> int:
    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from: {', '.join(NAMES)}")
    ems.compile_kernel()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = False
    for name in names:
        print(f"\n## {name}\n\n| Measured | Ours | Baseline | Target | |\n|---|---|---|---|---|")
        for figure in importlib.import_module(f"benchmarks.{name}").figures():
            show(figure)
            missed |= figure.met is not None and not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

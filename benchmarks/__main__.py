"""`python -m benchmarks [NAME ...]` prints each benchmark as a table, and exits 1 if a target is missed."""

import argparse
import importlib
import os
import platform
import sys

import ems
from benchmarks.report import show

NAMES = (
    "fleet",
    "more_plant",
    "money",
    "tariffs",
    "release",
    "speed",
    "compiler",
    "valve_point",
    "fuel",
    "lower_bound",
    "calm",
    "ablation",
    "readiness",
    "faults",
    "operations",
    "ties",
    "handover",
    "preview",
    "history",
    "meters",
    "planning",
    "accounting",
    "battery_life",
    "retrofit",
    "optimality",
    "studies",
    "reading",
    "daemon",
    "gateway",
    "endurance",
)
DRAWN = ("fleet", "more_plant", "readiness", "handover", "preview")


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(NAMES)}")
    parser.add_argument("--first-seed", type=int, default=0, help=f"of the drawn ships in {', '.join(DRAWN)}")
    parser.add_argument("--voyages", type=int, default=200, help="how many of them")
    given = parser.parse_args()
    names = given.names or NAMES
    options = dict.fromkeys(DRAWN, (given.first_seed, given.voyages))
    if unknown := set(names) - set(NAMES):
        sys.exit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from: {', '.join(NAMES)}")
    ems.compile_kernel()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    missed = False
    for name in names:
        print(f"\n## {name}\n", flush=True)
        figures = importlib.import_module(f"benchmarks.{name}").figures(*options.get(name, ()))
        for row, figure in enumerate(figures):
            if row == 0:
                print("\n| Measured | Ours | Baseline | Target | |\n|---|---|---|---|---|")
            show(figure)
            missed |= figure.met is not None and not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

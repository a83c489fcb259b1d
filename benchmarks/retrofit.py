"""24 batteries for the cruise ship, on her whole log: on this machine's cores, and on Dask."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from distributed import LocalCluster

from benchmarks.report import Figure

LOAD = ("--load-column", "totalElectricDemand")
STUDY = {
    "format": 1,
    "plant": "today.yaml",
    "capacity_kwh": [250, 500, 1000, 2000, 4000, 8000],
    "power_kw": [500, 1000, 2000, 4000],
    "prices": {"per_kwh": 300, "per_kw": 50},
}
"""The prices are notional."""


def ems(*arguments):
    command = [sys.executable, "-m", "interfaces.cli", *map(str, arguments), *LOAD, "--json"]
    began = time.perf_counter()
    made = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return made, time.perf_counter() - began


def figures():
    data = Path(os.environ["EMS_REFERENCE_DATA"])
    log = ("--profile", data / "cruise-ship-load.csv")
    today = yaml.safe_load((data / "cruise-ship.yaml").read_text()) | {"fuel_price_per_kg": 0.7}
    del today["batteries"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "today.yaml").write_text(yaml.safe_dump(today))
        (folder / "study.yaml").write_text(yaml.safe_dump(STUDY))
        made, seconds = ems("study", "retrofit", folder / "study.yaml", *log)
        what = f"{len(made['designs'])} designs on {made['log_days'] / 7:.0f} weeks"
        yield Figure(what, f"{seconds:.0f} s", "", "300 s", seconds <= 300)

        leading = made["designs"][0]
        (folder / "refitted.yaml").write_text(yaml.safe_dump(today | made["plant_fragment"]))
        after, _ = ems("simulate", "--plant", folder / "refitted.yaml", *log, "--mode", "cost")
        before, _ = ems("simulate", "--plant", folder / "today.yaml", *log, "--controller", "rule")
        simulated = (before["cost"] - after["cost"] + after["wear_cost"]) * 365 / made["log_days"]
        ours = leading["saving_per_year"]
        what = f"Yearly saving of {leading['capacity_kwh']:g} kWh and {leading['power_kw']:g} kW"
        is_same = abs(ours - simulated) < 1
        yield Figure(what, f"{ours:,.0f}", f"ems simulate {simulated:,.0f}", "the same", is_same)

        local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        with LocalCluster(scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **local) as cluster:
            on_dask = ("--scheduler", cluster.scheduler_address)
            again, dask_s = ems("study", "retrofit", folder / "study.yaml", *log, *on_dask)
        yield Figure("On Dask", f"{dask_s:.0f} s", f"{seconds:.0f} s", "the same result", again == made)

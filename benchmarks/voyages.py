"""The plants and voyages that fuel is measured on."""

import os
from pathlib import Path

import numpy as np

from ems import Mission, Plant
from interfaces.files.documents import read_plant, read_scenario
from interfaces.files.logs import Names, read_log
from simulators.log_voyage import LogVoyage, Profile
from simulators.scenario import Leg, Scenario
from simulators.voyage import ScenarioVoyage

WEEK_ROWS = 672
ROUGH = {"sensor_noise": 0.005, "mismatch": 0.03}


def reference_data() -> Path | None:
    folder = os.environ.get("EMS_REFERENCE_DATA")
    return Path(folder) if folder else None


def cruise_week(folder: Path, week: int, weeks: int = 1) -> tuple[Plant, LogVoyage]:
    log = read_log(folder / "cruise-ship-load.csv", Names(["totalElectricDemand"]))
    rows = slice(week * WEEK_ROWS, (week + weeks) * WEEK_ROWS)
    part = Profile(log.epoch, log.start_s[rows], log.duration_s[rows], log.load_kw[rows], log.spacing_s)
    return read_plant(str(folder / "cruise-ship.yaml")), LogVoyage(part)


def bundled_voyage(
    plant_name: str, name: str, seed: int, step_s: float = 1.0, **changes: float
) -> tuple[Plant, ScenarioVoyage]:
    """In `fuel` mode throughout, with sensor noise and model mismatch."""
    plant = read_plant(plant_name)
    scenario = read_scenario(name, plant).model_copy(update=ROUGH | {"seed": seed} | changes)
    return plant, ScenarioVoyage(scenario, step_s, Mission(mode="fuel"))


def small_vessel(reserve: str = "none") -> Plant:
    sfc = {"load": [0.1, 0.25, 0.5, 0.75, 1.0], "g_per_kwh": [360, 260, 222, 210, 212]}
    gensets = {"id": "dg", "count": 3, "rated_kw": 450, "min_kw": 45, "sfc": sfc, "start_fuel_kg": 0.3}
    battery = {
        "id": "bat",
        "capacity_kwh": 300,
        "max_charge_kw": 450,
        "max_discharge_kw": 750,
        "efficiency": 0.96,
    }
    return Plant.model_validate(
        {"format": 1, "gensets": [gensets], "batteries": [battery], "reserve": reserve}
    )


def small_vessel_trip(seed: int, step_s: float = 1.0) -> ScenarioVoyage:
    """Ninety minutes, mostly under 200 kW, with bursts to 700 kW."""
    rng, legs, left_s = np.random.default_rng([seed, 90]), [], 5400.0
    while left_s > 0:
        for seconds, kw in (((240, 900), (50, 200)), ((30, 180), (350, 700))):
            duration_s = min(float(round(rng.uniform(*seconds))), left_s)
            if duration_s > 0:
                legs.append(Leg(duration_s=duration_s, aux_load_kw=rng.uniform(*kw), ramp_s=10))
            left_s -= duration_s
    return ScenarioVoyage(Scenario(format=1, legs=legs, load_noise=0.03, seed=seed, **ROUGH), step_s)

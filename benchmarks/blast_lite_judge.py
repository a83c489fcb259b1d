"""Runs in BLAST-Lite's environment, which needs an older numpy than ours, so it imports nothing of ours.

It reads a JSON list of `[cell, hours, soc]`, each a duty that repeats. For each it prints the years until
the cell has 80 % of its capacity left, at 25 °C.
"""

import json
import sys

import numpy as np
from blast import models

END_OF_LIFE = 0.8
TEMPERATURE_C = 25.0


def years(cell: str, hours: list[float], soc: list[float]) -> float:
    duty = {
        "Time_s": 3600 * np.array(hours),
        "SOC": np.array(soc),
        "Temperature_C": np.full(len(soc), TEMPERATURE_C),
    }
    aged = getattr(models, cell)()
    aged.simulate_battery_life(duty, threshold_capacity=END_OF_LIFE, is_constant_input=True)
    return float(aged.stressors["t_days"][-1]) / 365


if __name__ == "__main__":
    print(json.dumps([years(*case) for case in json.load(sys.stdin)]))

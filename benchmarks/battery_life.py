"""Battery life on three notional duties, against NREL's BLAST-Lite.

Our model is told only what a data sheet would state of each BLAST cell: its cycles at 80 % depth and 0.5 C,
and its years in store at half charge. BLAST itself gives those two figures, and nothing is fitted to a duty.

`EMS_BLAST_PYTHON` names a Python that has `blast-lite`. Without it, a temporary environment is made with pip.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Figure
from ems.jit import Floats
from ems.plant.components.battery import Battery, Wear
from simulators.battery_life import life_years

REQUIREMENT = "blast-lite==1.1.1"
JUDGE = Path(__file__).with_name("blast_lite_judge.py")
CELLS = {
    "LFP 250 Ah": "Lfp_Gr_250AhPrismatic",
    "NMC 75 Ah": "NMC_Gr_75Ah_A",
    "NMC 50 Ah": "NMC_Gr_50Ah_B1",
}
"""Large cells, as ships have, with the names of their models in BLAST."""


class Duty(NamedTuple):
    """Like cycles, one after another, and then rest at the high state of charge until the period ends."""

    high_soc: float
    depth: float
    cycles: int
    cycle_h: float
    period_h: float = 24

    def by_minute(self) -> tuple[Floats, Floats]:
        """The hours and the state of charge, with both ends of the period."""
        hours = np.linspace(0, self.period_h, round(60 * self.period_h) + 1)
        phase = np.minimum(hours / self.cycle_h, self.cycles) % 1
        return hours, self.high_soc - self.depth * (1 - np.abs(2 * phase - 1))


CYCLE_TEST = Duty(high_soc=0.9, depth=0.8, cycles=5, cycle_h=3.2, period_h=16)
STORAGE_TEST = Duty(high_soc=0.5, depth=0, cycles=0, cycle_h=1, period_h=240)
DUTIES = {
    "ferry, 5 cycles of 60 % a day": Duty(high_soc=0.85, depth=0.6, cycles=5, cycle_h=2.4),
    "peak shaving, 24 cycles of 10 % a day": Duty(high_soc=0.65, depth=0.1, cycles=24, cycle_h=0.5),
    "standby at 80 %, 1 cycle of 10 % a day": Duty(high_soc=0.8, depth=0.1, cycles=1, cycle_h=0.5),
}


@contextmanager
def _blast_python() -> Iterator[str]:
    if given := os.environ.get("EMS_BLAST_PYTHON"):
        yield given
        return
    with tempfile.TemporaryDirectory() as folder:
        python = str(Path(folder, "bin", "python"))
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
        yield python


def _blast_years(python: str, cell: str, duties: list[Duty]) -> list[float]:
    cases = [[cell, *(values.tolist() for values in duty.by_minute())] for duty in duties]
    judged = subprocess.run(
        [python, "-I", JUDGE], input=json.dumps(cases), stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(judged.stdout)


def _figures_of(name: str, python: str) -> Iterator[Figure]:
    tests = [CYCLE_TEST, STORAGE_TEST, *DUTIES.values()]
    cycled_years, stored_years, *duty_years = _blast_years(python, CELLS[name], tests)
    cycles = cycled_years * 365 * 24 / CYCLE_TEST.cycle_h
    yield Figure(
        f"{name}: data sheet", "", f"{cycles:,.0f} cycles at 80 %; {stored_years:.1f} years in store"
    )
    battery = Battery(
        id="cell",
        capacity_kwh=1,
        max_charge_kw=1,
        max_discharge_kw=1,
        wear=Wear(replacement_cost=0, cycles_to_failure=[0, cycles * CYCLE_TEST.depth]),
        calendar_life_years=stored_years,
    )
    for (what, duty), theirs in zip(DUTIES.items(), duty_years, strict=True):
        _, soc = duty.by_minute()
        ours = life_years(soc[1:], duty.period_h * 3600, battery).years
        yield Figure(
            f"{name}: {what}", f"{ours:.1f} years, {ours / theirs - 1:+.0%}", f"BLAST {theirs:.1f} years"
        )


def figures() -> Iterator[Figure]:
    with _blast_python() as python:
        for name in CELLS:
            yield from _figures_of(name, python)

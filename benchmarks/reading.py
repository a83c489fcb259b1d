"""Reading a long log, each time in a process of its own, beside the csv module's bare pass over the file."""

import csv
import json
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.report import Figure

SHAPES = {
    "ISO times": ("time,speed_kn,load_kw", "{time:%Y-%m-%dT%H:%M:%SZ},12.5,{kw:.1f}"),
    "day-first dates, decimal commas": ("Zeit;Last (kW)", "{time:%d.%m.%Y %H:%M:%S};{kw:.0f},5"),
    "JSON Lines": ("", '{{"time": "{time:%Y-%m-%dT%H:%M:%SZ}", "load_kw": {kw:.1f}}}'),
}
READ = """
import json, pathlib, resource, sys, time
from interfaces.files.logs import read_log
began = time.perf_counter()
rows = len(read_log(pathlib.Path(sys.argv[1])).load_kw)
took_s = time.perf_counter() - began
print(json.dumps([rows, took_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000]))
"""


def _measured(path, header, row, count):
    with path.open("w") as file:
        file.write(header + "\n")
        for n in range(count):
            file.write(row.format(time=datetime(2025, 6, 1) + timedelta(seconds=n), kw=900 + n % 977) + "\n")
    runs = [json.loads(subprocess.check_output([sys.executable, "-c", READ, path])) for _ in range(2)]
    assert runs[0][0] == count
    return min(runs)[1:]


def figures():
    with tempfile.TemporaryDirectory() as folder:
        for name, shape in SHAPES.items():
            path = Path(folder) / "log"
            (short_s, _), (long_s, mb) = (_measured(path, *shape, count) for count in (100_000, 1_000_000))
            began = time.perf_counter()
            with path.open() as file:
                sum(1 for _ in csv.reader(file))
            yield Figure(
                f"A million rows, {name}",
                f"{long_s:.1f} s, {mb:.0f} MB, {long_s / short_s:.1f} times a tenth of them",
                f"{time.perf_counter() - began:.1f} s",
                "5 s, 500 MB, 11 times",
                long_s <= 5 and mb <= 500 and long_s <= 11 * short_s,
            )

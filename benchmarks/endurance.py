"""The daemon's pace and memory over a million cycles, with its journal on and its clock sped up."""

import time

from benchmarks.daemon import running, telemetry, total
from benchmarks.report import Figure
from tests.interfaces.conftest import scrape

CYCLES = 1_000_000
SETTLED = 20_000


def figures():
    packets = [message for second in telemetry("ferry", "ferry-day", 1800, 3600) for message in second]
    flags = "--time-scale", 1000, "--max-age-s", 5000, "--journal-mb", 100
    with running("ferry", *flags, streams=[(packets, 400)]) as (_, port, _):
        samples = [(0, 0)]
        times_s = [time.monotonic()]
        while samples[-1][0] < SETTLED + CYCLES:
            time.sleep(5)
            metrics = scrape(port)
            times_s.append(time.monotonic())
            resident_mb = total(metrics, "ems_process_resident_memory_bytes") / 1e6
            samples.append((total(metrics, "ems_cycles_total"), resident_mb))
    first_mb = next(mb for cycles, mb in samples if cycles >= SETTLED)
    most_mb = max(mb for _, mb in samples)
    last_mb = samples[-1][1]
    per_s = samples[-1][0] / (times_s[-1] - times_s[0])
    yield Figure("Cycles a second, on average", f"{per_s:.0f}", "", "300", per_s >= 300)
    yield Figure("Most resident memory", f"{most_mb:.0f} MB", "", "300 MB", most_mb < 300)
    yield Figure(
        "After a million cycles",
        f"{last_mb:.1f} MB",
        f"after {SETTLED:,}: {first_mb:.1f} MB",
        "+5 MB",
        last_mb - first_mb < 5,
    )

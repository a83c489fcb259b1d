"""`ems study trade-off`, as a user runs it."""

import json
import subprocess
import sys

import pytest

PLANT = """
format: 1
name: <b>ours</b>
reserve: none
fuel_price_per_kg: 1
gensets: [{id: dg, rated_kw: 1000, sfc: {load: [0.1, 1], g_per_kwh: [200, 200]}}]
"""


def test_a_log_in_two_files_is_sailed_on_the_cores_and_drawn(tmp_path):
    (tmp_path / "ship.yaml").write_text(PLANT)
    (tmp_path / "a.csv").write_text("time,load_kw\n2026-01-01T00:00Z,400\n2026-01-01T00:15Z,400\n")
    (tmp_path / "b.csv").write_text("time,load_kw\n2026-01-01T00:30Z,600\n2026-01-01T00:45Z,600\n")
    command = [sys.executable, "-m", "interfaces.cli", "study", "trade-off", "--json", "--points", "1"]
    command += ["--plant", tmp_path / "ship.yaml", "--report", tmp_path / "page.html"]
    command += ["--profile", tmp_path / "a.csv", "--profile", tmp_path / "b.csv"]
    done = subprocess.run(command, capture_output=True, text=True)  # in a process of its own, since it forks
    assert done.returncode == 0, done.stderr
    runs = json.loads(done.stdout)["runs"]
    names = ["mode fuel", "mode cost", "fuel 0.75 + cost 0.25", "conventional PMS"]
    assert {run["name"]: run["fuel_kg"] for run in runs} == pytest.approx(dict.fromkeys(names, 100))
    body = (tmp_path / "page.html").read_text().split("<body>")[-1]
    assert "&lt;b&gt;ours" in body
    assert "Fuel against cost" in body
    assert "Against load, as the plant has no propeller curve" in body


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--plant ferry", "give either --profile"),
        ("--profile tug-pulls", "with --plant"),
        ("--points 0", "--points: expected a number from 1"),
        ("--plant ferry --scenario patrol", "needs a 'propeller'"),
    ],
)
def test_a_mistake_is_named(ems, flags, said):
    code, output, error = ems("study", "trade-off", *flags.split())
    assert (code, output) == (2, "")
    assert said in error

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

ROOT = Path(__file__).parents[3]


def run(*arguments, **more):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=400, **more
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_demo_shows_the_dispatch_following_the_mission():
    output = run("-m", "interfaces.cli", "demo", "--time-scale", 500)
    lines = [line for line in output.splitlines() if line[:1].isdigit()]
    assert {"fuel", "noise", "balanced", "opex"} <= {word for line in lines for word in line.split()}
    assert any("noise" in line and ("stop" in line or "run no engine" in line) for line in lines)
    assert "Rule-based PMS" in output


@pytest.fixture(scope="module")
def outside(tmp_path_factory):
    """How to run a process that has the project only from a wheel."""
    tmp_path = tmp_path_factory.mktemp("wheel")
    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    run(
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        tmp_path / "site",
        *tmp_path.glob("*.whl"),
    )
    for compiled in ROOT.glob("ems/**/*.nb?"):  # the same source gives the same kernel
        copy = tmp_path / "site" / compiled.relative_to(ROOT)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert str(tmp_path) in run("-c", "import interfaces; print(interfaces.__file__)", **outside)
    return outside


def test_the_python_example_runs_from_a_wheel_whose_packages_are_marked_as_typed(outside):
    folder = outside["cwd"]
    shutil.copytree(ROOT / "docs/examples", folder, dirs_exist_ok=True)
    assert float(run("notebook.py", **outside).split()[1]) > 0
    assert "Plotly.newPlot" in (folder / "saving.html").read_text()
    assert (folder / "notebook.py").read_text().split("\n", 2)[2] in (ROOT / "docs/python.md").read_text()
    for package in ("shipboard_ems", "interfaces", "simulators", "ems"):
        assert (folder / "site" / package / "py.typed").exists()


def test_the_demo_runs_from_a_wheel_outside_the_checkout(outside):
    totals = json.loads(run(outside["cwd"] / "site/bin/ems", "demo", "--duration-s", 3, "--json", **outside))
    assert totals["ems"]["load_kwh"] == approx(totals["rule"]["load_kwh"], rel=0.01)
    assert totals["ems"]["fallback_s"] < totals["ems"]["duration_s"] / 2

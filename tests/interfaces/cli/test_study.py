"""`ems study`, as a user runs it."""

import json
import re
from pathlib import Path

import pytest
from distributed import LocalCluster

from interfaces.files.documents import read_study
from interfaces.mqtt.embedded import free_port
from interfaces.runtime import workers
from simulators.studies.executor import Executor
from simulators.studies.reserve import study as reserve
from simulators.studies.reserve.case import ReserveStudy
from tests.interfaces.forked import ForkedCommand

DOCS = Path(__file__).parents[3] / "docs"
SMALL = {
    "concepts": "plant: zonal\nunits: [3, 5]\ntolerance: 0.15\nsamples: 50\n"
    "segments: [{duration_h: 9, vital_kw: 4000}]",
    "reserve": "years: 300\nload: {mean_kw: 900, noise_kw: 50}\n"
    "sizing: {search: {generations: 3, population: 20}}",
    "survivability": "plant: zonal\npropulsion_kw: 9000\nevents: 1100\n"
    "search: {generations: 3, population: 30}",
    "retrofit": f"plant: {DOCS}/examples/workboat-today.yaml\nprofile: crossings-log\n"
    "capacity_kwh: [50, 100]\npower_kw: 200\nprices: {per_kwh: 500}",
}


@pytest.fixture
def study(tmp_path):
    """Runs `ems study` in a process of its own, since it forks. Returns what it prints."""

    def run(*arguments):
        process = ForkedCommand(["study", *arguments], log := tmp_path / "study.log")
        try:
            printed, _ = process.communicate()
        finally:
            process.kill()
            process.stdout.close()
        assert process.returncode == 0, log.read_text()
        return printed

    return run


def small(folder, kind):
    (path := folder / f"{kind}.yaml").write_text(f"format: 1\nname: <b>ours</b>\n{SMALL[kind]}\n")
    return path


@pytest.fixture(scope="module")
def cluster():
    quiet = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as started:
        yield started.scheduler_address


@pytest.mark.parametrize("kind", SMALL)
def test_a_dask_cluster_gives_the_result_of_the_local_cores(study, tmp_path, cluster, kind):
    path, page = small(tmp_path, kind), tmp_path / "page.html"
    made = json.loads(study(kind, path, "--json", "--report", page))
    assert (made["study"], made["format"]) == (kind, 1)
    assert json.loads(study(kind, path, "--json", "--scheduler", cluster)) == made
    body = page.read_text().split("<body>")[-1]
    assert ("&lt;b&gt;ours" in body, "<b>ours" in body) == (True, False)
    assert body.count("Plotly.newPlot") >= (2 if kind == "retrofit" else 3)


def test_a_dask_cluster_gives_the_result_of_a_single_process_and_another_seed_does_not(
    study, tmp_path, cluster
):
    path = small(tmp_path, "reserve")
    alone = reserve.study(*read_study(path, ReserveStudy, None), None, Executor()).model_dump(mode="json")
    assert json.loads(study("reserve", path, "--json", "--scheduler", cluster)) == alone
    assert json.loads(study("reserve", path, "--json", "--seed", 2))["fixed"] != alone["fixed"]


def test_the_reserve_study_runs_on_the_cruise_ships_log(study, reference_data):
    log, ship = reference_data / "cruise-ship-load.csv", reference_data / "cruise-ship.yaml"
    made = json.loads(
        study(
            "reserve", log, "--load-column", "totalElectricDemand", "--plant", ship, "--years", 50, "--json"
        )
    )
    fixed, share = (
        made[f"{kind}_at_equal_failures"]["excess_kwh_per_year"] for kind in ("fixed", "proportional")
    )
    assert (made["fit"]["samples"], made["load"]["mean_kw"]) == (17_472, pytest.approx(4607, abs=1))
    assert fixed["high"] < share["low"]


@pytest.mark.parametrize("kind", ["concepts", "survivability"])
def test_the_manuals_examples_print_tables_and_something_to_paste(study, tmp_path, kind):
    text = (DOCS / "studies.md").read_text(encoding="utf-8").split(f"## {kind.title()}")[1]
    (path := tmp_path / "study.yaml").write_text(re.search("```yaml\n(.*?)```", text, re.S)[1])
    printed = study(kind, path, *["--events", 500] * (kind == "survivability"))
    assert ("±" in printed, "plant file" in printed) == (True, True)


@pytest.mark.parametrize(
    ("kind", "text", "flags", "said"),
    [
        (
            "concepts",
            "plant: ferry\nunits: [3, 2]\nsegments: [{duration_h: 1, vital_kw: 5}]",
            [],
            "line 3: units: give the fewest",
        ),
        ("concepts", "units: [2, 3]\nsegments: [{duration_h: 1, vital_kw: 5}]", [], "plant: is missing"),
        ("reserve", "corelation: 0.9", [], "did you mean 'correlation'"),
        ("reserve", "correlation: 90", [], "for 90 % write 0.9"),
        ("reserve", "name: x", [], "has no 'load'; give a log with --profile"),
        ("reserve", "load: {mean_kw: 5, noise_kw: 1, coefficients: [1.1]}", [], "grows without bound"),
        ("reserve", SMALL["reserve"], ["--years", "1"], "--years: should be greater than or equal to 10"),
        ("reserve", SMALL["reserve"], ["--scheduler", "nonsense://x"], "--scheduler: "),
        ("survivability", "plant: ferry", [], "has no zones"),
        (
            "survivability",
            "plant: zonal\nmissions: {duration_s: [600, 120]}",
            [],
            "give the least value first",
        ),
    ],
)
def test_a_mistake_is_named(ems, tmp_path, kind, text, flags, said):
    (path := tmp_path / "study.yaml").write_text(f"format: 1\n{text}\n")
    code, output, error = ems("study", kind, path, *flags)
    assert (code, output, said in error) == (2, "", True), error


def test_a_scheduler_that_is_not_there_is_named(ems, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_S", 0.2)
    code, _, error = ems("study", "reserve", "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert (code, "dask scheduler" in error) == (2, True)

import re
from pathlib import Path

import pytest
import typer
import yaml
from pytest import approx

from docs.generate import PAGES, current
from ems import Mission, Plant, Solver
from interfaces.cli.app import app_with
from interfaces.files.documents import (
    read_case,
    read_plant,
    read_register_map,
    read_scenario,
    read_signal_map,
)
from tests.builders import powers, running, state

ROOT = Path(__file__).parents[1]


def example(page, language, n=0):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S)[n]


def prose(page):
    return re.sub("```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)


def links(page):
    """Each as the file that it leads to, and its anchor or an empty string."""
    found = re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    """Those that GitHub gives the headings."""
    headings = re.findall("^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_its_tables_are_current_and_its_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    assert text == current(text), "run: make docs"
    assert [path for path, _ in links(page) if not path.exists()] == []
    assert [
        (path.name, anchor) for path, anchor in links(page) if anchor and anchor not in anchors(path)
    ] == []


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) - {path for path, _ in links(ROOT / "README.md")} == set()


def test_the_reference_has_every_command():
    text = (ROOT / "docs/reference/commands.md").read_text(encoding="utf-8")
    commands = []
    for name, command in typer.main.get_command(app_with()).commands.items():
        commands += [f"{name} {word}" for word in getattr(command, "commands", ())] or [name]
    assert sorted(re.findall("<!-- flags: (.*) -->", text)) == sorted(commands)


def test_the_reference_has_the_metrics_that_the_alerts_use():
    listed = re.findall(r"`(ems_\w+)`", (ROOT / "docs/reference/monitoring.md").read_text(encoding="utf-8"))
    used = re.findall(r"\bems_\w+", (ROOT / "deploy/prometheus/alerts.yml").read_text(encoding="utf-8"))
    assert {name for name in used if "_process_" not in name} - set(listed) == set()


def test_the_examples_work(tmp_path, frigate, capsys):
    (path := tmp_path / "example.yaml").write_text(example("plant-file.md", "yaml"))
    assert len(read_plant(str(path)).units) == 4
    path.write_text(example("simulation.md", "yaml"))
    assert read_scenario(str(path), frigate).duration_s == 2400
    exec(example("python.md", "python", 1), {})
    assert capsys.readouterr().out.startswith("run dg1, dg2")


def test_the_maps_and_the_case_are_valid(tmp_path):
    workboat = read_plant(str(ROOT / "docs/examples/workboat.yaml"))
    (path := tmp_path / "example.yaml").write_text(example("signal-map.md", "yaml"))
    read_signal_map(path, workboat)
    path.write_text(example("modbus.md", "yaml"))
    read_register_map(path, workboat)
    path.write_text(example("planning.md", "yaml"))
    read_case(str(path))


def test_the_timetable_fits_a_plug_in_ferry():
    mission = Mission.model_validate_json(example("tariffs.md", "json"))
    mission.check_against(read_plant("plug-in-ferry"))
    assert sum(leg.duration_s for leg in mission.forecast.legs) == 3600


def test_the_tariffs_example_has_a_demand_charge_and_a_timetable_in_local_time():
    ferry = Plant.model_validate(yaml.safe_load(example("tariffs.md", "yaml")))
    mission = Mission.model_validate_json(example("tariffs.md", "json"))
    mission.check_against(ferry)
    assert ferry.demand_prices
    assert mission.forecast.time_zone


def solved(page, snapshot):
    return Solver(Plant.model_validate(yaml.safe_load(example(page, "yaml")))).solve(snapshot)


def test_the_worked_example_of_the_search():
    setpoints = solved("model.md", state(1200))
    assert powers(setpoints.gensets) == approx([0, 450, 750], abs=0.5)
    assert setpoints.score == approx(250.5 / 252, abs=1e-4)


@pytest.mark.parametrize(("soc", "sets", "reserve_kw"), [(0.5, 1, 500), (0.21, 2, 1035)])
def test_the_worked_example_of_the_reserve(soc, sets, reserve_kw):
    setpoints = solved("damage.md", state(800, soc))
    assert len(running(setpoints)) == sets
    assert setpoints.islands[0].reserve_kw == approx(reserve_kw)

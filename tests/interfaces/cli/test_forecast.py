"""A mission's forecast in a scenario, and the warnings that `ems simulate` passes on."""

import json

import pytest
from pytest import approx

CROSSING = {"duration_s": 3600, "aux_load_kw": 900}
CALL = {"duration_s": 600, "aux_load_kw": 100, "shore": True}


@pytest.fixture
def simulate(ems, tmp_path):
    """The battery ferry has 600 kWh to use, which last 38 minutes of the crossing."""
    leg = {"duration_s": 600, "aux_load_kw": 900, "mission": {"forecast": [CROSSING, CALL]}}
    (path := tmp_path / "s.yaml").write_text(json.dumps({"format": 1, "legs": [leg]}))

    def run(*flags):
        status, out, err = ems(
            "simulate", "--plant", "battery-ferry", "--scenario", path, "--step-s", 10, *flags
        )
        assert status == 0, err
        return out

    return run


@pytest.mark.parametrize("flags", [(), ("--mode", "lcc")])
def test_a_crossing_that_is_too_long_is_warned_of_at_once_in_any_mode(simulate, flags):
    (name, warned), *others = json.loads(simulate("--json", *flags))["warnings"].items()
    assert (name, warned["first_s"], warned["duration_s"], others) == ("energy_short", 0, approx(600), [])
    assert "run out in 38 min" in warned["text"]


def test_the_summary_and_the_report_say_it_in_words(simulate, tmp_path):
    said = "The EMS warned at once, and for 10 min in all: the batteries will run out in 38 min"
    assert said in " ".join(simulate("--report", tmp_path / "r.html").split())
    assert said in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_the_rule_warns_of_nothing(simulate):
    assert json.loads(simulate("--json", "--controller", "rule"))["warnings"] == {}

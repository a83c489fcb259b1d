"""Nothing relies on the order of a plant's units."""

import pytest
from pytest import approx

from ems.plant import plant
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import totals
from simulators.voyage import ScenarioVoyage


def sailed(name, scenario):
    ship = read_plant(name)
    exact_sensors = read_scenario(scenario, ship).model_copy(update={"sensor_noise": 0})
    return ship.units[0].id, totals(ship, ScenarioVoyage(exact_sensors, 30, until_s=3000))


@pytest.mark.parametrize(("name", "scenario"), [("frigate", "patrol"), ("plug-in-ferry", "crossings")])
def test_a_voyage_is_the_same_with_the_kinds_of_unit_listed_backwards(monkeypatch, name, scenario):
    first, forwards = sailed(name, scenario)
    monkeypatch.setattr(plant, "GROUPS", plant.GROUPS[::-1])
    other_first, backwards = sailed(name, scenario)
    assert other_first != first
    assert backwards.corrected_fuel_kg == approx(forwards.corrected_fuel_kg, rel=1e-3)
    assert backwards.starts == forwards.starts

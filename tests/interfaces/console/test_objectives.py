"""Which objectives the console shows, and how."""

import pytest

from ems.plant.weights import Weights
from ems.signals import Objectives
from interfaces.console.view import objective_rows
from tests.builders import battery, genset, plant


@pytest.mark.parametrize(
    ("batteries", "weights", "labels"),
    [
        ([], {"fuel": 1}, ["Fuel burnt", "Life-cycle cost"]),
        ([battery()], {"fuel": 1}, ["Fuel burnt", "Equivalent fuel", "Life-cycle cost"]),
        ([], {"noise": 1, "qos": 1}, ["Fuel burnt", "Life-cycle cost", "Failures"]),
    ],
)
def test_an_objective_is_shown_if_it_applies_or_is_weighed_and_has_data(batteries, weights, labels):
    rows = objective_rows(plant(genset(), batteries=batteries), Weights(**weights))
    assert [row[0] for row in rows] == labels


def test_a_map_shows_its_objective_and_figures_are_in_display_units(frigate):
    rows = objective_rows(frigate, Weights(fuel=1), Objectives(fuel_g_per_s=500, ir=0.5), None)
    assert ["Fuel burnt", "1,800", "-", "kg/h"] in rows
    assert ["Infrared", "0.50", "-", "index"] in rows

from itertools import product
from typing import get_args

from ems.plant.plausibility import warnings_for
from simulators.drawn import Duty, Kind, draw_ship


def test_a_seed_gives_the_same_ship_again():
    assert draw_ship(5) == draw_ship(5) != draw_ship(6)


def test_drawn_ships_are_valid_plausible_and_of_every_kind():
    ships = [draw_ship(seed) for seed in range(200)]
    for ship in ships:
        ship.voyage.scenario.check_against(ship.plant)
        assert warnings_for(ship.plant) == []
        assert len(ship.voyage) >= 2000
    kinds = {(ship.design.kind, ship.design.duty, bool(ship.plant.shafts)) for ship in ships}
    assert {kind[:2] for kind in kinds} == set(product(get_args(Kind), get_args(Duty)))
    assert {kind[::2] for kind in kinds} == set(product(get_args(Kind), (False, True)))
    assert any(ship.plant.renewables for ship in ships)
    assert {tie.closed for ship in ships for tie in ship.plant.ties} == {False, True}
    assert {(bool(tie.max_kw), bool(tie.loss)) for ship in ships for tie in ship.plant.ties} == {
        (True, False),
        (True, True),
    }

from dataclasses import replace

import pytest

from interfaces.files.documents import read_plant
from interfaces.reports.totals import savings
from simulators.comparison import Comparison
from simulators.ship.ledger import Ledger

RULE = Ledger(fuel_kg=200, corrected_fuel_kg=200, load_kwh=1000)


@pytest.mark.parametrize(
    ("change", "caveat"),
    [
        ({"unserved_kwh": 12}, "EMS served less than rule: 12.0 kWh, or 1.20 %."),
        ({"load_kwh": 950}, "EMS served less than rule: 50.0 kWh, or 5.00 %."),
        ({"load_kwh": 1250}, "rule served less than EMS: 250.0 kWh, or 20.00 %."),
        ({"short_of_reserve_s": 30}, "EMS kept less reserve than rule: it was short for 30 s longer."),
        ({"shore_kwh": 40}, "EMS took 40 kWh more from the shore than rule. That is no fuel."),
    ],
)
def test_a_saving_comes_with_what_was_unlike(change, caveat):
    assert Comparison(replace(RULE, **change), RULE).caveats("EMS", "rule") == [caveat]


def test_like_against_like_needs_no_caveat():
    comparison = Comparison(replace(RULE, corrected_fuel_kg=190, unserved_kwh=0.01), RULE)
    assert (comparison.saved_kg, comparison.saved_part, comparison.caveats("EMS", "rule")) == (10, 0.05, [])


def test_no_percentage_is_given_of_next_to_no_fuel():
    plugged_in = Comparison(RULE, replace(RULE, corrected_fuel_kg=3))
    assert savings(read_plant("ferry"), plugged_in, "cost")["fuel"].headline == "-197 kg"

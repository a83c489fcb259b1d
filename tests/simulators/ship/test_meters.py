import pytest
import yaml
from pydantic import ValidationError
from pytest import approx

from ems import InputError
from interfaces.files.documents import read_plant
from simulators.closed_loop import launch, sail, totals
from simulators.faults import MeterFault, readings_of
from tests.builders import battery, genset, plant, voyage

RISING = [(1, kw, {"ramp_s": 0}) for kw in (100, 200, 300, 400, 500, 600)]


def heard(ship_plant, trip, *path):
    ship = launch(ship_plant, trip)
    readings = []
    for conditions in trip:
        ship.meet(conditions)
        reading = ship.messages()
        for key in path:
            reading = reading[key]
        readings.append(reading)
        ship.advance()
    return readings


@pytest.mark.parametrize(
    ("fault", "during"),
    [
        ({"kind": "late", "delay_s": 2}, [100, 200, 300]),
        ({"kind": "stuck"}, [200, 200, 200]),
        ({"kind": "zero"}, [0, 0, 0]),
        ({"kind": "spiking", "every_s": 2}, [6553.5, 400, 6553.5]),
        ({"kind": "scaled", "factor": 1000}, [3e5, 4e5, 5e5]),
        ({"kind": "drifting", "factor": 37}, [300, 404, 510]),
        ({"kind": "reversed"}, [-300, -400, -500]),
        (yaml.safe_load("kind: null"), [None, None, None]),
    ],
)
def test_a_meter_lies_for_as_long_as_its_fault_lasts(fault, during):
    trip = voyage(*RISING, meter_faults=[{"at_s": 2, "duration_s": 3, "reading": "pms.aux_load_kw", **fault}])
    assert heard(plant(genset()), trip, "pms", "aux_load_kw") == approx([100, 200, *during, 600])


def test_a_flag_can_lie():
    fault = {"at_s": 4, "reading": "pms.gensets.g.running", "kind": "reversed"}
    flags = heard(plant(genset()), voyage(*RISING, meter_faults=[fault]), "pms", "gensets", "g", "running")
    assert flags == [True] * 4 + [False] * 2
    with pytest.raises(ValidationError, match="a flag can only be"):
        MeterFault.model_validate(fault | {"kind": "scaled"})


@pytest.mark.parametrize("name", ["frigate", "supply-vessel", "well-boat"])
@pytest.mark.parametrize("kind", ["null", "reversed", "zero", "late"])
def test_the_loop_goes_on_whichever_reading_lies(name, kind):
    ship = read_plant(name)
    readings = list(readings_of(ship))
    faults = [{"at_s": n, "duration_s": 1, "reading": one, "kind": kind} for n, one in enumerate(readings)]
    sailed = voyage((len(readings), 1000), meter_faults=faults, flow_meter_noise=0)
    assert totals(ship, sailed).duration_s == len(readings)


def test_the_ship_and_its_pms_take_no_notice_of_a_lying_meter():
    lie = [{"at_s": 0, "reading": "pms.aux_load_kw", "kind": "zero"}]
    ship = plant(genset(count=2))
    assert totals(ship, voyage((60, 1500), meter_faults=lie), "rule") == totals(
        ship, voyage((60, 1500)), "rule"
    )


def test_without_a_load_reading_the_ems_stands_by_and_its_setpoints_expire():
    lie = [{"at_s": 10, "duration_s": 20, "reading": "pms.aux_load_kw", "kind": "null"}]
    steered = [ship.under_ems for ship in sail(plant(genset()), voyage((40, 500), meter_faults=lie))]
    assert steered == [True] * 15 + [False] * 15 + [True] * 10


def test_a_battery_without_a_charge_reading_is_silent():
    lie = [{"at_s": 5, "reading": "bms.batteries.bat2.soc", "kind": "null"}]
    *_, ship = sail(plant(genset(), batteries=[battery(count=2)]), voyage((15, 500), meter_faults=lie))
    assert ship.setpoints.faults == {"bat2": "silent"}


def test_an_unknown_reading_is_refused_with_the_nearest():
    trip = voyage((1, 0), meter_faults=[{"at_s": 0, "reading": "pms.gensets.g.power", "kind": "zero"}])
    with pytest.raises(InputError, match=r"meter_faults\[0\].reading: .* 'pms.gensets.g.power_kw'"):
        trip.scenario.check_against(plant(genset()))


def snapshots(ship_plant, trip):
    return [ship.telemetry() for ship in sail(ship_plant, trip, "rule")]


def test_a_set_at_rest_keeps_its_reading_until_something_happens_to_it():
    ship_plant = plant(genset(count=2))
    spare = ship_plant.gensets[1].id
    faults = [{"at_s": 4, "duration_s": 3, "unit": spare}]
    trip = voyage((10, 300), sensor_noise=0.01, faults=faults)
    readings = [snapshot.pms.gensets[spare] for snapshot in snapshots(ship_plant, trip)]
    assert [reading.available for reading in readings] == [True] * 4 + [False] * 3 + [True] * 3
    assert readings[0] is readings[3]
    assert readings[4] is readings[6]


def test_an_unchanged_switchboard_is_reported_by_the_same_objects():
    vessel = read_plant("frigate")
    faults = [{"at_s": 3, "tie": vessel.ties[0].id}]
    first, _, third, opened = snapshots(vessel, voyage((4, 1000), sensor_noise=0.01, faults=faults))
    for group in ("buses", "ties", "zones"):
        assert getattr(first.pms, group) is getattr(third.pms, group)
    assert [one.pms.ties[vessel.ties[0].id].closed for one in (third, opened)] == [True, False]

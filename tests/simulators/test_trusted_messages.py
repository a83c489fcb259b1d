from itertools import islice

import pytest

from ems import Controller, Setpoints, Snapshot
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import sail
from simulators.studies.retrofit.case import with_units
from simulators.voyage import ScenarioVoyage


@pytest.mark.parametrize("names", [("frigate", "patrol"), ("zonal", "damage"), ("ferry", "ferry-day")])
def test_trusted_messages_are_what_validation_would_make(names, monkeypatch):
    monkeypatch.setattr(Controller, "brief", lambda _: None)  # plans are slow, and in neither message
    plant = read_plant(names[0])
    for ship in islice(sail(plant, ScenarioVoyage(read_scenario(names[1], plant), 30)), 100):
        for model, message in ((Snapshot, ship.telemetry()), (Setpoints, ship.setpoints)):
            validated = model.model_validate(message.model_dump(exclude_unset=True))
            assert validated == message
            assert validated.model_dump_json() == message.model_dump_json()


@pytest.mark.parametrize("pms_takes", ["kw", "priorities"])
@pytest.mark.parametrize(
    "names",
    [("frigate", "patrol"), ("tanker", "bow-thruster"), ("battery-ferry", "crossings"), ("tug", "tug-job")],
)
def test_the_ship_sails_the_same_whether_or_not_the_ems_explains(names, pms_takes):
    plant = read_plant(names[0])
    plant = with_units(plant, conventional_pms={"takes": pms_takes if plant.gensets else "kw"})
    voyage = ScenarioVoyage(read_scenario(names[1], plant), 15)
    for told, terse in islice(
        zip(sail(plant, voyage), sail(plant, voyage, explains=False), strict=True), 200
    ):
        assert (terse.ledger, terse.setpoints.warnings) == (told.ledger, told.setpoints.warnings)
    assert (bool(told.setpoints.explanation), terse.setpoints.explanation) == (True, "")

from itertools import islice

import pytest

from ems import Controller, Setpoints, Snapshot
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import sail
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

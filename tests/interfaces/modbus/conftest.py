import pytest

from interfaces.modbus import device_writer
from tests.interfaces.modbus.devices import Device


@pytest.fixture
def make_device():
    made = []

    def make(**tables):
        made.append(Device(**tables))
        return made[-1]

    yield make
    for device in made:
        device.close()


@pytest.fixture
def hasty(monkeypatch):
    """Commands are repeated within a third of a second, and not within ten."""
    monkeypatch.setattr(device_writer, "LISTENING_S", 0.03)
    monkeypatch.setattr(device_writer, "REPEATS_S", (0.08, 0.08, 0.08))

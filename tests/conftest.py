import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from interfaces.files.documents import read_plant

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A script's background job ignores Ctrl-C. The commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def need(found, what):
    """Skip on a user's machine, but never in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


@pytest.fixture(scope="session")
def reference_data():
    return Path(need(os.environ.get("EMS_REFERENCE_DATA"), "the reference data: set EMS_REFERENCE_DATA"))


@pytest.fixture(scope="session")
def frigate():
    return read_plant("frigate")


@pytest.fixture(scope="session")
def ferry():
    return read_plant("ferry")

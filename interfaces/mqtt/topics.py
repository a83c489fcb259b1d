"""The topics under the prefix, and the messages that are not the controller's."""

from ems.schema import Lenient
from simulators.ship.ledger import Ledger

PMS, PCS, BMS = "telemetry/pms", "telemetry/pcs", "telemetry/bms"
MISSION = "mission"
SETPOINTS, STATUS, PLAN, PRESENCE = "ems/setpoints", "ems/status", "ems/plan", "ems/presence"
SIMULATOR = "sim/state"


class Presence(Lenient):
    """A daemon's heartbeat."""

    instance: str
    leading: bool


class SimulatorState(Lenient):
    """Where the simulated ship is in its scenario."""

    elapsed_s: float
    leg: str
    under_ems: bool
    totals: Ledger

"""`ems mission`."""

import asyncio
from typing import Annotated

from ems.plant.objectives import WEIGHTS
from ems.plant.plant import Plant
from ems.plant.weights import MODES
from ems.schema import suggestion
from ems.signals import Mission
from interfaces.cli.options import (
    DEFAULT_BROKER,
    BrokerFlag,
    CaFlag,
    CertFlag,
    JsonFlag,
    KeyFlag,
    ModeFlag,
    OperationFlag,
    PasswordFlag,
    PrefixFlag,
    ScenarioFlag,
    TimeScaleFlag,
    UsernameFlag,
    flag,
)
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_scenario
from interfaces.hil import mission as mission_stub
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.link import encode
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, stop_on_signals
from interfaces.voyages import check_operation, checked_mission
from interfaces.wording import mission_name, printable
from simulators.scenario import Scenario, all_in

_WEIGHTS_HELP = f"Such as fuel=0.5,lcc=0.5, from: {', '.join(weight.key for weight in WEIGHTS)}."


def mission(
    plant: Annotated[str | None, flag("plant", "Check the mission against this plant.", "PLANT")] = None,
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    mode: ModeFlag = None,
    weights: Annotated[str | None, flag("weights", _WEIGHTS_HELP, "LIST")] = None,
    operation: OperationFlag = None,
    scenario: ScenarioFlag = None,
    time_scale: TimeScaleFlag = 1.0,
    as_json: JsonFlag = False,
    username: UsernameFlag = None,
    password_file: PasswordFlag = None,
    ca_file: CaFlag = None,
    cert_file: CertFlag = None,
    key_file: KeyFlag = None,
) -> None:
    """Publish a mission once, or each leg's as a scenario goes on."""
    model = read_plant(plant) if plant else None
    address = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    given = [one for one in (mode, weights, scenario) if one is not None]
    if len(given) > 1 or (not given and operation is None):
        raise UsageError("give one of --mode, --weights and --scenario, or --operation, or both")
    if operation and model is None:
        raise UsageError("--operation: give --plant too, since the plant file names the operations")
    check_operation(operation, model)
    if scenario is not None:
        legs = all_in(read_scenario(scenario, model), operation)
        logs.configure()
        asyncio.run(_follow(address, legs, Clock(time_scale)))
        return
    mission = _from_flags(mode, weights, model) if given else None
    message = asyncio.run(mission_stub.publish_once(address, mission, operation, model))
    kept = ", with the forecast in force" if message.forecast else ""
    print(encode(message) if as_json else f"published mission: {printable(mission_name(message))}{kept}")


async def _follow(broker: Broker, scenario: Scenario, clock: Clock) -> None:
    await mission_stub.follow(broker, scenario, clock, stop_on_signals())


def _from_flags(mode: str | None, weights: str | None, plant: Plant | None) -> Mission:
    if weights is not None:
        return checked_mission("weights", {"weights": _parse_weights(weights)}, plant)
    message = checked_mission("mode", {"mode": mode}, plant)
    if plant is None and mode not in MODES:
        cure = f"{suggestion(mode, MODES)} For a ship's own mode, give --plant"
        raise UsageError(f"--mode: unknown mode '{mode}'; {cure}")
    return message


def _parse_weights(text: str) -> dict[str, str]:
    weights: dict[str, str] = {}
    for item in text.split(","):
        name, _, value = item.partition("=")
        if item.count("=") != 1 or name.strip() in weights:
            raise UsageError(
                f"--weights: expected each name once with its number, such as fuel=0.5,lcc=0.5, not '{text}'"
            )
        weights[name.strip()] = value.strip()
    return weights

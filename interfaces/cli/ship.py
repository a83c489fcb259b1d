"""`ems ship`."""

import asyncio
import json
from pathlib import Path
from typing import Annotated

from ems.plant.plant import Plant
from interfaces.cli.options import (
    DEFAULT_BROKER,
    BrokerFlag,
    CaFlag,
    CertFlag,
    JsonFlag,
    KeyFlag,
    PasswordFlag,
    PlantFlag,
    PrefixFlag,
    ScenarioFlag,
    TimeScaleFlag,
    UsernameFlag,
    flag,
    positive,
)
from interfaces.cli.tables import totals_table
from interfaces.cli.terminal import out
from interfaces.errors import UsageError, require_extra
from interfaces.files.documents import read_plant, read_register_map, read_scenario, usual_scenario
from interfaces.hil.ship import LiveShip
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.topics import System, has_system
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, stop_on_signals
from simulators.scenario import Scenario, steady_scenario
from simulators.ship.ledger import Ledger
from simulators.staleness import default_max_age_s
from simulators.voyage import ScenarioVoyage


def ship(
    plant: PlantFlag,
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    scenario: ScenarioFlag = None,
    external: Annotated[
        System | None, flag("external", "Leave this system to outside hardware on its topic.")
    ] = None,
    register_map: Annotated[
        Path | None, flag("register-map", "Be these Modbus devices, in place of their MQTT topics.", "FILE")
    ] = None,
    bind: Annotated[
        str, flag("bind", "Where to serve a device whose host in the map is not loopback.", "HOST")
    ] = "127.0.0.1",
    step_s: Annotated[float, positive("step-s", "How often the ship moves on and reports.")] = 1.0,
    duration_s: Annotated[
        float | None, positive("duration-s", "Stop after this much ship's time. Default: never.")
    ] = None,
    time_scale: TimeScaleFlag = 1.0,
    as_json: JsonFlag = False,
    username: UsernameFlag = None,
    password_file: PasswordFlag = None,
    ca_file: CaFlag = None,
    cert_file: CertFlag = None,
    key_file: KeyFlag = None,
) -> None:
    """Simulate the ship: publish its telemetry, and follow setpoints."""
    model = read_plant(plant)
    address = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    voyage = ScenarioVoyage(_scenario(scenario or usual_scenario(plant), model), step_s)
    if external and not has_system(model, external):
        raise UsageError(
            f"--external: plant '{model.name}' has no {external.upper()} to leave to outside hardware"
        )
    logs.configure()
    clock = Clock(time_scale)
    registers = None
    if register_map:
        require_extra("--register-map", "pymodbus", "modbus")
        from interfaces.hil.registers import Registers

        wiring = read_register_map(register_map, model)
        if external in wiring.systems:
            raise UsageError(
                f"--external: the register map has the {external.upper()} too; take it out of one"
            )
        registers = Registers(wiring, bind, clock, default_max_age_s(step_s))
        if wiring.takes_priorities:  # no other PMS could start a set by this map
            pms = model.conventional_pms.model_copy(update={"takes": "priorities"})
            model = model.model_copy(update={"conventional_pms": pms})
    ledger = asyncio.run(_sail(LiveShip(model, voyage, address, clock, external, registers), duration_s))
    if as_json:
        print(json.dumps(ledger.as_dict()))
    else:
        out.print(totals_table(model, {model.name: ledger}))


def _scenario(name: str | None, plant: Plant) -> Scenario:
    return read_scenario(name, plant) if name else steady_scenario(plant)


async def _sail(live_ship: LiveShip, duration_s: float | None) -> Ledger:
    return await live_ship.run(stop_on_signals(), duration_s)

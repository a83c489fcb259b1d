"""The commands that are MQTT clients: `run`, `ship` and `mission`."""

import asyncio
import json
import os
import threading
from pathlib import Path
from typing import Annotated

from ems.plant.weights import MODES
from ems.schema import suggestion
from interfaces.cli.options import (
    DEFAULT_BROKER,
    BrokerFlag,
    CaFlag,
    CertFlag,
    JsonFlag,
    KeyFlag,
    ModeFlag,
    PasswordFlag,
    PlantFlag,
    PrefixFlag,
    ScenarioFlag,
    SignalMapFlag,
    TimeScaleFlag,
    UsernameFlag,
    checked_mission,
    flag,
    positive,
)
from interfaces.cli.tables import totals_table
from interfaces.cli.terminal import get_ready, out
from interfaces.daemon.endpoints import parse_address
from interfaces.daemon.loop import Daemon, Settings
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_scenario, read_signal_map, usual_scenario
from interfaces.hil import mission as mission_stub
from interfaces.hil.ship import LiveShip, System
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.link import encode
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, stop_on_signals
from simulators.scenario import steady_scenario
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage

LEAST_MAX_AGE_S = 3.0
LEAST_JOURNAL_MB = 1


def run(
    plant: PlantFlag,
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    period_s: Annotated[float, positive("period-s", "The control period.")] = 1.0,
    max_age_s: Annotated[
        float | None,
        positive("max-age-s", "Older telemetry is stale. Default: three periods, and 3 s at least."),
    ] = None,
    signal_map: SignalMapFlag = None,
    advisory: Annotated[
        bool, flag("advisory", "Command nothing: publish advice, and total its saving.")
    ] = False,
    max_skew_s: Annotated[
        float, positive("max-skew-s", "How far a message's own time may be from this clock.")
    ] = Settings.max_skew_s,
    state_dir: Annotated[
        Path | None, flag("state-dir", "Keep the memory and the journal here.", "FOLDER")
    ] = None,
    journal_mb: Annotated[
        float, positive("journal-mb", "The most that the journal may take.")
    ] = Settings.journal_bytes / 1e6,
    metrics: Annotated[
        str | None, flag("metrics", "Serve /metrics, /healthz and /readyz here.", "HOST:PORT")
    ] = None,
    time_scale: TimeScaleFlag = 1.0,
    username: UsernameFlag = None,
    password_file: PasswordFlag = None,
    ca_file: CaFlag = None,
    cert_file: CertFlag = None,
    key_file: KeyFlag = None,
) -> None:
    """Run the daemon: read telemetry and the mission, and publish setpoints."""
    logs.configure()
    ship = read_plant(plant)
    address = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    if journal_mb < LEAST_JOURNAL_MB:
        raise UsageError(f"--journal-mb: expected at least {LEAST_JOURNAL_MB}, not {journal_mb:g}")
    if state_dir and state_dir.exists() and not state_dir.is_dir():
        raise UsageError(f"--state-dir: {state_dir} is a file; name a folder")
    settings = Settings(
        period_s,
        max_age_s or max(3 * period_s, LEAST_MAX_AGE_S),
        max_skew_s,
        state_dir,
        round(journal_mb * 1e6),
        parse_address("metrics", metrics) if metrics else None,
        read_signal_map(signal_map, ship) if signal_map else None,
        advisory,
    )

    async def serve() -> bool:
        daemon = Daemon(ship, address, Clock(time_scale), settings)
        threading.Thread(target=daemon.watch, daemon=True).start()
        await daemon.run(stop_on_signals())
        return daemon.is_at_rest

    if not asyncio.run(serve()):
        os._exit(0)  # compiled code cannot be interrupted, and the interpreter must not close under it


def ship(
    plant: PlantFlag,
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    scenario: ScenarioFlag = None,
    external: Annotated[
        System | None, flag("external", "Leave this system to outside hardware on its topic.")
    ] = None,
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
    model, address = (
        read_plant(plant),
        Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file)),
    )
    name = scenario or usual_scenario(plant)
    voyage = ScenarioVoyage(read_scenario(name, model) if name else steady_scenario(model), step_s)
    if (external == "pcs" and not model.shafts) or (external == "bms" and not model.batteries):
        raise UsageError(
            f"--external: plant '{model.name}' has no {external.upper()} to leave to outside hardware"
        )
    logs.configure()
    get_ready()

    async def sail() -> Ledger:
        return await LiveShip(model, voyage, address, Clock(time_scale), external).run(
            stop_on_signals(), duration_s
        )

    ledger = asyncio.run(sail())
    if as_json:
        print(json.dumps(ledger.as_dict()))
    else:
        out.print(totals_table({model.name: ledger}))


def mission(
    plant: Annotated[str | None, flag("plant", "Check modes and units against this plant.", "PLANT")] = None,
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    mode: ModeFlag = None,
    weights: Annotated[str | None, flag("weights", "Such as fuel=0.5,lcc=0.5.", "LIST")] = None,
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
    model, address = (
        read_plant(plant) if plant else None,
        Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file)),
    )
    if [mode, weights, scenario].count(None) != 2:
        raise UsageError("give one of --mode, --weights and --scenario")
    if scenario is not None:
        legs = read_scenario(scenario, model)
        logs.configure()

        async def follow() -> None:
            await mission_stub.follow(address, legs, Clock(time_scale), stop_on_signals())

        return asyncio.run(follow())
    name, value = ("mode", mode) if weights is None else ("weights", _pairs(weights))
    message = checked_mission(name, {name: value}, model)
    if mode is not None and model is None and mode not in MODES:
        raise UsageError(
            f"--mode: unknown mode '{mode}'; {suggestion(mode, MODES)} For a ship's own mode, give --plant"
        )
    asyncio.run(mission_stub.publish_once(address, message))
    print(encode(message) if as_json else f"published mission: {message.label}")


def _pairs(text: str) -> dict[str, str]:
    pairs = [[part.strip() for part in item.split("=")] for item in text.split(",")]
    if any(len(pair) != 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise UsageError(
            f"--weights: expected each name once with its number, such as fuel=0.5,lcc=0.5, not '{text}'"
        )
    return {name: value for name, value in pairs}  # noqa: C416 - dict() of lists has no type

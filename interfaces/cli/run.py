"""`ems run`."""

import asyncio
import os
from pathlib import Path
from typing import Annotated

from ems.plant.plant import Plant
from interfaces.cli.options import (
    DEFAULT_BROKER,
    BrokerFlag,
    CaFlag,
    CertFlag,
    KeyFlag,
    MetricsFlag,
    PasswordFlag,
    PlantFlag,
    PrefixFlag,
    SignalMapFlag,
    TimeScaleFlag,
    UsernameFlag,
    flag,
    positive,
)
from interfaces.daemon.settings import Settings
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.link import BrokerConnector
from interfaces.runtime import logs
from interfaces.runtime.addresses import optional_address
from interfaces.runtime.clock import Clock, stop_on_signals
from simulators.staleness import default_max_age_s

LEAST_CAP_MB = 1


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
        Path | None, flag("state-dir", "Keep the state, the journal and the history here.", "FOLDER")
    ] = None,
    journal_mb: Annotated[
        float, positive("journal-mb", "The most that the journal may take.")
    ] = Settings.journal_bytes / 1e6,
    history_mb: Annotated[
        float, positive("history-mb", "The most that the history may take.")
    ] = Settings.history_bytes / 1e6,
    metrics: MetricsFlag = None,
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
    _check_storage(state_dir, journal=journal_mb, history=history_mb)
    settings = Settings(
        period_s=period_s,
        max_age_s=max_age_s or default_max_age_s(period_s),
        max_skew_s=max_skew_s,
        state_dir=state_dir,
        journal_bytes=round(journal_mb * 1e6),
        history_bytes=round(history_mb * 1e6),
        metrics=optional_address("metrics", metrics),
        signal_map=read_signal_map(signal_map, ship) if signal_map else None,
        advisory=advisory,
    )
    is_idle = asyncio.run(_serve(ship, settings, address, Clock(time_scale)))
    if not is_idle:
        os._exit(0)  # compiled code cannot be interrupted, and the interpreter must not close under it


def _check_storage(state_dir: Path | None, **caps_mb: float) -> None:
    for name, cap_mb in caps_mb.items():
        if cap_mb < LEAST_CAP_MB:
            raise UsageError(f"--{name}-mb: expected at least {LEAST_CAP_MB}, not {cap_mb:g}")
    if state_dir and state_dir.exists() and not state_dir.is_dir():
        raise UsageError(f"--state-dir: {state_dir} is a file; name a folder")


async def _serve(plant: Plant, settings: Settings, broker: Broker, clock: Clock) -> bool:
    """Run until a signal stops it. Returns whether its threads are idle."""
    from interfaces.daemon.executor import ThreadExecutor  # the other commands start sooner without these
    from interfaces.daemon.loop import Daemon
    from interfaces.runtime.monitoring import start_watchdog

    connector = BrokerConnector(broker, settings.outlets.setpoints)
    daemon = Daemon(plant, settings, connector, clock, ThreadExecutor(clock))
    start_watchdog(daemon.is_stalled)
    await daemon.run(stop_on_signals())
    return daemon.is_idle

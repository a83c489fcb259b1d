"""`ems gateway`."""

import asyncio
import gc
from pathlib import Path
from typing import Annotated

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
    TimeScaleFlag,
    UsernameFlag,
    flag,
    positive,
)
from interfaces.errors import require_extra
from interfaces.files.documents import read_plant, read_register_map
from interfaces.modbus.review import register_warnings
from interfaces.mqtt.broker import Access, Broker
from interfaces.runtime import logs
from interfaces.runtime.addresses import optional_address
from interfaces.runtime.clock import Clock, stop_on_signals


def gateway(
    plant: PlantFlag,
    register_map: Annotated[Path, flag("register-map", "The devices and their registers.", "FILE")],
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    poll_s: Annotated[float, positive("poll-s", "How often each device is read, in real seconds.")] = 0.1,
    advisory: Annotated[bool, flag("advisory", "Only read: write nothing to any device.")] = False,
    max_skew_s: Annotated[
        float, positive("max-skew-s", "How far this clock may be ahead of the daemon's.")
    ] = 1.0,
    metrics: MetricsFlag = None,
    time_scale: TimeScaleFlag = 1.0,
    username: UsernameFlag = None,
    password_file: PasswordFlag = None,
    ca_file: CaFlag = None,
    cert_file: CertFlag = None,
    key_file: KeyFlag = None,
) -> None:
    """Run the Modbus gateway: poll registers into telemetry, and write setpoints back."""
    require_extra("the gateway", "pymodbus", "modbus")
    from interfaces.modbus.gateway import Gateway, GatewaySettings
    from interfaces.runtime.monitoring import start_watchdog

    logs.configure()
    wiring = read_register_map(register_map, read_plant(plant))
    address = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    settings = GatewaySettings(
        poll_s=poll_s, max_skew_s=max_skew_s, advisory=advisory, metrics=optional_address("metrics", metrics)
    )
    for warning in register_warnings(wiring):
        logs.warn("register map", warning, cause=warning)

    async def serve() -> None:
        made = Gateway(wiring, settings, address, Clock(time_scale))
        start_watchdog(made.is_stalled)
        gc.freeze()  # or a full collection would delay a poll
        await made.run(stop_on_signals())

    asyncio.run(serve())

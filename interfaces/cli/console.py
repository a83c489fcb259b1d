"""`ems console`."""

import asyncio
from pathlib import Path
from typing import Annotated

from interfaces.cli import options
from interfaces.cli.options import flag, positive
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.mqtt.broker import Access, Broker
from interfaces.runtime import logs
from interfaces.runtime.addresses import parse_address, url
from interfaces.runtime.clock import Clock, stop_on_signals


def console(
    plant: options.PlantFlag,
    broker: options.BrokerFlag = options.DEFAULT_BROKER,
    prefix: options.PrefixFlag = "ship",
    listen: Annotated[str, flag("listen", "Where to serve the page.", "HOST:PORT")] = "127.0.0.1:8080",
    token_file: Annotated[
        Path | None,
        flag(
            "token-file", "Holds the token that changes need. Or set EMS_TOKEN. Default: read-only.", "FILE"
        ),
    ] = None,
    max_age_s: Annotated[
        float | None,
        positive("max-age-s", "Older telemetry is stale. Default: three of the daemon's periods."),
    ] = None,
    signal_map: options.SignalMapFlag = None,
    time_scale: options.TimeScaleFlag = 1.0,
    username: options.UsernameFlag = None,
    password_file: options.PasswordFlag = None,
    ca_file: options.CaFlag = None,
    cert_file: options.CertFlag = None,
    key_file: options.KeyFlag = None,
) -> None:
    """Serve the operator's console: a web page that shows what the EMS is doing, and why."""
    from interfaces.console.guard import Guard, read_token  # the daemon starts sooner without aiohttp
    from interfaces.console.server import Console
    from interfaces.console.telemetry_cache import TelemetryCache

    ship = read_plant(plant)
    address = parse_address("listen", listen)
    token = read_token(token_file)
    source = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    mapping = read_signal_map(signal_map, ship) if signal_map else None
    logs.configure()

    def tell(port: int) -> None:
        print(f"Console at {url(address[0], port)}/{'' if token else ' (read-only)'}", flush=True)

    async def serve() -> None:
        cache = TelemetryCache(ship, Clock(time_scale), max_age_s, mapping)
        await Console(cache, source, Guard(token, address[0])).run(address, stop_on_signals(), tell)

    asyncio.run(serve())

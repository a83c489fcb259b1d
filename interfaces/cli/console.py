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
    users: Annotated[
        Path | None, flag("users", "From 'ems user add'. Reading then needs a login too.", "FILE")
    ] = None,
    tls_cert: Annotated[Path | None, flag("tls-cert", "Serve HTTPS with this certificate.", "FILE")] = None,
    tls_key: Annotated[Path | None, flag("tls-key", "Its private key, if that is apart.", "FILE")] = None,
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
    from interfaces.console.access import Guard, Logins, is_loopback, read_token, tls_context
    from interfaces.console.feed import ConsoleFeed
    from interfaces.console.server import Console

    ship = read_plant(plant)
    address = parse_address("listen", listen)
    token = read_token(token_file)
    source = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
    mapping = read_signal_map(signal_map, ship) if signal_map else None
    clock = Clock(time_scale)
    guard = Guard(token, Logins(users, clock) if users else None, address[0])
    tls = tls_context(tls_cert, tls_key)
    logs.configure()
    if users and not (tls or is_loopback(address[0])):
        logs.warn("passwords travel unencrypted", cure="give --tls-cert, unless a proxy serves TLS")

    def tell(port: int) -> None:
        where = url(address[0], port, "https" if tls else "http")
        print(f"Console at {where}/{'' if token or users else ' (read-only)'}", flush=True)

    async def serve() -> None:
        cache = ConsoleFeed(ship, clock, max_age_s, mapping)
        await Console(cache, source, guard).run(address, tls, stop_on_signals(), tell)

    asyncio.run(serve())

"""`ems commission`."""

import asyncio
import json
from collections import Counter
from collections.abc import Awaitable, Callable
from typing import Annotated, get_args

import typer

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
    RegisterMapFlag,
    SignalMapFlag,
    UsernameFlag,
    positive,
)
from interfaces.cli.terminal import err, out
from interfaces.commissioning.listeners import Frame, RegisterListener, TopicListener
from interfaces.commissioning.verdicts import State, Verdict, verdicts_on
from interfaces.errors import UsageError, require_extra
from interfaces.files.documents import read_plant, read_register_map, read_signal_map
from interfaces.modbus.reader import Reader
from interfaces.modbus.wiring import Wiring
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.link import TIMEOUT_S, Link
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, stop_on_signals, ticks, wait
from interfaces.runtime.stalls import Stalls
from simulators.staleness import LEAST_MAX_AGE_S

FRAME_S = 0.2
MOST_FRAMES = 3000


def commission(
    plant: PlantFlag,
    register_map: RegisterMapFlag = None,
    signal_map: SignalMapFlag = None,
    broker: BrokerFlag = DEFAULT_BROKER,
    prefix: PrefixFlag = "ship",
    duration_s: Annotated[float, positive("duration-s", "How long to listen. Ctrl-C ends it sooner.")] = 30.0,
    max_age_s: Annotated[float, positive("max-age-s", "Older telemetry is stale.")] = LEAST_MAX_AGE_S,
    as_json: JsonFlag = False,
    username: UsernameFlag = None,
    password_file: PasswordFlag = None,
    ca_file: CaFlag = None,
    cert_file: CertFlag = None,
    key_file: KeyFlag = None,
) -> None:
    """Listen to the ship, command nothing, and say which signals are good, missing, stale or doubtful."""
    ship = read_plant(plant)
    clock = Clock()
    logs.silence()
    listener: RegisterListener | TopicListener
    if register_map and signal_map:
        raise UsageError("give --register-map or --signal-map; to hear both, run the gateway with --advisory")
    if register_map:
        require_extra("--register-map", "pymodbus", "modbus")
        listener, frames = asyncio.run(_poll(read_register_map(register_map, ship), clock, duration_s))
    else:
        address = Broker.parse(broker, prefix, Access(username, password_file, ca_file, cert_file, key_file))
        listener = TopicListener(
            ship, read_signal_map(signal_map, ship) if signal_map else None, clock, max_age_s
        )
        frames = asyncio.run(_subscribe(listener, address, clock, duration_s))
    notes: list[str] = []
    verdicts = verdicts_on(ship, frames, listener.why_absent, notes)
    if as_json:
        print(json.dumps({"signals": [one._asdict() for one in verdicts], "notes": notes}))
    else:
        _print(ship, verdicts, notes)
    raise typer.Exit(int(any(one.needs_mending for one in verdicts)))


async def _poll(wiring: Wiring, clock: Clock, duration_s: float) -> tuple[RegisterListener, list[Frame]]:
    from interfaces.modbus.ports import gateway_ports, opened

    stalls = Stalls(clock)
    ports = gateway_ports(wiring, clock, stalls)
    listener = RegisterListener(wiring, ports)
    reader = Reader(wiring, ports, FRAME_S)
    watching = asyncio.create_task(stalls.watch())
    async with opened(ports):
        frames = await _record(listener.frame, clock, duration_s, reader.poll)
        await reader.close()
    watching.cancel()
    return listener, frames


async def _subscribe(listener: TopicListener, broker: Broker, clock: Clock, duration_s: float) -> list[Frame]:
    async with Link(broker, listener.handlers, foreign=listener.foreign) as link:
        await wait(link.connected, 2 * TIMEOUT_S)
        if not link.connected.is_set():
            raise UsageError(f"--broker: no connection to {broker}: {link.failure or 'no answer'}")
        if link.refused:
            raise UsageError(f"the broker does not let this user read {', '.join(link.refused)}")
        return await _record(listener.frame, clock, duration_s)


async def _record(
    frame: Callable[[], Frame],
    clock: Clock,
    duration_s: float,
    poll: Callable[[], Awaitable[None]] | None = None,
) -> list[Frame]:
    """A long watch keeps a frame of only some ticks."""
    err.print(f"Listening for {duration_s:g} s. Nothing is sent to the ship.")
    every = 1 + int(duration_s / FRAME_S / MOST_FRAMES)
    frames = []
    async for tick in ticks(clock, FRAME_S, stop_on_signals()):
        if poll:
            await poll()
        if tick % every == 0:
            frames.append(frame())
        if tick * FRAME_S >= duration_s:
            break
    return frames or [frame()]


def _print(plant: Plant, verdicts: list[Verdict], notes: list[str]) -> None:
    """What needs mending comes last, where it is seen."""
    ordered = sorted(verdicts, key=lambda one: (one.needs_mending, one.state != "good"))
    width = max(len(one.signal) for one in verdicts)
    for one in ordered:
        cause = f"optional; {one.cause}" if one.state == "missing" and one.is_optional else one.cause
        line = f"{one.state:9} {one.signal:{width}} {_shown(one.value):>11}  {cause}"
        out.print(line.rstrip(), style="bold" if one.needs_mending else None, soft_wrap=True)
    for note in notes:
        out.print(f"\n{note}")
    counts = Counter(one.state for one in verdicts)
    mending = sum(one.needs_mending for one in verdicts)
    summary = ", ".join(f"{counts[state]} {state}" for state in get_args(State))
    out.print(f"\n{plant.name}: {summary}. To mend: {mending or 'none'}.")


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:z.6g}"
    return "-" if value is None else str(value).lower() if isinstance(value, bool) else str(value)

"""`ems commission`."""

import asyncio
import json
import signal
import sys
from collections import Counter
from collections.abc import Awaitable, Callable, Coroutine
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer
from rich.console import Console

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
    check_output,
    flag,
    positive,
)
from interfaces.cli.terminal import err, out, read_answer
from interfaces.commissioning.listeners import Frame, RegisterListener, TopicListener
from interfaces.commissioning.verdicts import SignalVerdict, State, verdicts_on
from interfaces.errors import UsageError, require_extra
from interfaces.files.documents import find_plant, read_plant, read_register_map, read_signal_map
from interfaces.hil.processes import ProcessFailed
from interfaces.modbus.reader import TelemetryReader
from interfaces.modbus.wiring import RegisterWiring
from interfaces.mqtt.broker import Access, Broker
from interfaces.mqtt.link import TIMEOUT_S, BrokerLink
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, Stalls, stop_on_signals, ticks, wait
from interfaces.wording import listed
from simulators.staleness import LEAST_MAX_AGE_S

if TYPE_CHECKING:
    from interfaces.commissioning.acceptance import AcceptanceStep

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
    outputs: Annotated[
        bool, flag("outputs", "Write each output of the register map in turn, once you have confirmed it.")
    ] = False,
    acceptance: Annotated[
        bool, flag("acceptance", "Test the whole chain against the simulator. No device is contacted.")
    ] = False,
    only: Annotated[
        list[str] | None, flag("only", "Only these outputs or steps, such as 'trip-*'.", "NAME")
    ] = None,
    period_s: Annotated[float, positive("period-s", "The control period, for --acceptance.")] = 1.0,
    report: Annotated[
        Path | None, flag("report", "Write the acceptance report, as one page.", "OUT.html")
    ] = None,
    as_json: JsonFlag = False,
    username: UsernameFlag = None,
    password_file: PasswordFlag = None,
    ca_file: CaFlag = None,
    cert_file: CertFlag = None,
    key_file: KeyFlag = None,
) -> None:
    """Listen to the ship and judge each signal; or check the outputs; or run the acceptance test."""
    _check_flags(outputs, acceptance, only, report, signal_map)
    ship = read_plant(plant)
    clock = Clock()
    logs.silence()
    if register_map:
        require_extra("--register-map", "pymodbus", "modbus")
    if acceptance:
        check_output("report", report, plant, register_map, has_charts=False)
        raise typer.Exit(_accept(ship, plant, register_map, period_s, only, report, as_json=as_json))
    if outputs:
        if not register_map or signal_map:
            raise UsageError("--outputs writes Modbus registers; give --register-map, and no --signal-map")
        raise typer.Exit(_check_outputs(read_register_map(register_map, ship), only, as_json=as_json))
    listener: RegisterListener | TopicListener
    if register_map and signal_map:
        raise UsageError("give --register-map or --signal-map; to hear both, run the gateway with --advisory")
    if register_map:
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


def _check_flags(
    outputs: bool, acceptance: bool, only: list[str] | None, report: Path | None, signal_map: Path | None
) -> None:
    if outputs and acceptance:
        raise UsageError(
            "give --outputs or --acceptance: the first writes to the ship, and the second does not"
        )
    if only and not (outputs or acceptance):
        raise UsageError("--only is for --outputs and --acceptance")
    if report and not acceptance:
        raise UsageError("--report is for --acceptance")
    if signal_map and acceptance:
        raise UsageError(
            "--acceptance: the simulated ship cannot speak a signal map's topics; leave that out"
        )


def _matching(names: list[str], patterns: list[str] | None) -> set[str]:
    """Those that `--only` chooses."""
    chosen = set() if patterns else set(names)
    for pattern in patterns or ():
        found = {name for name in names if name == pattern or fnmatchcase(name, pattern)}
        if not found:
            raise UsageError(f"--only: nothing is called '{pattern}'; there are {listed(names, 40)}")
        chosen |= found
    return chosen


async def _until_interrupted(work: Coroutine[Any, Any, None], *endings: type[Exception]) -> str:
    """Why the work ended early, if it did. It is cancelled only once, so that it can always clean up."""
    stop = stop_on_signals()
    for number in (signal.SIGHUP, signal.SIGQUIT, signal.SIGTSTP):  # none may leave a value in a register
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    working = asyncio.create_task(work)
    working.add_done_callback(lambda _: stop.set())
    await stop.wait()
    working.cancel()
    try:
        await working
    except asyncio.CancelledError:
        return "It was interrupted."
    except endings as ending:
        return str(ending)
    return ""


# The outputs


class _AtTheTerminal:
    def tell(self, text: str) -> None:
        err.print(text, soft_wrap=True)

    async def ask(self, question: str) -> bool:
        from interfaces.commissioning.outputs import Stopped

        while (answer := await read_answer(f"{question} [y, n, or q to stop]")) is not None:
            if answer.lower() in ("y", "yes", "n", "no"):
                return answer.lower().startswith("y")
            if answer.lower() in ("q", "quit"):
                break
        raise Stopped("It was stopped.")


def _check_outputs(wiring: RegisterWiring, only: list[str] | None, *, as_json: bool) -> int:
    """Returns the exit status."""
    from interfaces.commissioning.outputs import OutputCheck, Stopped  # it needs pymodbus

    if not wiring.writes:
        raise UsageError("--outputs: the register map has nothing under 'write'")
    names = _matching(list(dict.fromkeys(point.name for point in wiring.writes)), only)
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        raise UsageError("--outputs writes to the ship, so a person must confirm each; run it at a terminal")
    err.print("This writes to the ship's devices. Stop the gateway, and set the PMS to its own rules.")
    for name, device in wiring.devices.items():
        if wiring.written_to(name):
            err.print(f"  {name} is {device.host}:{device.port}, unit {device.unit}")
    check = OutputCheck(wiring, _AtTheTerminal())
    stopped = asyncio.run(_until_interrupted(check.run(names), Stopped))
    counts = Counter(one.state for one in check.findings)
    if as_json:
        print(json.dumps({"outputs": [one._asdict() for one in check.findings], "stopped": stopped}))
    else:
        out.print()
        for one in check.findings:
            out.print(f"{one.state:8} {one.signal}: {one.written}  {one.cause}".rstrip(), soft_wrap=True)
        summary = ", ".join(f"{counts[state]} {state}" for state in ("good", "wrong", "failed", "skipped"))
        out.print(f"\n{wiring.plant.name}: {summary}. {stopped}".rstrip(), soft_wrap=True)
    return int(bool(stopped or counts["wrong"] or counts["failed"]))


# The acceptance test


def _accept(
    plant: Plant,
    plant_name: str,
    register_map: Path | None,
    period_s: float,
    only: list[str] | None,
    report: Path | None,
    *,
    as_json: bool,
) -> int:
    """Returns the exit status."""
    from interfaces.commissioning.acceptance import (
        Acceptance,  # the other commands start sooner without these
    )
    from interfaces.commissioning.acceptance_record import digests_of, record_of, verdict, write_page
    from interfaces.hil.rig import Rig

    files = {"plant file": find_plant(plant_name)} | ({"register map": register_map} if register_map else {})
    for role, path in files.items():
        if not path.is_file():
            raise UsageError(
                f"--acceptance: the {role} is named in the report, so it must be a file, not a pipe"
            )
    digests = digests_of(files)
    wiring = read_register_map(register_map, plant) if register_map else None
    if wiring and wiring.takes_priorities and plant.conventional_pms.takes != "priorities":
        raise UsageError(
            "--acceptance: the map gives the PMS priorities and no start orders; "
            "say so in the plant file, with  conventional_pms: {takes: priorities}"
        )
    rig = Rig(plant, plant_name, wiring, period_s)
    test = Acceptance(rig)
    names = _matching([step.name for step in test.steps], only)
    chosen = [step for step in test.steps if step.name in names or step is test.steps[0]]
    began = rig.clock.utc()
    err.print(f"Testing {plant.name} against the simulator, in real time. No device is contacted.")
    testing = test.run(chosen, partial(_print_step, err if as_json else out))
    stopped = asyncio.run(_until_interrupted(testing, ProcessFailed))
    record = record_of(rig, test.steps, chosen, digests, began, stopped)
    if as_json:
        print(json.dumps(record))
    else:
        counts = Counter(step.result for step in test.steps)
        summary = f"{counts['pass']} passed, {counts['fail']} failed, {counts['not run']} not run"
        out.print(f"\n{stopped}".rstrip(), f"{plant.name}: {verdict(record)}. Steps: {summary}.", sep="\n")
    if report:
        write_page(report, record, rig)
    return int(not record["passed"])


def _print_step(console: Console, step: "AcceptanceStep") -> None:
    console.print(f"{step.result:5} {step.name}: {step.action}", soft_wrap=True)
    for check in step.checks:
        if not check.passed:
            console.print(
                f"      Expected: {check.expected} Seen: {check.seen}", style="bold", soft_wrap=True
            )


# Listening


async def _poll(
    wiring: RegisterWiring, clock: Clock, duration_s: float
) -> tuple[RegisterListener, list[Frame]]:
    from interfaces.modbus.connect import gateway_ports, opened

    stalls = Stalls(clock)
    ports = gateway_ports(wiring, clock, stalls)
    listener = RegisterListener(wiring, ports)
    reader = TelemetryReader(wiring, ports, FRAME_S)
    watching = asyncio.create_task(stalls.watch())
    async with opened(ports):
        frames = await _record(listener.frame, clock, duration_s, reader.poll)
        await reader.close()
    watching.cancel()
    return listener, frames


async def _subscribe(listener: TopicListener, broker: Broker, clock: Clock, duration_s: float) -> list[Frame]:
    async with BrokerLink(broker, listener.handlers, foreign=listener.foreign) as link:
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


def _print(plant: Plant, verdicts: list[SignalVerdict], notes: list[str]) -> None:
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

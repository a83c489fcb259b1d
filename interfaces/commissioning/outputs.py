"""The check of the outputs: each is written once the user has confirmed it, and is then put back.

The heartbeat stands still meanwhile, so a PMS that keeps to the interface shows each value and acts on none.
"""

import asyncio
import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple, Protocol

from interfaces.errors import UsageError
from interfaces.modbus.connect import gateway_ports, opened
from interfaces.modbus.point import DoesNotFit, RegisterPoint, Words
from interfaces.modbus.port import Failure, Port
from interfaces.modbus.wiring import Output, RegisterWiring, outputs_of
from interfaces.mqtt.signal_list import setpoints_of
from interfaces.runtime.clock import Clock, Stalls

WATCH_S = 3.0
"""The heartbeats are first watched for this long, in case a gateway is moving them."""
LOOK_S = 0.1
HOLD_S = 60.0
"""A value is put back after this long, even if nobody has answered."""
RESTORING_S = 10.0
"""A device that does not take its old value back is asked again for this long."""
TEST_SHARES = (0.1, 0.2)
"""A number is tested with the first of these parts of its range that the register does not hold already."""

Writes = list[dict[RegisterPoint, Words]]
"""The requests of one output, in their order."""


class Operator(Protocol):
    """The person at the switchboard."""

    def tell(self, text: str) -> None: ...

    async def ask(self, question: str) -> bool:
        """Raises `Stopped` if they will not go on."""


class Stopped(Exception):
    """The check cannot go on, for the reason that it gives."""


class OutputFinding(NamedTuple):
    signal: str
    written: str
    """The value and its registers, in words."""
    state: Literal["good", "wrong", "failed", "skipped"]
    cause: str = ""


class _Trial(NamedTuple):
    output: Output
    value: Any
    writes: Writes
    back: Writes
    """What is written afterwards. It is empty for a command, since to write that again would repeat it."""


class OutputCheck:
    def __init__(self, wiring: RegisterWiring, operator: Operator) -> None:
        self._wiring = wiring
        self._operator = operator
        self._spans = {one.name: one.span for one in setpoints_of(wiring.plant)}
        self._heartbeats = [point for point in wiring.writes if point.is_heartbeat]
        self._beats: dict[RegisterPoint, Words | None] = {}
        """As each heartbeat was last found or left."""
        self._checked_heartbeats: set[RegisterPoint] = set()
        self._ports: dict[str, Port] = {}
        self.findings: list[OutputFinding] = []

    async def run(self, names: set[str]) -> None:
        """Raises `Stopped`. However it ends, what was written is first put back."""
        clock = Clock()
        outputs = sorted(
            [one for one in outputs_of(self._wiring.writes) if one.first.name in names], key=self._place
        )
        stalls = Stalls(clock)
        for name, port in gateway_ports(self._wiring, clock, stalls).items():
            if self._wiring.written_to(name) and (not port.device.server or await self._may_serve(port)):
                self._ports[name] = port
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(opened(self._ports))
            stack.callback(asyncio.create_task(stalls.watch()).cancel)
            await self._require_no_gateway()
            for output in outputs:
                await self._check(output)

    def _place(self, output: Output) -> int:
        """A heartbeat goes last, unless other outputs share its word and must wait for it."""
        point = output.first
        if not point.is_heartbeat:
            return 1
        return 0 if any(_share_a_word(point, other) for other in self._wiring.writes) else 2

    async def _may_serve(self, port: Port) -> bool:
        self._operator.tell(
            f"\n{port.name} calls the gateway. While this check answers in its place, {port.name} "
            "reads 0 for every setpoint, and may take the heartbeat's change to 0 for a beat."
        )
        return await self._operator.ask(f"Listen on {port.device.host}:{port.device.port}?")

    async def _require_no_gateway(self) -> None:
        self._beats = await self._read_heartbeats()
        for _ in range(round(WATCH_S / LOOK_S) if any(self._beats.values()) else 0):
            await asyncio.sleep(LOOK_S)
            if moved := await self._moved_heartbeat():
                raise UsageError(f"--outputs: the heartbeat at {moved} is moving; stop the gateway first")

    async def _read_heartbeats(self) -> dict[RegisterPoint, Words | None]:
        found = {}
        for point in self._heartbeats:
            if port := self._ports.get(point.register.device):
                with contextlib.suppress(Failure):
                    found[point] = await port.read_back(point)
        return found

    async def _moved_heartbeat(self) -> RegisterPoint | None:
        found = await self._read_heartbeats()
        return next(
            (one for one, words in found.items() if self._beats.setdefault(one, words) != words), None
        )

    async def _check(self, output: Output) -> None:
        point = output.first
        if cause := self._why_skipped(output):
            return self._note(OutputFinding(point.name, str(point), "skipped", cause))
        port = self._ports[point.register.device]
        try:
            await port.poll()
            present = {one: await port.read_back(one) for one in output.points}
            trials = list(self._trials(output, port, present))
        except (Failure, DoesNotFit) as error:
            return self._note(OutputFinding(point.name, str(point), "failed", str(error)))
        for trial in trials:
            self._note(await self._try(trial, port))

    def _why_skipped(self, output: Output) -> str:
        if output.first.register.device not in self._ports:
            return "the check does not listen for its device"
        for heartbeat in set(self._heartbeats) - self._checked_heartbeats:
            if any(_share_a_word(heartbeat, point) for point in output.points):
                return "it shares a word with the heartbeat, and could move it; check the heartbeat first"
        return ""

    def _note(self, finding: OutputFinding) -> None:
        self.findings.append(finding)
        if finding.cause:
            self._operator.tell(f"{finding.signal}: {finding.state}: {finding.cause}")

    # What to write

    def _trials(
        self, output: Output, port: Port, present: Mapping[RegisterPoint, Words | None]
    ) -> Iterator[_Trial]:
        def coded(value: Any) -> Writes:
            return [{one: one.encode(value, port.exponent_for(one)) for one in step} for step in output.steps]

        point = next(one for one in output.points if not one.constant)
        values = self._values(point)
        if point.is_heartbeat:
            before = present[point] or point.of_code(0)
            words = point.beat(int(point.code_in(before)) + 1)
            yield _Trial(output, "one beat", [{point: words}], [{point: before}])
        elif point.pulse_s:
            for value in [one for one in values if any(point.encode(one))]:
                yield _Trial(output, value, coded(value), [{point: (0,) * point.count}])
        elif _is_command(output):
            for value in [values[0], 0] if point.signal.kind in (float, int) else values:
                yield _Trial(output, value, coded(value), [])
        else:
            value = next((one for one in values if coded(one) != _by_step(output, present)), values[0])
            if all(present.values()):
                yield _Trial(output, value, coded(value), _by_step(output, present))
            else:  # what cannot be read is left at rest
                yield _Trial(output, value, coded(value), coded(_at_rest(point)))

    def _values(self, point: RegisterPoint) -> list[Any]:
        """Those that it may be tested with."""
        kind = point.signal.kind
        if kind is bool:
            return [True, False]
        if kind is str:
            return list(point.meanings.values())
        if kind is int:
            return [1, 2]
        low, high = self._spans.get(point.name) or (-10.0, 10.0)
        most = low if point.part == "negative" else high
        return [float(f"{share * most:.2g}") for share in TEST_SHARES]

    # Writing it

    async def _try(self, trial: _Trial, port: Port) -> OutputFinding:
        point = trial.output.first
        written = f"{_shown(trial.value)}, as {_in_words(trial.writes)}"
        self._operator.tell(
            f"\n{point.name}\n  Write {written}\n  {_afterwards(trial)}\n  {_warning(trial)}".rstrip()
        )
        if not await self._operator.ask("Write it?"):
            return OutputFinding(point.name, written, "skipped")
        if moved := await self._moved_heartbeat():
            raise Stopped(f"The heartbeat at {moved} has moved. Stop the gateway, and begin again.")

        question = f"Has {port.name} got {_shown(trial.value)} for {point.name}, and nothing else?"
        if point.is_heartbeat:
            question = f"Has {port.name} seen the heartbeat move?"
        is_seen = None
        back = trial.back
        try:
            await _write(port, trial.writes)
            if point.pulse_s:
                await asyncio.sleep(point.pulse_s)
            else:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(HOLD_S):
                        is_seen = await self._operator.ask(question)
        except Failure as failure:
            if failure.code and len(trial.writes) == 1:  # the device has refused it, so nothing has changed
                back = []
            return OutputFinding(point.name, written, "failed", str(failure))
        finally:
            await self._put_back(port, back)
        if point.is_heartbeat:
            self._checked_heartbeats.add(point)
        if is_seen is None:
            self._operator.tell("  It has been put back." if back else "  It has been sent.")
            is_seen = await self._operator.ask(question)
        return OutputFinding(point.name, written, "good" if is_seen else "wrong")

    async def _put_back(self, port: Port, back: Writes) -> None:
        """Ctrl-C does not cut it short."""
        restoring = asyncio.create_task(_keep_writing(port, back))
        try:
            await asyncio.shield(restoring)
        finally:
            if cause := await restoring:
                raise Stopped(f"NOT PUT BACK: {cause}. Write this by hand: {_in_words(back)}.")


async def _write(port: Port, writes: Writes) -> None:
    if port.is_lost:
        await port.poll()
    for values in writes:
        await port.write(values, math.inf)


async def _keep_writing(port: Port, writes: Writes) -> str:
    """Why it could not, or else nothing."""
    clock = Clock()
    while writes:
        try:
            await _write(port, writes)
            break
        except Failure as failure:
            if clock.real_s() > RESTORING_S:
                return str(failure)
            await asyncio.sleep(LOOK_S)
    return ""


def _share_a_word(one: RegisterPoint, other: RegisterPoint) -> bool:
    is_same_device = one.register.device == other.register.device
    return one is not other and is_same_device and not set(one.cells).isdisjoint(other.cells)


def _is_command(output: Output) -> bool:
    """Whether the device acts on its being written, as on a key, and not on what it holds."""
    is_key = any(one.on_change and one.meanings and not one.is_bit_field for one in output.points)
    return is_key or output.is_shared or any(one.constant for one in output.points)


def _by_step(output: Output, words: Mapping[RegisterPoint, Words | None]) -> Writes:
    return [{point: words[point] or () for point in step} for step in output.steps]


def _at_rest(point: RegisterPoint) -> Any:
    return list(point.meanings.values())[-1] if point.signal.kind is str else point.signal.kind()


def _shown(value: Any) -> str:
    return (
        f"{value:g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def _in_words(writes: Writes) -> str:
    def codes(point: RegisterPoint, words: Words) -> str:
        if point.count == point.register.words:
            return f"{point.code_in(words):.10g}"
        return " ".join(map(str, words))

    return ", then ".join(f"{codes(one, words)} to {one}" for step in writes for one, words in step.items())


def _afterwards(trial: _Trial) -> str:
    if not trial.back:
        return "It is a command, so it is not taken back."
    pulse_s = trial.output.first.pulse_s
    return f"{f'After {pulse_s:g} s' if pulse_s else 'Afterwards'}, write {_in_words(trial.back)}"


def _warning(trial: _Trial) -> str:
    point = trial.output.first
    if point.is_heartbeat:
        return "WARNING: a PMS set to follow will obey what its registers hold, and may stop every set."
    if point.pulse_s or not trial.back:
        return "WARNING: a device that does not wait for the heartbeat will carry this out."
    if point.register.bits and not point.reads_back:
        return "WARNING: the word cannot be read, so its other bits are written as 0."
    return ""

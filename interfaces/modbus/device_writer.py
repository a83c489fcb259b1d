"""The writes to one device: which of its registers are written with a set of setpoints, and which later.

Begin at `DeviceWriter.write_set`. The register map makes each output one of these:

| Output | In the map | Is written |
|---|---|---|
| a level, such as a power | no special key | with every set |
| a command key | `on_change`, `constant` | when its value changes |
| a value that wears the device's memory | `deadband` | when it has moved by that much |
| a pulse, like a push button | `pulse_s` | after the heartbeat, when its value changes; then it is cleared |

A PMS ignores what comes while it is not following the heartbeat, and says nothing of that. So all but levels
are sent again once the heartbeat moves, a few times at most, until telemetry shows that the PMS has obeyed.
A takeover is the first set after a time in which no set was in force.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from interfaces.modbus.point import RegisterPoint, Words
from interfaces.modbus.port import Expired, Failure, Port
from interfaces.modbus.wiring import Output, RegisterWiring, outputs_of
from interfaces.mqtt.fields import Keys, combined
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

LISTENING_S = 0.3
"""A PMS is given this long to notice the first heartbeat, before it is sent a command."""
REPEATS_S = (2.0, 3.0, 5.0)
"""The waits before each repeat of a command that telemetry does not show to be carried out."""
LOOK_S = 0.02
"""How often pulses and repeats are looked at, and so how much longer than `pulse_s` a pulse may be."""
RETRY_S = 0.2
"""A pulse that could not be cleared is tried again this often."""

Values = dict[RegisterPoint, Words]


class Feedback:
    """The telemetry that shows whether one setpoint has been carried out."""

    def __init__(self, keys: Keys, wiring: RegisterWiring, ports: Mapping[str, Port]) -> None:
        self._field = keys[-1]
        self._ports = ports
        self._readings = {
            points[0].signal.keys[-1]: points
            for points in wiring.reads.values()
            if points[0].signal.keys[1:-1] == keys[:-1]
        }
        """By field, of the unit or zone that the setpoint is for."""
        self.is_mapped = {"run": "running", "bus": "bus"}.get(self._field) in self._readings

    @property
    def is_local(self) -> bool:
        return self._value("remote") is False

    def shows(self, ordered: Any) -> bool:
        """A start counts as carried out once it has begun."""
        if not self.is_mapped:
            return False
        if self._field == "run":
            return bool((self._value("starting") or self._value("running")) == ordered)
        return bool(self._value(self._field) == ordered)

    def _value(self, field: str) -> Any:
        """None if it is not mapped, or is stale."""
        readings = [self._ports[one.register.device].reading(one) for one in self._readings.get(field, ())]
        if not readings or any(reading.fault for reading in readings):
            return None
        return combined([reading.value for reading in readings])


class Coded(NamedTuple):
    """A setpoint, as one output's registers take it."""

    value: Any
    words: Values
    exponents: list[int]
    """For each register, the power of ten that the device asked for. It is 0 without `scale_from`."""


class DeviceCommand:
    """One output, what its device is known to hold, and the repeats that are left."""

    def __init__(self, output: Output, feedback: Feedback) -> None:
        self.output = output
        self.feedback = feedback
        self.points = output.points
        self.is_level = any(point.is_level for point in self.points)
        self.held: Coded | None = None
        """What the device last confirmed."""
        self.connection = 0
        """The port's count of connections at that time."""
        self.is_in_doubt = False
        """The device may have lost what it confirmed, or ignored it."""
        self.ordered: Any = None
        """The value in the last set whose heartbeat moved."""
        self.waits_s: list[float] = []
        """The wait before each repeat that is left."""
        self.waiting_since_s = -math.inf

    @property
    def is_withheld(self) -> bool:
        """No key starts or stops a unit in local control. It is sent once the unit is back in remote."""
        return not self.is_level and self.output.first.signal.keys[-1] == "run" and self.feedback.is_local

    def coded(self, value: Any, port: Port) -> Coded:
        """The setpoint as the words of each of this output's registers. Raises `DoesNotFit`."""
        exponents = [port.exponent_for(point) for point in self.points]
        pairs = zip(self.points, exponents, strict=True)
        return Coded(value, {point: point.encode(value, exponent) for point, exponent in pairs}, exponents)

    def confirm(self, coded: Coded, port: Port) -> None:
        self.held = coded
        self.connection = port.connections
        self.is_in_doubt = False

    def has_moved(self, coded: Coded) -> bool:
        """Whether the value is to be written with this set. A level always is."""
        held = self.held
        if self.is_level or held is None or held.exponents != coded.exponents:
            return True
        return any(
            held.words[point] != coded.words[point] and _is_out_of_band(point, held.value, coded.value)
            for point in self.points
        )

    def plan(self, value: Any, now_s: float, *, is_takeover: bool) -> None:
        """Called once a set's heartbeat has moved. The set itself has sent the value the first time."""
        is_news = value != self.ordered
        self.ordered = value
        if self.feedback.is_mapped and (is_takeover or is_news):
            self._wait([LISTENING_S, *REPEATS_S] if is_takeover else REPEATS_S, now_s)
        elif is_takeover:
            self._wait(REPEATS_S[:1], now_s)

    def take_turn(self, now_s: float) -> bool:
        """Whether to send it now, which uses up one of its sendings."""
        if self.waits_s and self.is_carried_out():
            self.waits_s = []
        if not self.waits_s or now_s < self.waiting_since_s + self.waits_s[0] or self.feedback.is_local:
            return False
        self._wait(self.waits_s[1:], now_s)
        if not self.waits_s and self.feedback.is_mapped:
            name = self.output.first.name
            logs.warn("command not carried out", name, signal=name, cause="it is sent for the last time")
        return True

    def is_carried_out(self) -> bool:
        return self.feedback.shows(self.ordered)

    def _wait(self, waits_s: Sequence[float], now_s: float) -> None:
        self.waits_s = list(waits_s)
        self.waiting_since_s = now_s


class PulseCommand(DeviceCommand):
    """A register that is set for `pulse_s`, once the heartbeat has moved, and is cleared whatever happens."""

    def __init__(self, output: Output, feedback: Feedback) -> None:
        super().__init__(output, feedback)
        self.point = output.first
        self.cleared: Words = (0,) * self.point.count
        self.ends_s: float | None = -math.inf
        """None while it is known to be clear. At first it is not, as an earlier gateway may have died."""
        self._is_owed = False
        """The value has turned, so one pulse is sent whatever telemetry shows."""
        self._was_carried_out = False

    def plan(self, value: Any, now_s: float, *, is_takeover: bool) -> None:
        is_news = value != self.ordered
        self.ordered = value
        if is_news:
            self.cut_short()
        if self.point.encode(value) == self.cleared:
            self.waits_s = []
        elif is_news or (is_takeover and self._was_carried_out):
            self._wait([LISTENING_S if is_takeover else 0.0, *REPEATS_S], now_s)
            self._is_owed = not is_takeover
            self._was_carried_out = False
        elif is_takeover:  # a link that keeps breaking earns an order that is not obeyed no new repeats
            self._wait([LISTENING_S, *self.waits_s[1:]], now_s)

    def is_carried_out(self) -> bool:
        self._is_owed &= not self.feedback.is_local
        self._was_carried_out = not self._is_owed and super().is_carried_out()
        return self._was_carried_out

    def begin(self, now_s: float) -> None:
        """The wait for a repeat counts from the pulse's end."""
        self._is_owed = False
        self.ends_s = self.waiting_since_s = now_s + (self.point.pulse_s or 0.0)

    def cut_short(self) -> None:
        if self.ends_s is not None:
            self.ends_s = -math.inf


def _is_out_of_band(point: RegisterPoint, held: Any, value: Any) -> bool:
    """Zero is always reached, or a battery would be left charging a little while it is told to discharge."""
    if point.deadband is None or held is None or value is None or point.part_of(value) == 0:
        return True
    moved = abs(point.part_of(value) - point.part_of(held))
    return moved >= point.deadband or math.isclose(moved, point.deadband)


class DeviceWriter:
    """All the writes to one device. They take turns, as several may share a word or a command register."""

    def __init__(
        self,
        port: Port,
        points: Sequence[RegisterPoint],
        feedback_of: Callable[[Keys], Feedback],
        clock: Timebase,
    ) -> None:
        self.port = port
        self._clock = clock
        self._turn = asyncio.Lock()
        self.commands: list[DeviceCommand] = []
        self._pulses: list[PulseCommand] = []
        for output in outputs_of(points):
            feedback = feedback_of(output.first.signal.keys)
            if output.first.pulse_s:
                self._pulses.append(PulseCommand(output, feedback))
            else:
                self.commands.append(DeviceCommand(output, feedback))
        self._occasional = [*(one for one in self.commands if not one.is_level), *self._pulses]

    def begin_set(self, *, is_takeover: bool) -> None:
        """After any break, the device may have restarted, or its own rules may have changed what it holds."""
        for command in self.commands:
            command.is_in_doubt |= is_takeover or command.connection != self.port.connections

    async def write_set(
        self, coded: Mapping[DeviceCommand, Coded], deadline_s: float, *, in_doubt: bool
    ) -> None:
        """Writes every level, and each command that has changed. `in_doubt` adds those that may be lost."""
        async with self._turn:
            due = {}
            for command, one in coded.items():
                if command.is_withheld:
                    continue
                if command.has_moved(one) or (in_doubt and await self._may_have_lost(command)):
                    due[command] = one
            zeroed = {command: one for command, one in due.items() if _turns_zero(command, one)}
            await self._write_commands(zeroed, deadline_s)  # so charging and discharging are never both set
            rest = {command: one for command, one in due.items() if command not in zeroed}
            await self._write_commands(rest, deadline_s, self._ended_pulses())

    async def write(self, values: Values, deadline_s: float) -> None:
        async with self._turn:
            await self.port.write(values, deadline_s)

    def end_set(self, value_of: Callable[[RegisterPoint], Any], *, is_takeover: bool) -> None:
        """Called once the set's heartbeat has moved."""
        for command in self._occasional:
            command.plan(value_of(command.output.first), self._clock.real_s(), is_takeover=is_takeover)

    async def run(self, in_command_until_s: Callable[[], float]) -> None:
        """Sends the pulses and the repeats while the EMS is in command, and clears every pulse."""
        await self._clear_left_over()
        while self._occasional:
            try:
                async with self._turn:
                    await self._tend(in_command_until_s())
            except Expired:
                pass
            except Failure as failure:
                logs.warn("command failed", self.port.name, device=self.port.name, cause=str(failure))
                await asyncio.sleep(RETRY_S)
            await asyncio.sleep(LOOK_S)

    async def clear_pulses(self) -> None:
        """For a gateway that stops."""
        for pulse in self._pulses:
            pulse.cut_short()
        try:
            await self._write_commands({}, math.inf, [one for one in self._ended_pulses() if one.held])
        except Failure as failure:
            logs.warn("pulse not cleared", self.port.name, device=self.port.name, cause=str(failure))

    async def _clear_left_over(self) -> None:
        """Clears a pulse that an earlier gateway left on, without waiting for setpoints.

        A bit of a word that does not read back must wait for them, as the word's other bits are not known.
        """
        for pulse in self._pulses:
            while pulse.ends_s is not None:
                with contextlib.suppress(Failure):
                    async with self._turn:
                        held = await self.port.read_back(pulse.point)
                        if held != pulse.cleared and (held or not pulse.point.register.bits):
                            await self._write_commands({}, math.inf, [pulse])
                    break
                await asyncio.sleep(RETRY_S)

    async def _tend(self, until_s: float) -> None:
        is_in_command = self._clock.real_s() < until_s and not self.port.is_lost
        for pulse in () if is_in_command else self._pulses:
            pulse.cut_short()
        await self._write_commands({}, math.inf, [one for one in self._ended_pulses() if one.held])
        for command in self._occasional if is_in_command else ():
            if isinstance(command, PulseCommand):
                is_clear = command.ends_s is None and not self._ended_pulses()  # never start beside stop
                if is_clear and command.take_turn(self._clock.real_s()):
                    await self._send_pulse(command, until_s)
            elif command.held and command.take_turn(self._clock.real_s()):
                command.is_in_doubt = True
                if await self._may_have_lost(command):
                    await self._write_steps(command, command.held, until_s)

    async def _send_pulse(self, pulse: PulseCommand, deadline_s: float) -> None:
        """A write that fails may still have landed, so the pulse is then cleared at once."""
        pulse.held = pulse.coded(pulse.ordered, self.port)
        pulse.begin(self._clock.real_s())
        pulse.cut_short()
        await self.port.write(pulse.held.words, deadline_s)
        if pulse.held.value == pulse.ordered:
            pulse.begin(self._clock.real_s())

    def _ended_pulses(self) -> list[PulseCommand]:
        now_s = self._clock.real_s()
        return [pulse for pulse in self._pulses if pulse.ends_s is not None and pulse.ends_s <= now_s]

    async def _may_have_lost(self, command: DeviceCommand) -> bool:
        """A value with a `deadband` is read back first, as each write may wear the device's memory."""
        point = command.output.first
        held = command.held if point.deadband is not None and len(command.points) == 1 else None
        if command.is_in_doubt and held and await self.port.read_back(point) == held.words[point]:
            command.confirm(held, self.port)
        return command.is_in_doubt

    async def _write_commands(
        self, due: Mapping[DeviceCommand, Coded], deadline_s: float, to_clear: Sequence[PulseCommand] = ()
    ) -> None:
        """Hands the words to the port: all that can go together, and then each command that must go alone."""
        together = {command: one for command, one in due.items() if not command.output.goes_alone}
        values = {point: words for one in together.values() for point, words in one.words.items()}
        values |= {pulse.point: pulse.cleared for pulse in to_clear}
        for command in together:
            command.is_in_doubt = True  # until the write is confirmed
        if values:
            await self.port.write(values, deadline_s)
        for pulse in to_clear:
            pulse.ends_s = None
        for command, one in together.items():
            command.confirm(one, self.port)
        for command, one in due.items():
            if command not in together:
                await self._write_steps(command, one, deadline_s)

    async def _write_steps(self, command: DeviceCommand, coded: Coded, deadline_s: float) -> None:
        """If a step fails, the command begins again from its first, so no key follows a stale argument."""
        command.is_in_doubt = True
        for step in command.output.steps:
            await self.port.write({point: coded.words[point] for point in step}, deadline_s)
        command.confirm(coded, self.port)


def _turns_zero(command: DeviceCommand, coded: Coded) -> bool:
    """Whether it is a `part` of a setpoint that has just lost its sign."""
    point = command.output.first
    is_zero = point.part is not None and coded.value is not None and point.part_of(coded.value) == 0
    return is_zero and not (command.held and command.held.words == coded.words)

"""From setpoints to the devices' registers. The heartbeat moves only after a whole, unexpired set."""

import asyncio
import contextlib
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from ems.control.cycle import VALID_PERIODS
from ems.signals import Setpoints
from interfaces.modbus.device_writer import Coded, DeviceCommand, DeviceWriter, Feedback
from interfaces.modbus.point import DoesNotFit, RegisterPoint, Words
from interfaces.modbus.port import Expired, Failure, Port
from interfaces.modbus.wiring import LIFETIME, RegisterWiring
from interfaces.mqtt.fields import setpoint_value
from interfaces.mqtt.link import end
from interfaces.mqtt.topics import NO_SETPOINTS
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase, wait

OUTCOMES = ("written", "expired", "does_not_fit", "write_failed", "telemetry_stale")
RETRY_S = 0.1
CLEARING_S = 2.0
"""A gateway that stops tries for this long to clear its pulses."""

Write = Callable[[], Awaitable[None]]


class TimedSetpoints(NamedTuple):
    setpoints: Setpoints
    issued_s: float
    """In real time, as is the rest."""
    valid_s: float

    @property
    def expires_s(self) -> float:
        return self.issued_s + self.valid_s


class SetpointWriter:
    def __init__(
        self,
        wiring: RegisterWiring,
        ports: Mapping[str, Port],
        clock: Timebase,
        why_blind: Callable[[], Awaitable[str]],
    ) -> None:
        self._lifetimes = [point for point in wiring.writes if point.name == LIFETIME]
        self._heartbeats = [point for point in wiring.writes if point.is_heartbeat]
        self._devices = {
            name: DeviceWriter(
                ports[name],
                [point for point in points if not (point.is_heartbeat or point.name == LIFETIME)],
                partial(Feedback, wiring=wiring, ports=ports),
                clock,
            )
            for name in wiring.devices
            if (points := wiring.written_to(name))
        }
        self._clock = clock
        self._why_blind = why_blind
        self._order: TimedSetpoints | None = None
        self._taken_s = -math.inf
        self._has_news = asyncio.Event()
        self._beats: Counter[RegisterPoint] = Counter()
        """Those that were confirmed, so that a bit never returns to where it stands."""
        self._in_force_until_s = -math.inf
        self._why_held = ""
        """Why the heartbeat did not move for the last set, if it did not."""
        self.written: Setpoints | None = None
        """The last set for which the heartbeat moved."""
        self.outcomes = Counter(dict.fromkeys(OUTCOMES, 0))

    @property
    def is_in_command(self) -> bool:
        return self._clock.real_s() < self._in_force_until_s

    def why_not_writing(self) -> str:
        """Empty while the last set reached every device, and is still valid."""
        order = self._order
        if self._why_held and order and self._clock.real_s() < self._taken_s + order.valid_s:
            return self._why_held
        if self.is_in_command and not self._why_held:
            return "; ".join(one.port.fault for one in self._devices.values() if one.port.is_lost)
        if order and self._clock.real_s() < order.expires_s:
            return "the devices have not yet confirmed the setpoints"
        return NO_SETPOINTS

    def take(self, order: TimedSetpoints) -> None:
        """It replaces any that has not been begun."""
        self._order = order
        self._taken_s = self._clock.real_s()
        self._has_news.set()

    async def run(self) -> None:
        """Until it is cancelled. It then clears any pulse that is on, so end it before the ports close."""
        tasks = [asyncio.create_task(device.run(self._commands_until_s)) for device in self._devices.values()]
        tasks.append(asyncio.create_task(self._keep_delivering()))
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
        finally:
            stopping = asyncio.create_task(self._stop(tasks))
            while not stopping.done():
                with contextlib.suppress(asyncio.CancelledError):  # `end` cancels again and again
                    await asyncio.shield(stopping)

    async def _stop(self, tasks: list[asyncio.Task[None]]) -> None:
        """Raises what any of the tasks failed with, once the pulses are cleared."""
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(self._clear_pulses)
            for task in tasks:
                stack.push_async_callback(end, task)

    async def _clear_pulses(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(CLEARING_S):
                await asyncio.gather(*(device.clear_pulses() for device in self._devices.values()))

    def _commands_until_s(self) -> float:
        """Pulses and repeats stop as soon as a set has been held back, as they may be of an older one."""
        return -math.inf if self._why_held else self._in_force_until_s

    async def _keep_delivering(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            assert self._order is not None
            outcome, cause = await self._deliver(self._order)
            self.outcomes[outcome] += 1
            self._why_held = cause
            if cause:
                logs.warn("heartbeat held", outcome, reason=outcome, cause=cause)

    async def _deliver(self, order: TimedSetpoints) -> tuple[str, str]:
        """The outcome, and its cause."""
        value_of = partial(_value, setpoints=order.setpoints)
        for device in self._devices.values():
            device.begin_set(is_takeover=not self.is_in_command)
        try:
            coded = {
                device: {one: one.coded(value_of(one.output.first), device.port) for one in device.commands}
                for device in self._devices.values()
            }
            # While sets keep being held back, a command that has not changed waits for one that is not.
            was_held = bool(self._why_held)
            await self._write(_writes_of(coded, order, in_doubt=not was_held), order)
            if cause := await self._why_blind():
                return "telemetry_stale", cause
            if was_held:
                waiting = {
                    device: {command: one for command, one in own.items() if command.is_in_doubt}
                    for device, own in coded.items()
                }
                await self._write(_writes_of(waiting, order, in_doubt=True), order)
            left_s = max(order.expires_s - self._clock.real_s(), 0.0) * self._clock.scale
            await self._write_points({point: point.encode(left_s) for point in self._lifetimes}, order)
            await self._write_points({one: one.beat(self._beats[one] + 1) for one in self._heartbeats}, order)
        except DoesNotFit as error:
            return "does_not_fit", str(error)
        except Expired:
            return "expired", "the setpoints were older than their valid_for_s; are the clocks set?"
        except Failure as failure:
            return "write_failed", str(failure)
        for device in self._devices.values():
            device.end_set(value_of, is_takeover=not self.is_in_command)
        self._in_force_until_s = order.expires_s
        self.written = order.setpoints
        return "written", ""

    async def _write_points(self, values: dict[RegisterPoint, Words], order: TimedSetpoints) -> None:
        async def write(device: DeviceWriter, own: dict[RegisterPoint, Words]) -> None:
            await device.write(own, order.expires_s)
            self._beats.update(point for point in own if point.is_heartbeat)

        by_device: dict[DeviceWriter, dict[RegisterPoint, Words]] = {}
        for point, words in values.items():
            by_device.setdefault(self._devices[point.register.device], {})[point] = words
        await self._write([partial(write, device, own) for device, own in by_device.items()], order)

    async def _write(self, writes: Iterable[Write], order: TimedSetpoints) -> None:
        """To all devices at once, so that a dead one keeps nothing from the others."""
        if self._clock.real_s() >= order.expires_s:
            raise Expired
        tries = [self._keep_trying(write, order) for write in writes]
        for error in await asyncio.gather(*tries, return_exceptions=True):
            if error:
                raise error

    async def _keep_trying(self, write: Write, order: TimedSetpoints) -> None:
        """Until the next set is due. A later heartbeat would lengthen this one's life at the PMS."""
        while True:
            try:
                return await write()
            except Failure:
                await wait(self._has_news, RETRY_S)
                if (
                    self._has_news.is_set()
                    or self._clock.real_s() > order.issued_s + order.valid_s / VALID_PERIODS
                ):
                    raise


def _writes_of(
    coded: Mapping[DeviceWriter, Mapping[DeviceCommand, Coded]], order: TimedSetpoints, *, in_doubt: bool
) -> list[Write]:
    return [
        partial(device.write_set, own, order.expires_s, in_doubt=in_doubt) for device, own in coded.items()
    ]


def _value(point: RegisterPoint, setpoints: Setpoints) -> object:
    """One that the message leaves out is false or zero, unless its entry has a code for no value."""
    value = setpoint_value(setpoints, point.signal)
    return point.signal.kind() if value is None and not point.no_values else value

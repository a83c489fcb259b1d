"""From a set of setpoints, which is one message of the daemon, to the registers of all the devices.

The PMS follows the setpoints only while the heartbeat register keeps changing. So the heartbeat is written
last, and only if the whole set has reached every device before it expired. Begin at `_deliver`.
"""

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
"""What may come of a set. The gateway's metrics count each."""
RETRY_S = 0.1
"""A write that has failed is tried again after this long."""
CLEARING_S = 2.0
"""A gateway that stops tries for this long to clear its pulses."""

Write = Callable[[], Awaitable[None]]


class TimedSetpoints(NamedTuple):
    """A set, and how long it holds. The times are real, whatever the time scale."""

    setpoints: Setpoints
    issued_s: float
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
        """`why_blind` names a stale reading that the daemon cannot steer without, if there is one."""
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
        self._latest: TimedSetpoints | None = None
        self._taken_s = -math.inf
        self._has_news = asyncio.Event()
        self._beats: Counter[RegisterPoint] = Counter()
        """The confirmed writes of each heartbeat. If failed ones counted, a bit would miss a toggle."""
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
        timed = self._latest
        if self._why_held and timed and self._clock.real_s() < self._taken_s + timed.valid_s:
            return self._why_held
        if self.is_in_command and not self._why_held:
            return "; ".join(one.port.fault for one in self._devices.values() if one.port.is_lost)
        if timed and self._clock.real_s() < timed.expires_s:
            return "the devices have not yet confirmed the setpoints"
        return NO_SETPOINTS

    def take(self, timed: TimedSetpoints) -> None:
        """Queues a set for writing. It replaces any older set that is still waiting."""
        self._latest = timed
        self._taken_s = self._clock.real_s()
        self._has_news.set()

    async def run(self) -> None:
        """Writes sets until it is cancelled. It then clears its pulses, so end it before the ports close."""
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
        """Until when pulses and repeats may go. A failed set stops them, as they may be out of date."""
        return -math.inf if self._why_held else self._in_force_until_s

    async def _keep_delivering(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            assert self._latest is not None
            outcome, cause = await self._deliver(self._latest)
            self.outcomes[outcome] += 1
            self._why_held = cause
            if cause:
                logs.warn("heartbeat held", outcome, reason=outcome, cause=cause)

    async def _deliver(self, timed: TimedSetpoints) -> tuple[str, str]:
        """Writes one set: the values, then the time for which they still hold, and last the heartbeat.

        Returns one of `OUTCOMES` and, if the heartbeat did not move, the cause in words.
        """
        value_of = partial(_value, setpoints=timed.setpoints)
        for device in self._devices.values():
            device.begin_set(is_takeover=not self.is_in_command)
        try:
            # Every value is encoded before any is written, so a value that does not fit stops the whole set.
            coded = {
                device: {one: one.coded(value_of(one.output.first), device.port) for one in device.commands}
                for device in self._devices.values()
            }
            # A command that the device may have lost is sent again. But if the last set failed, that waits
            # until this set has passed its checks, or a lasting fault would resend it with every set.
            was_held = bool(self._why_held)
            await self._write(_writes_of(coded, timed, in_doubt=not was_held), timed)
            if cause := await self._why_blind():
                return "telemetry_stale", cause
            if was_held:
                waiting = {
                    device: {command: one for command, one in own.items() if command.is_in_doubt}
                    for device, own in coded.items()
                }
                await self._write(_writes_of(waiting, timed, in_doubt=True), timed)
            left_s = max(timed.expires_s - self._clock.real_s(), 0.0) * self._clock.scale
            await self._write_points({point: point.encode(left_s) for point in self._lifetimes}, timed)
            await self._write_points({one: one.beat(self._beats[one] + 1) for one in self._heartbeats}, timed)
        except DoesNotFit as error:
            return "does_not_fit", str(error)
        except Expired:
            return "expired", "the setpoints were older than their valid_for_s; are the clocks set?"
        except Failure as failure:
            return "write_failed", str(failure)
        for device in self._devices.values():
            device.end_set(value_of, is_takeover=not self.is_in_command)
        self._in_force_until_s = timed.expires_s
        self.written = timed.setpoints
        return "written", ""

    async def _write_points(self, values: dict[RegisterPoint, Words], timed: TimedSetpoints) -> None:
        async def write(device: DeviceWriter, own: dict[RegisterPoint, Words]) -> None:
            await device.write(own, timed.expires_s)
            self._beats.update(point for point in own if point.is_heartbeat)

        by_device: dict[DeviceWriter, dict[RegisterPoint, Words]] = {}
        for point, words in values.items():
            by_device.setdefault(self._devices[point.register.device], {})[point] = words
        await self._write([partial(write, device, own) for device, own in by_device.items()], timed)

    async def _write(self, writes: Iterable[Write], timed: TimedSetpoints) -> None:
        """Writes to all devices at once, so that a dead device does not keep the set from the others."""
        if self._clock.real_s() >= timed.expires_s:
            raise Expired
        tries = [self._keep_trying(write, timed) for write in writes]
        for error in await asyncio.gather(*tries, return_exceptions=True):
            if error:
                raise error

    async def _keep_trying(self, write: Write, timed: TimedSetpoints) -> None:
        """Retries until the next set is due. A later heartbeat would make the PMS keep this set too long."""
        while True:
            try:
                return await write()
            except Failure:
                await wait(self._has_news, RETRY_S)
                if (
                    self._has_news.is_set()
                    or self._clock.real_s() > timed.issued_s + timed.valid_s / VALID_PERIODS
                ):
                    raise


def _writes_of(
    coded: Mapping[DeviceWriter, Mapping[DeviceCommand, Coded]], timed: TimedSetpoints, *, in_doubt: bool
) -> list[Write]:
    return [
        partial(device.write_set, own, timed.expires_s, in_doubt=in_doubt) for device, own in coded.items()
    ]


def _value(point: RegisterPoint, setpoints: Setpoints) -> object:
    """The point's setpoint. If the set has none, it is false or zero, unless the map has `not_available`."""
    value = setpoint_value(setpoints, point.signal)
    return point.signal.kind() if value is None and not point.no_values else value

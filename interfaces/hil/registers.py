"""The simulated ship behind a register map. Like a PMS, it takes the setpoints when their heartbeat moves."""

import asyncio
import contextlib
import ipaddress
import math
from collections.abc import AsyncIterator, Callable, Mapping
from functools import partial
from typing import Any

from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Setpoints
from ems.signals.live_limits import LIMIT_FIELDS
from ems.signals.watts import plant_rating_kw
from interfaces.errors import UsageError
from interfaces.modbus.connect import opened, ship_ports
from interfaces.modbus.point import LARGEST_EXPONENT, DoesNotFit, NoValue, RegisterPoint, Words
from interfaces.modbus.port import Failure, Port, RegisterSample
from interfaces.modbus.register_map import Device
from interfaces.modbus.review import unwritten
from interfaces.modbus.wiring import RegisterWiring, outputs_of
from interfaces.mqtt.fields import HEARTBEAT, Keys, put, value_at
from interfaces.mqtt.link import end
from interfaces.mqtt.signal_list import setpoints_of
from interfaces.runtime import logs
from interfaces.runtime.clock import Stalls, Timebase

POLL_S = 0.02
"""In real time, where the ship is the client."""
FINEST = 1e-4
"""A register with `scale_from` resolves no finer than this."""

Messages = Mapping[str, dict[str, Any]]


class Registers:
    def __init__(self, wiring: RegisterWiring, host: str, clock: Timebase, valid_for_s: float) -> None:
        """A device that is not on loopback listens on `host`. `valid_for_s` holds unless it is mapped."""
        _require_enough(wiring)
        self.wiring = wiring
        self.on_setpoints: Callable[[dict[str, Any]], None] = lambda _: None
        self._host = host
        self._clock = clock
        self._valid_for_s = valid_for_s
        self._stalls = Stalls(clock)
        self._ports = ship_ports(wiring, clock, self._stalls)
        for port in self._ports.values():
            port.on_beat = self._latch
            port.on_samples = partial(self._hear_commands, port)
        self._commands = [one for one in outputs_of(wiring.writes) if one.is_shared or one.first.pulse_s]
        """The outputs that hold no value, but are acted on as they are written."""
        self._commanded: dict[Keys, Any] = {}
        self._listens_until_s = -math.inf
        self._messages: Messages = {}
        self._exponents: dict[RegisterPoint, int] = {}
        self._spans = {one.name: one.span for one in setpoints_of(wiring.plant)}
        self._reports = 0
        self._reporting: dict[Port, asyncio.Task[None]] = {}

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with opened(self._ports, self._host_of):
            tasks = [
                asyncio.create_task(_keep_polling(port))
                for port in self._ports.values()
                if port.device.server
            ]
            tasks.append(asyncio.create_task(self._stalls.watch()))
            try:
                yield
            finally:
                for task in (*tasks, *self._reporting.values()):
                    await end(task)

    def report(self, messages: Messages) -> None:
        """It does not wait for a gateway that is slow to take them."""
        self._reports += 1
        self._messages = messages
        values = self._encoded(messages)
        for name, port in self._ports.items():
            own = {point: words for point, words in values.items() if point.register.device == name}
            heartbeat = self.wiring.heartbeats.get(name)
            beat = {heartbeat: heartbeat.beat(self._reports)} if heartbeat else {}
            if port not in self._reporting or self._reporting[port].done():
                self._reporting[port] = asyncio.create_task(_send(port, own, beat))

    def _host_of(self, device: Device) -> str:
        with contextlib.suppress(ValueError):
            if ipaddress.ip_address(device.host).is_loopback:
                return device.host
        return self._host

    def _encoded(self, messages: Messages) -> dict[RegisterPoint, Words]:
        self._exponents = {one: self._exponent(one, messages) for one in self.wiring.exponents.values()}
        values = {point: point.of_code(exponent) for point, exponent in self._exponents.items()}
        sharing: dict[object, dict[RegisterPoint, Any]] = {}
        # Fields of one register come first, so that a list cannot spoil a register that it shares with them.
        for points in sorted(self.wiring.reads.values(), key=len):
            value = self._value(points[0], messages)
            if len(points) > 1 and points[0].signal.kind is float:
                values |= self._as_sum(points, value, values)
                continue
            taken = {_place(point) for point in values} if len(points) > 1 else set()
            for point in points:
                if point.meanings and not point.is_one_bit:
                    sharing.setdefault(_place(point), {})[point] = value
                elif _place(point) not in taken:
                    values[point] = self._words(point, value)
        for wanted in sharing.values():
            values |= _as_state_word(wanted)
        return values

    def _exponent(self, exponent: RegisterPoint, messages: Messages) -> int:
        """The finest power of ten at which all that it scales fits: readings now, and setpoints ever."""
        wiring = self.wiring
        sizes = {
            point: self._value(point, messages) or 0.0
            for points in wiring.reads.values()
            for point in points
            if point.exponent is exponent
        }
        for point in wiring.writes:
            if point.exponent is exponent:
                sizes[point] = max(map(abs, self._spans.get(point.name) or (plant_rating_kw(wiring.plant),)))
        finest = max(math.ceil(math.log10(FINEST / abs(point.register.scale))) for point in sizes)
        powers = range(max(finest, -LARGEST_EXPONENT), LARGEST_EXPONENT)
        # A setpoint's power of ten must not change between the gateway's reading of it and its write.
        if any(point in wiring.writes for point in sizes):
            sizes |= {one: plant_rating_kw(wiring.plant) for one in sizes if one not in wiring.writes}
        return next((n for n in powers if all(_fits(one, size, n) for one, size in sizes.items())), 0)

    def _words(self, point: RegisterPoint, value: Any) -> Words:
        """What does not fit is not available, or else zero."""
        for one in (value, None):
            with contextlib.suppress(DoesNotFit):
                return point.encode(one, self._exponent_of(point))
        return point.of_code(0)

    def _exponent_of(self, point: RegisterPoint) -> int:
        return self._exponents.get(point.exponent, 0) if point.exponent else 0

    def _decoded(self, point: RegisterPoint, words: Words) -> Any:
        power = point.exponent.of_code(self._exponent_of(point)) if point.exponent else ()
        return point.decode(words + power)

    def _as_sum(
        self, points: list[RegisterPoint], total: float | None, given: dict[RegisterPoint, Words]
    ) -> dict[RegisterPoint, Words]:
        """Registers that other fields give stay as they are. The first of the rest that can makes up the sum.

        So of two unsigned registers for discharging and for charging, the one of the right sign is used.
        """
        known = {_place(point): words for point, words in given.items()}
        free = [point for point in points if _place(point) not in known]
        for point in points:
            if total is not None and point not in free:
                with contextlib.suppress(NoValue):
                    total -= self._decoded(point, known[_place(point)])
        able = [one for one in free if total is not None and _can_hold(one, total, self._exponent_of(one))]
        return {point: self._words(point, total if point is (able or free)[0] else 0.0) for point in free}

    def _value(self, point: RegisterPoint, messages: Messages) -> Any:
        """A register cannot leave out a flag or a limit, so those have their defaults."""
        keys = point.signal.keys
        value = value_at(messages, keys)
        if value is not None:
            return value
        if keys[0] == "mission":  # the simulated ship has no switch, and leaves the choice to the mission
            return ""
        if keys[-1] == "starting":
            return False
        if keys[-1] in LIMIT_FIELDS:
            most_kw = max(map(abs, point.span)) - abs(point.register.scale)
            return min(_rating_kw(self.wiring.plant, *keys[1:3]), most_kw)
        if point.signal.kind is bool and value_at(messages, keys[:-1]) is not None:
            return keys[-1] in ("available", "remote", "running") or None
        return None

    def _hear_commands(self, port: Port, samples: Mapping[RegisterPoint, RegisterSample]) -> None:
        """A command counts when its last step is written, and only while the heartbeat moves."""
        if self._clock.now_s() > self._listens_until_s:
            return
        for output in self._commands:
            points = output.points
            if points[-1] not in samples or any(point not in port.samples for point in points):
                continue
            held = {point: point.own_bits(port.samples[point].words) for point in points}
            if any(point.constant not in (None, words) for point, words in held.items()):
                continue
            with contextlib.suppress(NoValue):
                values = [self._decoded(point, words) for point, words in held.items() if not point.constant]
                if not output.first.pulse_s or any(held[output.first]):
                    self._commanded[output.first.signal.keys] = values[0]

    def _setpoints(self) -> dict[Keys, Any]:
        """What the registers hold, and what was last commanded. Without a command, a unit stays as it is."""
        if self._clock.now_s() > self._listens_until_s:
            self._commanded = {}
        commands = {point for output in self._commands for point in output.points}
        values = {point.signal.keys: self._as_found(point.signal.keys) for point in commands}
        parts: dict[Keys, dict[str, float]] = {}
        for point in self.wiring.writes:
            sample = self._ports[point.register.device].samples.get(point)
            is_unwritten = sample is None and point.deadband is None  # a deadband may leave the first zero
            if is_unwritten or point.is_heartbeat or point.constant or point in commands:
                continue
            with contextlib.suppress(NoValue):
                value = self._decoded(point, sample.words if sample else (0,) * point.count)
                if point.part:
                    sizes = parts.setdefault(point.signal.keys, {})
                    sizes[point.part] = value
                    value = sizes.get("positive", 0) - sizes.get("negative", 0)
                values[point.signal.keys] = value
        return {keys: value for keys, value in (values | self._commanded).items() if value is not None}

    def _as_found(self, keys: Keys) -> Any:
        for message in self._messages.values():
            if keys[-1] == "run" and (reading := value_at(message, keys[:-1])):
                return bool(reading.get("running") or reading.get("starting"))
            if keys[-1] == "bus" and (bus := value_at(message, keys)):
                return bus
        return None

    def _fill_in(self, data: dict[str, Any]) -> None:
        """A PMS that takes priorities and shares of load works out the rest for itself."""
        plant = self.wiring.plant
        for unit, able in zip(plant.units, plant.capabilities, strict=True):
            given = data.get(unit.group, {}).get(unit.id, {})
            if given.get("priority") == 0:
                del given["priority"]
            if "load" in given:
                given.setdefault("power_kw", given["load"] * able.rated_kw)
            if self.wiring.takes_priorities:
                given.setdefault("power_kw", 0)
                if able.starts:
                    is_running = self._as_found((unit.group, unit.id, "run"))
                    given.setdefault("run", given["load"] > 0 if "load" in given else bool(is_running))
                put(data, (unit.group, unit.id), given)

    def _latch(self) -> None:
        data: dict[str, Any] = {"valid_for_s": self._valid_for_s}
        for keys, value in self._setpoints().items():
            put(data, keys, value)
        self._listens_until_s = self._clock.now_s() + data["valid_for_s"]
        self._fill_in(data)
        for zone in self.wiring.plant.zones:
            if zone.id in data.get("zones", {}):
                data["zones"][zone.id].setdefault("bus", (zone.buses or self.wiring.plant.bus_ids)[0])
        for source in data.get("renewables", {}).values():
            source.setdefault("power_kw", 0)
        data["shafts"] = {
            name: one for name, one in data.get("shafts", {}).items() if "power_limit_kw" in one
        }
        self.on_setpoints({key: value for key, value in data.items() if key in _ACTED_ON})


_ACTED_ON = Setpoints.model_fields.keys() - {"mission", "operation", "consequences", "saving_on_rule", "ties"}


def _rating_kw(plant: Plant, group: str, name: str) -> float:
    """Of a unit or a tie. A tie that has none cannot carry more than the whole plant gives."""
    if group == "ties":
        return next(tie.max_kw for tie in plant.ties if tie.id == name) or plant_rating_kw(plant)
    able = plant.capabilities[plant.index[name]]
    return max(able.rated_kw, able.max_reverse_kw)


def _require_enough(wiring: RegisterWiring) -> None:
    try:
        for name in wiring.devices:
            wiring.require_apart(name)
    except InputError as error:
        raise UsageError(f"--register-map: the ship cannot serve it: {error}") from None
    lacking = unwritten(wiring) + [HEARTBEAT] * (not any(point.is_heartbeat for point in wiring.writes))
    if wiring.writes and lacking:
        logs.warn("the map lacks setpoints that the ship needs", lacking=lacking[:5])


async def _keep_polling(port: Port) -> None:
    while True:
        await port.poll()
        await asyncio.sleep(POLL_S)


async def _send(port: Port, *batches: Mapping[RegisterPoint, Words]) -> None:
    with contextlib.suppress(Failure):
        for values in batches:
            await port.write(values, math.inf)


def _place(point: RegisterPoint) -> object:
    return point.register.device, point.table, point.address, *point.register.bits


def _can_hold(point: RegisterPoint, value: float, exponent: int) -> bool:
    try:
        point.encode(value, exponent)
    except DoesNotFit:
        return False
    return True


def _fits(point: RegisterPoint, size: float, exponent: int) -> bool:
    """Whether the register can hold so much with one sign or the other, as it may be one of a pair."""
    values = [value for value in (size, -size) if point.part_of(value) or not size]
    return any(_can_hold(point, value, exponent) for value in values)


def _as_state_word(wanted: dict[RegisterPoint, Any]) -> dict[RegisterPoint, Words]:
    """The code that gives the most of these fields their values."""
    codes = [words for point in wanted for words in point.meanings]
    best = max(
        codes, key=lambda words: sum(point.meanings.get(words) == value for point, value in wanted.items())
    )
    return dict.fromkeys(wanted, best)

"""A register map that has been checked against a plant, as points."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ems.plant.plant import Plant
from ems.schema import InputError, Place, require_known
from interfaces.modbus.point import (
    MOST_WRITTEN,
    Cell,
    RegisterPoint,
    blocks_of,
    exponent_point,
    heartbeat_point,
)
from interfaces.modbus.register_map import ADDRESSES, WRITABLE_TABLES, Register, RegisterMap, WriteRegister
from interfaces.mqtt.fields import (
    SELECTED,
    SignalField,
    choices_of,
    require_all_values,
    require_whole,
    setpoint_field,
    telemetry_field,
)
from interfaces.mqtt.topics import has_system

LIFETIME = "valid_for_s"
"""This setpoint is written just before the heartbeat, as the time that is left."""


class Output(NamedTuple):
    """The registers of one device that take one setpoint together. Most outputs are a single register."""

    steps: list[list[RegisterPoint]]
    """The points of each request, in the order of writing."""
    is_shared: bool = False
    """Other setpoints use the same registers, as when one command word serves every genset."""

    @property
    def points(self) -> list[RegisterPoint]:
        return [point for step in self.steps for point in step]

    @property
    def first(self) -> RegisterPoint:
        return self.steps[0][0]

    @property
    def goes_alone(self) -> bool:
        """Whether its requests may carry no other setpoint."""
        return self.is_shared or len(self.steps) > 1


def outputs_of(points: Sequence[RegisterPoint]) -> list[Output]:
    """A field's list is one command if it has a `constant`, and so are those of it that go `on_change`."""
    lists: dict[tuple[str, str], list[RegisterPoint]] = {}
    for point in points:
        lists.setdefault((point.name, point.register.device), []).append(point)
    outputs = []
    for listed in lists.values():
        if any(point.constant for point in listed):
            outputs.append(Output([[point] for point in listed]))
            continue
        keys = [point for point in listed if _is_key(point)]
        outputs += [Output([[point]]) for point in listed if point not in keys]
        if keys:
            steps = [list(block.points) for block in blocks_of(keys, MOST_WRITTEN)]
            outputs.append(Output(sorted(steps, key=lambda step: min(map(keys.index, step)))))
    users = Counter(
        (point.register.device, cell) for point in points if not point.register.bits for cell in point.cells
    )
    return [
        output._replace(
            is_shared=any(users[one.register.device, cell] > 1 for one in output.points for cell in one.cells)
        )
        for output in outputs
    ]


def _is_key(point: RegisterPoint) -> bool:
    return point.on_change and not (point.pulse_s or point.part)


class RegisterWiring:
    """`reads` has the points that give telemetry, and `writes` those that take setpoints."""

    def __init__(self, register_map: RegisterMap, plant: Plant) -> None:
        self.plant = plant
        self.register_map = register_map
        self.devices = register_map.devices
        self.exponents: dict[tuple[str, Cell], RegisterPoint] = {}
        """The registers that `scale_from` names, by device and place."""
        self.notes: list[str] = []
        """What was doubtful in the file that the map came from."""
        self.reads = {name: self._to_read(name, registers) for name, registers in register_map.read.items()}
        """By field. Numbers add up, and a flag is true if all its points are."""
        self.writes = [
            self._to_write(name, register)
            for name, registers in register_map.write.items()
            for register in registers
        ]
        self.heartbeats = {
            name: heartbeat_point(name, device.heartbeat)
            for name, device in self.devices.items()
            if device.heartbeat
        }
        """By device, the heartbeat that it sends. The one that the gateway sends is among `writes`."""
        require_whole(list(self.reads), plant, ("read",))
        for output in outputs_of(self.writes):
            _check_steps(output)
        for name in self.devices:
            self._check_device(name)

    @property
    def systems(self) -> list[str]:
        """Those whose telemetry it gives."""
        fields = [points[0] for name, points in self.reads.items() if name not in SELECTED]
        return list(dict.fromkeys(point.signal.keys[0] for point in fields))

    @property
    def takes_priorities(self) -> bool:
        """Whether the PMS is given priorities or shares of load, and no order to start or stop a genset."""
        fields = {point.signal.keys[-1] for point in self.writes if point.signal.keys[0] == "gensets"}
        return bool(fields & {"priority", "load"}) and "run" not in fields

    def read_from(self, device: str) -> list[RegisterPoint]:
        """With its powers of ten, and its heartbeat."""
        points = [
            point for points in self.reads.values() for point in points if point.register.device == device
        ]
        points += [point for (owner, _), point in self.exponents.items() if owner == device]
        return [*points, self.heartbeats[device]] if device in self.heartbeats else points

    def written_to(self, device: str) -> list[RegisterPoint]:
        return [point for point in self.writes if point.register.device == device]

    def require_apart(self, device: str) -> None:
        """Where we hold a device's registers, no word can be both telemetry and a setpoint."""
        taken = {cell: point for point in self.read_from(device) for cell in point.cells}
        for point in self.written_to(device):
            for cell in taken.keys() & point.cells:
                raise InputError(f"shares {point.table} {cell[1]} with '{taken[cell].name}'", point.place)

    def _point(self, name: str, signal: SignalField, register: Register, place: Place) -> RegisterPoint:
        point = RegisterPoint(name, signal, register, self.devices[register.device].not_available, place)
        if point.address + point.count > ADDRESSES:
            raise InputError("leaves no room for all its codes", (*place, "address"))
        choices = choices_of(signal, self.plant) if signal.kind is str else []
        for meaning in point.meanings.values():
            if place[0] == "read" and name in SELECTED:
                self._check_selected(name, meaning, (*place, "values"))
            elif choices:
                require_known("value", meaning, choices, (*place, "values"))
        if register.scale_from is not None:
            if signal.kind is not float or point.meanings or name == LIFETIME:
                raise InputError("is for a measured or ordered number", (*place, "scale_from"))
            key = register.device, (register.table, register.scale_from)
            point.exponent = self.exponents.setdefault(key, exponent_point(point))
        return point

    def _check_selected(self, name: str, meaning: str, place: Place) -> None:
        """An empty text leaves the choice to the mission."""
        key = SELECTED[name]
        known = self.plant.operations if key == "operation" else self.plant.all_modes
        require_known(key, meaning or None, known, place)

    def _to_read(self, name: str, registers: Iterable[Register]) -> list[RegisterPoint]:
        place = ("read", name)
        signal = telemetry_field(name, self.plant, place)
        system = signal.keys[0]
        if system == "mission" and name not in SELECTED:
            raise InputError("only the operation and the mode can be read; send the rest over MQTT", place)
        if system != "mission" and not has_system(self.plant, system):
            raise InputError(f"plant '{self.plant.name}' has no {system.upper()}", place)
        if signal.keys[1:] == ("time",):
            raise InputError("is set by the gateway; give the device a 'heartbeat' instead", place)
        points = [self._point(name, signal, register, place) for register in registers]
        if len(points) > 1 and signal.kind not in (float, bool):
            raise InputError("is not a quantity or a flag, so it takes one register", place)
        return points

    def _to_write(self, name: str, register: WriteRegister) -> RegisterPoint:
        place = ("write", name)
        signal = setpoint_field(name, self.plant, place)
        point = self._point(name, signal, register, place)
        is_number = signal.kind in (float, int)
        for key in ("pulse_s", "deadband", "part", "constant"):
            if getattr(register, key) is None:
                continue
            if point.is_heartbeat or name == LIFETIME:
                raise InputError(f"is not for '{name}', which is written with every set", (*place, key))
            if key == "pulse_s" and is_number:
                raise InputError("is for flags and texts, and this is a number", (*place, key))
            if key in ("deadband", "part") and not is_number:
                raise InputError("is for numbers, and this is a flag or a text", (*place, key))
        if point.pulse_s and point.meanings and not any(map(any, point.meanings)):
            raise InputError("has no code but 0, so it would never pulse", (*place, "values"))
        if point.meanings and not point.pulse_s:
            require_all_values(
                signal, [str(one) for one in point.meanings.values()], self.plant, (*place, "values")
            )
        if point.is_one_bit and signal.kind is not bool and not (point.is_heartbeat or _is_coded(point)):
            raise InputError("is a number, and does not fit one bit", place)
        return point

    def _check_device(self, name: str) -> None:
        """The client can write only holding registers and coils."""
        is_served = self.devices[name].server
        for point in self.read_from(name) if is_served else self.written_to(name):
            if point.table not in WRITABLE_TABLES:
                raise InputError(
                    f"table '{point.table}' cannot be written; use holding or coil", (*point.place, "table")
                )
        if is_served:
            self.require_apart(name)
        owners: dict[Cell, list[tuple[RegisterPoint, int]]] = {}
        own_heartbeat = [self.heartbeats[name]] if name in self.heartbeats else []
        exponents = [point for (owner, _), point in self.exponents.items() if owner == name]
        # A client that polls would see only the last of several commands in one register.
        may_share = set() if is_served else _commands_among(self.written_to(name))
        for point in (*own_heartbeat, *exponents, *self.written_to(name)):
            for cell, mask in zip(point.cells, point.masks, strict=True):
                for other, others_mask in owners.setdefault(cell, []):
                    is_same_command_word = {point, other} <= may_share and point.cells == other.cells
                    if mask & others_mask and not (is_same_command_word and point.name != other.name):
                        raise InputError(f"overlaps '{other.name}' at {point.table} {cell[1]}", point.place)
                owners[cell].append((point, mask))


def _is_coded(point: RegisterPoint) -> bool:
    return bool(point.meanings or point.constant)


def _commands_among(points: Sequence[RegisterPoint]) -> set[RegisterPoint]:
    """The whole registers that a device acts on as they are written, so that setpoints can take turns."""
    return {
        point
        for output in outputs_of(points)
        for point in output.points
        if not point.register.bits
        and (any(one.constant for one in output.points) or (_is_key(point) and point.meanings))
    }


def _check_steps(output: Output) -> None:
    points = output.points
    if all(point.constant for point in points):
        cause = "needs a register of the same device in its list that takes the value"
        raise InputError(cause, (*output.first.place, "constant"))
    if len(points) > 1 and any(point.pulse_s for point in points):
        raise InputError("does not go in one list with 'constant'", (*output.first.place, "pulse_s"))

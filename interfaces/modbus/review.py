"""What `ems check` makes of register maps: it lists one, warns of its faults, or writes a complete one."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from ems.plant.plant import Plant
from interfaces.modbus.point import Cell, RegisterPoint, Words
from interfaces.modbus.register_map import BIT_TABLES, RegisterMap, WriteRegister
from interfaces.modbus.wiring import RegisterWiring
from interfaces.mqtt.fields import HEARTBEAT, SignalField, choices_of, setpoint_field, telemetry_field
from interfaces.mqtt.signal_list import Listed, setpoints_of, telemetry_of
from interfaces.mqtt.topics import CHANNELS, has_system

# The list of registers, and what is valid but unwise


FIRST_NUMBER = {"coil": 1, "discrete": 100_001, "input": 300_001, "holding": 400_001}
"""Many lists number the registers from these, or from 30001 and 40001."""
MOST_NAMED = 4
_UNITS = {"_per_kwh": "per kWh", "_kg_per_h": "kg/h", "_kw": "kW", "_rpm": "rpm", "_kn": "kn", "_s": "s"}
_UNITS |= {"_h": "h"}


class Row(NamedTuple):
    device: str
    table: str
    address: int
    number: str
    type: str
    signal: str
    sent_by: str
    coding: str
    meaning: str


def register_list(wiring: RegisterWiring) -> list[Row]:
    return [row_of(point) for name in wiring.devices for point in listed_points(wiring, name)]


def listed_points(wiring: RegisterWiring, device: str) -> list[RegisterPoint]:
    """A power of ten has no row: the coding of each value that it scales names it."""
    readings = [point for point in wiring.read_from(device) if point not in wiring.exponents.values()]
    sides = (readings, wiring.written_to(device))
    return [point for side in sides for point in sorted(side, key=lambda one: (one.table, one.address))]


def row_of(point: RegisterPoint) -> Row:
    register = point.register
    number = f"{FIRST_NUMBER[point.table] + point.address:06}"
    return Row(
        register.device,
        point.table,
        point.address,
        number,
        _type(point),
        point.name,
        "EMS" if isinstance(register, WriteRegister) else "device",
        _coding(point),
        point.signal.meaning,
    )


def _type(point: RegisterPoint) -> str:
    register = point.register
    if point.table in BIT_TABLES:
        return "bit"
    text = register.type + (f", {register.word_order.replace('_', ' word ')}" if register.words > 1 else "")
    if register.byte_order == "low_first":
        text += ", low byte first"
    if register.bits:
        return f"bit{'s' * (len(register.bits) > 1)} {' and '.join(map(str, register.bits))} of {text}"
    return text if point.count == register.words else f"{point.count // register.words} of {text}"


def _coding(point: RegisterPoint) -> str:
    text = _codes(point)
    if point.part:
        text += f"; its size while {point.part}, or else 0"
    if point.pulse_s:
        text += f"; a pulse of {point.pulse_s:g} s"
    if point.deadband is not None:
        text += f"; written when it has moved by {point.deadband:g}"
    return text


def _codes(point: RegisterPoint) -> str:
    register = point.register

    def shown(words: Words) -> str:
        return f"{point.code_in(words):g}" if point.is_bit_field else " ".join(map(str, words))

    if point.is_heartbeat:
        return "keeps changing"
    if point.constant:
        return f"always {shown(point.constant)}"
    if point.meanings:
        return "; ".join(f"{shown(words)} is {_word(one)}" for words, one in point.meanings.items())
    if point.pulse_s:
        return "1 is true"
    if point.signal.kind is bool:
        return "; ".join(f"{code} is {_word(point.decode(point.of_code(code)))}" for code in (0, 1))
    unit = next(
        (unit for key in point.signal.keys[::-1] for end, unit in _UNITS.items() if key.endswith(end)), ""
    )
    text = f"times {register.scale:g} {unit}".strip() + (
        f", from {register.offset:g}" if register.offset else ""
    )
    if register.scale_from is not None:
        text += f"; times ten to the power in address {register.scale_from}"
    if point.no_values:
        codes = [f"0x{code:X}" for code in sorted(point.no_values)]
        text += f"; no value is {f'{codes[0]} to {codes[-1]}' if len(codes) == 8 else ', '.join(codes)}"
    return text


def _word(meaning: object) -> str:
    return str(meaning).lower() if isinstance(meaning, bool) else str(meaning) or "the mission's"


def register_warnings(wiring: RegisterWiring) -> list[str]:
    return [
        *wiring.notes,
        *_too_small(wiring),
        *_overlapping(wiring),
        *_numbered(wiring),
        *_unguarded(wiring),
        *_read_before_written(wiring),
        *_one_way(wiring),
        *_unconfirmed(wiring),
        *_other_style(wiring),
        *_left_out(wiring),
    ]


def _too_small(wiring: RegisterWiring) -> Iterator[str]:
    """Only a power has a range that is sure to be used, and `seq` one that is sure to be reached."""
    spans = {one.name: one.span for one in (*telemetry_of(wiring.plant), *setpoints_of(wiring.plant))}
    units = [
        points[0] for name, points in wiring.reads.items() if len(points) == 1 and name.endswith(".power_kw")
    ]
    for point in (*units, *wiring.writes):
        span = spans.get(point.name)
        low, high = point.span
        is_sure = "_kw" in point.name or point.name == "seq" or point.name.endswith(".load")
        if span and is_sure and not point.constant and not low <= span[0] <= span[1] <= high:
            yield (
                f"{point.name}: {point} holds {low:z.10g} to {high:.10g}, but it may be {span[0]:z.10g} to "
                f"{span[1]:.10g}; change its type or scale"
            )


def _overlapping(wiring: RegisterWiring) -> Iterator[str]:
    """A sum may use other fields' registers, and a state word may give several flags."""
    points = [points[0] for points in wiring.reads.values() if len(points) == 1]
    owners: dict[object, list[tuple[RegisterPoint, int]]] = {}
    for point in points:
        others = []
        for cell, mask in zip(point.cells, point.masks, strict=True):
            sharing = owners.setdefault((point.register.device, cell), [])
            others += [one for one, bits in sharing if bits & mask and not (one.meanings and point.meanings)]
            sharing.append((point, mask))
        if others:
            yield f"{point.name}: {point} is also read as {others[0].name}; check its address, type and bit"


def _numbered(wiring: RegisterWiring) -> Iterator[str]:
    for name in wiring.devices:
        for point in (*wiring.read_from(name), *wiring.written_to(name)):
            first = {"input": 30_001, "holding": 40_001}.get(point.table)
            if first and first <= point.address < first + 9999:
                yield (
                    f"{point.name}: if {point.address} is the register's number, its address is "
                    f"{point.address - first}; the same may hold for the rest of '{name}'"
                )
                break


def _unguarded(wiring: RegisterWiring) -> Iterator[str]:
    for name in wiring.devices:
        points = wiring.written_to(name)
        if points and not any(point.is_heartbeat for point in points):
            yield f"'{name}' is given setpoints but no heartbeat, so it cannot tell when they have expired"


def _read_before_written(wiring: RegisterWiring) -> Iterator[str]:
    """The heartbeat is written by itself, so its word is read first, to keep the other bits."""
    by_word: dict[tuple[str, Cell], list[RegisterPoint]] = {}
    for point in wiring.writes:
        if point.register.bits and not wiring.devices[point.register.device].server:
            by_word.setdefault((point.register.device, point.cells[0]), []).append(point)
    for points in by_word.values():
        is_unsaid = not any("read_back" in point.register.model_fields_set for point in points)
        apart = next((point for point in points if not point.is_level), None)
        if apart and len(points) > 1 and is_unsaid:
            other = next(point for point in points if point is not apart)
            yield (
                f"{apart.name}: {apart} shares its word with {other.name}, and is written at other times; "
                "give read_back: false if the word does not read back as written, and otherwise true"
            )


def _one_way(wiring: RegisterWiring) -> Iterator[str]:
    spans = {one.name: one.span for one in setpoints_of(wiring.plant)}
    for name in dict.fromkeys(point.name for point in wiring.writes):
        points = [point for point in wiring.writes if point.name == name and not point.constant]
        lowest, _ = spans.get(name) or (0, 0)
        parts = {point.part for point in points}
        if parts == {"negative"} or (parts == {"positive"} and lowest < 0):
            yield f"{name}: only its {points[0].part} part is written"
        if name.endswith(".run") and all(point.pulse_s for point in points):
            for run, order in ((True, "start"), (False, "stop")):
                if not any(any(point.encode(run)) for point in points):
                    yield f"{name}: no pulse orders a {order}; add one with values: {{{_word(run)}: 1}}"


def _unconfirmed(wiring: RegisterWiring) -> Iterator[str]:
    reported = {points[0].signal.keys[1:] for points in wiring.reads.values()}
    names = {
        point.name: None
        for point in wiring.writes
        if point.signal.keys[-1] == "run"
        and (point.on_change or point.pulse_s)
        and (*point.signal.keys[:-1], "running") not in reported
    }
    if names:
        yield f"without each unit's 'running', the gateway cannot see these carried out: {_some(list(names))}"


def _other_style(wiring: RegisterWiring) -> Iterator[str]:
    """The EMS must know that its start orders go nowhere, or it names each set that does not obey them."""
    plant_says = wiring.plant.conventional_pms.takes
    if wiring.takes_priorities and plant_says != "priorities":
        yield (
            "the PMS is given priorities and no start orders; "
            "say so in the plant file, with conventional_pms: {takes: priorities}"
        )


def _left_out(wiring: RegisterWiring) -> Iterator[str]:
    readings = [
        one.name for one in telemetry_of(wiring.plant) if one.is_wanted and one.name not in wiring.reads
    ]
    if readings := [name for name in readings if name.partition(".")[0] in wiring.systems]:
        yield f"the EMS does better with these readings: {_some(readings)}"
    if wiring.writes and (setpoints := unwritten(wiring)):
        yield f"these setpoints are not written: {_some(setpoints)}"


def unwritten(wiring: RegisterWiring) -> list[str]:
    """The setpoints that a plant cannot be run without, and that the map lacks."""
    written = {point.name for point in wiring.writes}
    written |= {name.removesuffix("load") + "power_kw" for name in written if name.endswith(".load")}
    wanted = [one.name for one in setpoints_of(wiring.plant) if one.is_wanted]
    if wiring.takes_priorities or wiring.plant.conventional_pms.takes == "priorities":
        wanted = [name for name in wanted if not name.startswith("gensets.")]
        wanted += [f"gensets.{one.id}.{key}" for one in wiring.plant.gensets for key in ("priority", "load")]
    return [name for name in wanted if name not in written]


def _some(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


# A register map with every signal of a plant, to hand to a PMS supplier or to cut down.


FIRST_PORT = 5020
"""One that needs no privileges, so that `ems ship` can serve the map as it is."""
_FINE = {
    "soc": ("u16", 0.0001),
    "soh": ("u16", 0.0001),
    "load": ("u16", 0.0001),
    "price_per_kwh": ("s32", 0.0001),
    "valid_for_s": ("u32", 0.001),
    "running_h": ("u32", 0.001),
}
"""By field: the type and scale of a number that hundredths of a signed 32-bit register do not suit."""
_HEAD = """\
# Every signal of the plant, with a device for each of its systems. Addresses count from 0.
# Set each host and port, and take out what the ship does not have.
"""

Entry = dict[str, Any]


def complete_map(plant: Plant) -> str:
    """Telemetry is in input registers and setpoints in holding registers, each from 0."""
    systems = [system for system in CHANNELS if has_system(plant, system)]
    devices = {
        system: {
            "host": "127.0.0.1",
            "port": FIRST_PORT + n,
            "unit": 1,
            "heartbeat": {"table": "input", "address": 0},
        }
        for n, system in enumerate(systems)
    }
    read = {}
    taken = Counter(systems)
    for one in telemetry_of(plant):
        signal = telemetry_field(one.name, plant)
        read[one.name] = _entry(signal.keys[0], {"table": "input"}, _encoding(one, signal, plant), taken)
        _keep_room_for_ratings(one.name, plant, taken)

    write: dict[str, Any] = {HEARTBEAT: [{"device": system, "address": 0} for system in systems]}
    taken = Counter(systems)
    system_of = {unit.group: unit.system for unit in plant.units} | {"shafts": "pcs"}
    for one in setpoints_of(plant):
        signal = setpoint_field(one.name, plant)
        encoding = _encoding(one, signal, plant)
        if "values" in encoding:
            encoding["values"] = {text: code for code, text in encoding["values"].items()}
        write[one.name] = _entry(system_of.get(signal.keys[0], "pms"), {}, encoding, taken)
        _keep_room_for_ratings(one.name, plant, taken)
    return _HEAD + _as_yaml({"devices": devices, "read": read, "write": write})


def map_as_yaml(register_map: RegisterMap) -> str:
    """With only the keys that differ from their defaults."""
    sections = register_map.model_dump(exclude_defaults=True, exclude={"format"})
    for key in ("read", "write"):
        for name, registers in sections.get(key, {}).items():
            entries = [{"device": register["device"]} | register for register in registers]
            for entry, register in zip(entries, getattr(register_map, key)[name], strict=True):
                if (
                    "read_back" in register.model_fields_set
                ):  # to say so, even of the default, answers a warning
                    entry["read_back"] = register.read_back
            sections[key][name] = entries[0] if len(entries) == 1 else entries
    return _as_yaml(sections)


def _as_yaml(sections: dict[str, dict[str, Any]]) -> str:
    return "format: 1\n" + "".join(_section(key, entries) for key, entries in sections.items())


def _encoding(listed: Listed, signal: SignalField, plant: Plant) -> Entry:
    if signal.kind is str:
        return {"values": dict(enumerate(choices_of(signal, plant), start=1))}
    if signal.kind is int:
        return {} if signal.keys[-1] == "priority" else {"type": "u32"}
    if listed.span is None:
        return {}
    kind, scale = _FINE.get(signal.keys[-1], ("s32", 0.01))
    return {"type": kind, "scale": scale}


def _entry(device: str, table: Entry, encoding: Entry, taken: Counter[str]) -> Entry:
    entry = {"device": device, **table, "address": taken[device], **encoding}
    taken[device] += 2 if encoding.get("type", "").endswith("32") else 1
    return entry


def _keep_room_for_ratings(name: str, plant: Plant, taken: Counter[str]) -> None:
    """After the ties comes room for each limit that they lack, so that rating a tie moves no later signal."""
    if plant.ties:
        last = plant.ties[-1]
        if name.endswith(f"ties.{last.id}.{'power_kw' if last.max_kw is None else 'max_kw'}"):
            taken["pms"] += 2 * sum(tie.max_kw is None for tie in plant.ties)


def _section(key: str, entries: dict[str, Any]) -> str:
    """A line for each entry."""
    lines = [
        yaml.safe_dump(
            {name: entry}, default_flow_style=True, sort_keys=False, width=10_000, allow_unicode=True
        )
        for name, entry in entries.items()
    ]
    return f"{key}:\n" + "".join(f"  {line.strip()[1:-1]}\n" for line in lines)

"""A register map with every signal of a plant, to hand to a PMS supplier or to cut down."""

from collections import Counter
from typing import Any

import yaml

from ems.plant.plant import Plant
from interfaces.modbus.register_map import RegisterMap
from interfaces.mqtt.fields import HEARTBEAT, SignalField, choices_of, setpoint_field, telemetry_field
from interfaces.mqtt.signal_list import Listed, setpoints_of, telemetry_of
from interfaces.mqtt.systems import CHANNELS, has_system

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

"""What `ems check` says of a register map: the list of registers, and what is valid but unwise."""

from collections.abc import Iterator
from typing import NamedTuple

from interfaces.commissioning.signals import setpoints_of, telemetry_of
from interfaces.modbus.point import Point
from interfaces.modbus.register_map import BIT_TABLES
from interfaces.modbus.wiring import Wiring

FIRST_NUMBER = {"coil": 1, "discrete": 100_001, "input": 300_001, "holding": 400_001}
"""Many lists number the registers from these, or from 30001 and 40001."""
MOST_NAMED = 4
_UNITS = {"_per_kwh": "per kWh", "_kg_per_h": "kg/h", "_kw": "kW", "_rpm": "rpm", "_kn": "kn", "_s": "s"}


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


def register_list(wiring: Wiring) -> list[Row]:
    rows = []
    for name in wiring.devices:
        own = [_row(point, "device") for point in wiring.read_from(name)]
        own += [_row(point, "EMS") for point in wiring.written_to(name)]
        rows += sorted(own, key=lambda row: (row.sent_by == "EMS", row.table, row.address))
    return rows


def _row(point: Point, sent_by: str) -> Row:
    register = point.register
    number = f"{FIRST_NUMBER[point.table] + point.address:06}"
    return Row(
        register.device,
        point.table,
        point.address,
        number,
        _type(point),
        point.name,
        sent_by,
        _coding(point),
        point.signal.meaning,
    )


def _type(point: Point) -> str:
    register = point.register
    if point.table in BIT_TABLES:
        return "bit"
    text = register.type + (f", {register.word_order.replace('_', ' word ')}" if register.words > 1 else "")
    if register.bit is not None:
        return f"bit {register.bit} of {text}"
    return text if point.count == register.words else f"{point.count // register.words} of {text}"


def _coding(point: Point) -> str:
    register = point.register
    if point.is_heartbeat:
        return "keeps changing"
    if point.meanings:
        return "; ".join(
            f"{' '.join(map(str, words))} is {_word(one)}" for words, one in point.meanings.items()
        )
    if point.signal.kind is bool:
        return "; ".join(f"{code} is {_word(point.decode(point.of_code(code)))}" for code in (0, 1))
    unit = next(
        (unit for key in point.signal.keys[::-1] for end, unit in _UNITS.items() if key.endswith(end)), ""
    )
    text = f"times {register.scale:g} {unit}".strip() + (
        f", from {register.offset:g}" if register.offset else ""
    )
    if point.no_values:
        codes = [f"0x{code:X}" for code in sorted(point.no_values)]
        text += f"; no value is {f'{codes[0]} to {codes[-1]}' if len(codes) == 8 else ', '.join(codes)}"
    return text


def _word(meaning: object) -> str:
    return str(meaning).lower() if isinstance(meaning, bool) else str(meaning)


def warnings_for(wiring: Wiring) -> list[str]:
    return [
        *_too_small(wiring),
        *_overlapping(wiring),
        *_numbered(wiring),
        *_unguarded(wiring),
        *_left_out(wiring),
    ]


def _too_small(wiring: Wiring) -> Iterator[str]:
    """Only a power has a range that is sure to be used, and `seq` one that is sure to be reached."""
    spans = {one.name: one.span for one in (*telemetry_of(wiring.plant), *setpoints_of(wiring.plant))}
    units = [
        points[0] for name, points in wiring.reads.items() if len(points) == 1 and name.endswith(".power_kw")
    ]
    for point in (*units, *wiring.writes):
        span = spans.get(point.name)
        low, high = point.span
        if span and ("_kw" in point.name or point.name == "seq") and not low <= span[0] <= span[1] <= high:
            yield (
                f"{point.name}: {point} holds {low:z.10g} to {high:.10g}, but it may be {span[0]:z.10g} to "
                f"{span[1]:.10g}; change its type or scale"
            )


def _overlapping(wiring: Wiring) -> Iterator[str]:
    """A sum may use other fields' registers, and a state word may give several flags."""
    points = [points[0] for points in wiring.reads.values() if len(points) == 1]
    owners: dict[object, list[tuple[Point, int]]] = {}
    for point in points:
        others = []
        for cell, mask in zip(point.cells, point.masks, strict=True):
            sharing = owners.setdefault((point.register.device, cell), [])
            others += [one for one, bits in sharing if bits & mask and not (one.meanings and point.meanings)]
            sharing.append((point, mask))
        if others:
            yield f"{point.name}: {point} is also read as {others[0].name}; check its address, type and bit"


def _numbered(wiring: Wiring) -> Iterator[str]:
    for name in wiring.devices:
        for point in (*wiring.read_from(name), *wiring.written_to(name)):
            first = {"input": 30_001, "holding": 40_001}.get(point.table)
            if first and first <= point.address < first + 9999:
                yield (
                    f"{point.name}: if {point.address} is the register's number, its address is "
                    f"{point.address - first}; the same may hold for the rest of '{name}'"
                )
                break


def _unguarded(wiring: Wiring) -> Iterator[str]:
    for name in wiring.devices:
        points = wiring.written_to(name)
        if points and not any(point.is_heartbeat for point in points):
            yield f"'{name}' is given setpoints but no heartbeat, so it cannot tell when they have expired"


def _left_out(wiring: Wiring) -> Iterator[str]:
    readings = [
        one.name for one in telemetry_of(wiring.plant) if one.is_wanted and one.name not in wiring.reads
    ]
    if readings := [name for name in readings if name.partition(".")[0] in wiring.systems]:
        yield f"the EMS does better with these readings: {_some(readings)}"
    if wiring.writes and (setpoints := unwritten(wiring)):
        yield f"these setpoints are not written: {_some(setpoints)}"


def unwritten(wiring: Wiring) -> list[str]:
    """The setpoints that a plant cannot be run without, and that the map lacks."""
    written = {point.name for point in wiring.writes}
    return [one.name for one in setpoints_of(wiring.plant) if one.is_wanted and one.name not in written]


def _some(names: list[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")

"""Which column of a log holds what: as the user has named them, or else by their names and units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ems.plant.plant import Plant
from ems.schema import suggestion
from interfaces.errors import UsageError
from interfaces.files.quantities import KN_IN, KW_IN
from interfaces.files.series import Series
from interfaces.files.table import find_name, folded

_LOAD_NAME = re.compile(r"load|power|demand")
_NOT_THE_SHIP = re.compile(r"wind|gust|current|stream|drift|tid(e|al)|wave")
_AUXILIARY = re.compile(r"aux|hotel|service")
_SHORE = re.compile(r"(?<!off)(?<!off.)shore|landstr|cold.?iron|plugged")
_CONNECTED = re.compile(r"connect|plugged|status|state|avail")
_PRICE = re.compile(r"price|tariff")
_FUEL = re.compile(r"fuel|diesel|bunker|mgo|hfo|lng|carbon|co2")
_RENEWABLE = re.compile(r"solar|renewable|(?<![a-z])pv(?![a-z])")

MOST_NAMES = 30


@dataclass(frozen=True)
class Names:
    """The columns that the user has named."""

    loads: Sequence[str] = ()
    time: str | None = None
    speed: str | None = None
    mode: str | None = None
    shafts: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """By shaft: its power, and its speed."""
    shore: str | None = None
    operation: str | None = None
    price: str | None = None
    renewables: str | None = None


@dataclass
class Roles:
    """Each is a signal's place in the series."""

    loads: list[int]
    shafts: list[tuple[int, int]]
    """For each of the plant's shafts: its power, and its speed."""
    speed: int | None
    mode: int | None
    shore: int | None
    operation: int | None
    price: int | None
    renewables: int | None

    @property
    def powers(self) -> list[int]:
        return self.loads + [power for power, _ in self.shafts]

    @property
    def columns(self) -> list[int]:
        shafts = [n for pair in self.shafts for n in pair]
        others = (self.speed, self.mode, self.shore, self.operation, self.price, self.renewables)
        return [n for n in (*self.loads, *shafts, *others) if n is not None]


def find_roles(path: Path, series: Series, names: Names, plant: Plant | None, notes: list[str]) -> Roles:
    plant_shafts = plant.shafts if plant else []
    has_propellers = bool(plant_shafts) and all(shaft.propeller for shaft in plant_shafts)
    shafts = _shaft_columns(path, series, names, plant, notes)
    speed = find_name(path, series.names, names.speed) if names.speed else None
    if speed is not None and not (shafts or has_propellers):
        raise UsageError(
            "--speed-column: needs a 'propeller' on each of the plant's shafts, to turn speed into power"
        )
    price = _price_column(path, series, names, plant, notes)
    renewables = _renewables_column(path, series, names, plant, notes)
    shore = _shore_column(path, series, names, plant, price)
    operation = _operation_column(path, series, names, plant)
    taken = {speed, shore, operation, price, renewables, *(n for pair in shafts for n in pair)}
    free = [n for n in series.numeric if n not in taken]

    has_propulsion = bool(shafts) or speed is not None
    hint = ""
    if plant_shafts and not has_propulsion:
        hint = ". Name each shaft's columns with --shaft-columns"
    loads = [find_name(path, series.names, name) for name in names.loads]
    loads = loads or _load_column(path, series, free, has_propulsion, hint, notes)
    if len(set(loads)) < len(loads):
        raise UsageError(f"{path}: --load-column names a column twice; name each once")

    # A load that is not called auxiliary may include propulsion, which a speed would then count twice.
    is_auxiliary = all(_AUXILIARY.search(folded(series.names[n])) for n in loads)
    if speed is None and (shafts or (has_propellers and is_auxiliary)):
        speed = _speed_column(series, free, notes)
    if plant_shafts and not shafts and speed is None:
        notes.append(
            "put all the load on the bus, with the shafts at rest (or give --shaft-columns or --speed-column)"
        )
    return Roles(loads, shafts, speed, _mode_column(path, series, names), shore, operation, price, renewables)


def listed(series: Series, columns: list[int]) -> str:
    more = f" and {len(columns) - MOST_NAMES} more" if len(columns) > MOST_NAMES else ""
    return ", ".join(repr(series.names[n]) for n in columns[:MOST_NAMES]) + more


def _speed_column(series: Series, free: list[int], notes: list[str]) -> int | None:
    found = [
        n for n in free if series.units[n] in KN_IN and not _NOT_THE_SHIP.search(folded(series.names[n]))
    ]
    if len(found) != 1:
        return None
    notes.append(f"took '{series.names[found[0]]}' as the ship's speed")
    return found[0]


def _mode_column(path: Path, series: Series, names: Names) -> int | None:
    if names.mode:
        return find_name(path, series.names, names.mode)
    return next((n for n, name in enumerate(series.names) if folded(name) == "mode"), None)


def _operation_column(path: Path, series: Series, names: Names, plant: Plant | None) -> int | None:
    if plant is None or not plant.operations:
        if names.operation:
            raise UsageError("--operation-column: the plant has no 'operations'; add them to its file")
        return None
    if names.operation:
        return find_name(path, series.names, names.operation)
    return next((n for n, name in enumerate(series.names) if folded(name) == "operation"), None)


def _price_column(
    path: Path, series: Series, names: Names, plant: Plant | None, notes: list[str]
) -> int | None:
    if plant is None or not any(able.purchase for able in plant.capabilities) or plant.lacks_fuel_prices:
        if names.price:
            raise UsageError("--price-column: the plant needs a 'shore' connection, and a price for its fuel")
        return None
    if names.price:
        return find_name(path, series.names, names.price)
    titles = {n: folded(series.names[n]) for n in series.signals}
    titles = {n: title for n, title in titles.items() if n in series.numeric or "price" in title}  # as €50
    found = [n for n, title in titles.items() if _PRICE.search(title) and not _FUEL.search(title)]
    if len(found) != 1:
        return None
    notes.append(f"took '{series.names[found[0]]}' as the price of shore power")
    return found[0]


def _renewables_column(
    path: Path, series: Series, names: Names, plant: Plant | None, notes: list[str]
) -> int | None:
    if plant is None or not plant.where(lambda able: able.is_intermittent):
        if names.renewables:
            raise UsageError("--renewables-column: the plant has no 'renewables'; add them to its file")
        return None
    if names.renewables:
        return find_name(path, series.names, names.renewables)
    free = [n for n in series.numeric if series.names[n] not in names.loads]
    found = [n for n in free if _RENEWABLE.search(folded(series.names[n]))]
    if len(found) != 1:
        notes.append("took the renewables to give nothing (or give --renewables-column)")
        return None
    notes.append(f"took '{series.names[found[0]]}' as what the renewables could give")
    return found[0]


def _shore_column(
    path: Path, series: Series, names: Names, plant: Plant | None, price: int | None
) -> int | None:
    """Unless named, it is the one column that has the shore in its name and is not a power."""
    if plant is None or not any(able.purchase for able in plant.capabilities):
        if names.shore:
            raise UsageError("--shore-column: the plant has no 'shore' connection; add one to its file")
        return None
    if names.shore:
        return find_name(path, series.names, names.shore)
    found = [
        n
        for n in series.signals
        if _SHORE.search(folded(series.names[n]))
        and n != price
        and series.units[n] not in KW_IN
        and series.names[n] not in names.loads
    ]
    found = [n for n in found if _CONNECTED.search(folded(series.names[n]))] or found
    return found[0] if len(found) == 1 else None


def _shaft_columns(
    path: Path, series: Series, names: Names, plant: Plant | None, notes: list[str]
) -> list[tuple[int, int]]:
    """Unless named, they are found by the shaft's id and their units."""
    ids = [shaft.id for shaft in plant.shafts] if plant else []
    found = {}
    for name, (power, speed) in names.shafts.items():
        if name not in ids:
            raise UsageError(f"--shaft-columns: the plant has no shaft '{name}'; {suggestion(name, ids)}")
        found[name] = find_name(path, series.names, power), find_name(path, series.names, speed)
    if names.speed and not names.shafts:
        return []
    for name in [name for name in ids if name not in found]:
        word = re.compile(rf"(?<![^\W_]){re.escape(folded(name))}(?![^\W_])")
        own = [
            n
            for n in series.numeric
            if word.search(folded(series.names[n])) and series.names[n] not in names.loads
        ]
        kw = [n for n in own if series.units[n] in KW_IN]
        rpm = [n for n in own if series.units[n] == "rpm"]
        if len(kw) == len(rpm) == 1:
            found[name] = kw[0], rpm[0]
            notes.append(f"took '{series.names[kw[0]]}' and '{series.names[rpm[0]]}' as shaft '{name}'")
    if found and (missing := [name for name in ids if name not in found]):
        raise UsageError(
            f"{path}: which columns are shaft '{missing[0]}'? Give --shaft-columns {missing[0]}=POWER,SPEED"
        )
    return [found[name] for name in ids] if found else []


def _load_column(
    path: Path, series: Series, free: list[int], may_lack: bool, hint: str, notes: list[str]
) -> list[int]:
    powers = [n for n in free if series.units[n] in KW_IN or _LOAD_NAME.search(folded(series.names[n]))]
    found = powers or [n for n in free if series.units[n] not in ("rpm", *KN_IN)]
    if not found and may_lack:
        notes.append("found no auxiliary load, and took it as zero (or give --load-column)")
        return []
    if len(found) != 1:
        shown = listed(series, found or list(range(len(series.names))))
        raise UsageError(
            f"{path}: which of {shown} is the load? Name it with --load-column; several add up{hint}"
        )
    notes.append(f"took '{series.names[found[0]]}' as the load")
    return found

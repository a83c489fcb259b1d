"""Which column of a log holds what: as the user has named them, or else by their names and units."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ems.plant.plant import Plant
from ems.schema import suggestion
from interfaces.errors import UsageError
from interfaces.files.log_files import LogFiles
from interfaces.files.table import KN_IN, KW_IN, folded

_LOAD_NAME = re.compile(r"load|power|demand")
_NOT_THE_SHIP = re.compile(r"wind|gust|current|stream|drift|tid(e|al)|wave")
_AUXILIARY = re.compile(r"aux|hotel|service")
_SHORE = re.compile(r"(?<!off)(?<!off.)shore|landstr|cold.?iron|plugged")
_CONNECTED = re.compile(r"connect|plugged|status|state|avail")
_PRICE = re.compile(r"price|tariff")
_SELLING = re.compile(r"sell|sold|(?<![a-z])sales?(?![a-z])|export|feed.?in|inject|buy.?back")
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
    logged: Mapping[str, str] = field(default_factory=dict)
    """By unit: the power that it really gave. A minus before the column's name reverses its sign."""
    fuel: Sequence[str] = ()
    """The fuel meters, which add up."""
    for_any_plant: bool = False
    """Read shore power and its price even without a plant, as the plant will only be known later."""


@dataclass
class Roles:
    """Each is a signal's place in the log."""

    loads: list[int]
    shafts: list[tuple[int, int]]
    """For each of the plant's shafts: its power, and its speed."""
    speed: int | None
    mode: int | None
    shore: int | None
    operation: int | None
    price: int | None
    renewables: int | None
    logged: dict[str, tuple[int, float]]
    """By unit: its power, and the sign to give that."""
    fuel: list[int]
    sums_units: bool
    """The log has no load of its own, so the load is what the logged units gave."""

    @property
    def powers(self) -> list[int]:
        shafts = [power for power, _ in self.shafts]
        return list(dict.fromkeys([*self.loads, *shafts, *(power for power, _ in self.logged.values())]))

    @property
    def columns(self) -> list[int]:
        shafts = [n for pair in self.shafts for n in pair]
        others = (self.speed, self.mode, self.shore, self.operation, self.price, self.renewables)
        return [n for n in (*self.powers, *shafts, *others, *self.fuel) if n is not None]


def find_roles(log: LogFiles, names: Names, plant: Plant | None, notes: list[str]) -> Roles:
    plant_shafts = plant.shafts if plant else []
    has_propellers = bool(plant_shafts) and all(shaft.propeller for shaft in plant_shafts)
    shafts = _shaft_columns(log, names, plant, notes)
    speed = log.find(names.speed) if names.speed else None
    if speed is not None and not (shafts or has_propellers):
        raise UsageError(
            "--speed-column: needs a 'propeller' on each of the plant's shafts, to turn speed into power"
        )
    logged = _logged_columns(log, names, plant, notes)
    fuel = [log.find(name) for name in names.fuel]
    if len(set(fuel)) < len(fuel):
        raise UsageError(f"{log.label}: --fuel-column names a column twice; name each once")
    if fuel and not logged:
        raise UsageError("--fuel-column: is set beside the fuel of the logged units; give --logged too")
    price = _price_column(log, names, plant, notes)
    renewables = _renewables_column(log, names, plant, notes)
    shore = _shore_column(log, names, plant, price)
    operation = _operation_column(log, names, plant)
    taken = {speed, shore, operation, price, renewables, *(n for pair in shafts for n in pair)}
    taken |= {*fuel, *(n for n, _ in logged.values())}
    free = [n for n in log.unused([n for n in taken if n is not None]) if n in log.numeric]

    has_propulsion = bool(shafts) or speed is not None
    hint = ""
    if plant_shafts and not has_propulsion:
        hint = ". Name each shaft's columns with --shaft-columns"
    loads = [log.find(name) for name in names.loads]
    sums_units = bool(logged) and not (loads or has_propulsion or _powers_among(log, free))
    if sums_units:
        notes.append("took the load to be what the logged units gave (or give --load-column)")
    elif not loads:
        loads = _load_column(log, free, has_propulsion, hint, notes)
    if len(set(loads)) < len(loads):
        raise UsageError(f"{log.label}: --load-column names a column twice; name each once")

    # A load that is not called auxiliary may include propulsion, which a speed would then count twice.
    is_auxiliary = not sums_units and all(_AUXILIARY.search(folded(log.names[n])) for n in loads)
    if speed is None and (shafts or (has_propellers and is_auxiliary)):
        speed = _speed_column(log, free, notes)
    if plant and plant_shafts and not shafts and speed is None:
        if drives := [name for name in logged if plant.capabilities[plant.index[name]].shaft]:
            raise UsageError(
                f"--logged: '{drives[0]}' turns a shaft, so give --shaft-columns or --speed-column too"
            )
        notes.append(
            "put all the load on the bus, with the shafts at rest (or give --shaft-columns or --speed-column)"
        )
    mode = _mode_column(log, names)
    return Roles(loads, shafts, speed, mode, shore, operation, price, renewables, logged, fuel, sums_units)


def listed(log: LogFiles, columns: list[int]) -> str:
    more = f" and {len(columns) - MOST_NAMES} more" if len(columns) > MOST_NAMES else ""
    return ", ".join(repr(log.names[n]) for n in columns[:MOST_NAMES]) + more


def _logged_columns(
    log: LogFiles, names: Names, plant: Plant | None, notes: list[str]
) -> dict[str, tuple[int, float]]:
    found: dict[str, tuple[int, float]] = {}
    for unit, name in names.logged.items():
        if plant and unit not in plant.index:
            raise UsageError(f"--logged: the plant has no unit '{unit}'; {suggestion(unit, plant.index)}")
        is_reversed = name.startswith("-") and name not in log.names
        n = log.find(name[1:] if is_reversed else name)
        if sharing := [other for other, (column, _) in found.items() if column == n]:
            raise UsageError(f"--logged: '{sharing[0]}' and '{unit}' have the same column; give each its own")
        found[unit] = n, -1.0 if is_reversed else 1.0
    if found and plant:
        places = plant.where(lambda able: able.starts or able.stores)
        if unlogged := [plant.units[place].id for place in places if plant.units[place].id not in found]:
            notes.append(f"took {', '.join(unlogged)} to have given nothing (or give --logged for each)")
    return found


def _speed_column(log: LogFiles, free: list[int], notes: list[str]) -> int | None:
    found = [n for n in free if log.units[n] in KN_IN and not _NOT_THE_SHIP.search(folded(log.names[n]))]
    if len(found) != 1:
        return None
    notes.append(f"took '{log.names[found[0]]}' as the ship's speed")
    return found[0]


def _mode_column(log: LogFiles, names: Names) -> int | None:
    if names.mode:
        return log.find(names.mode)
    return next((n for n, name in enumerate(log.names) if folded(name) == "mode"), None)


def _operation_column(log: LogFiles, names: Names, plant: Plant | None) -> int | None:
    if plant is None or not plant.operations:
        if names.operation:
            raise UsageError("--operation-column: the plant has no 'operations'; add them to its file")
        return None
    if names.operation:
        return log.find(names.operation)
    return next((n for n, name in enumerate(log.names) if folded(name) == "operation"), None)


def _may_plug_in(names: Names, plant: Plant | None) -> bool:
    return any(able.purchase for able in plant.capabilities) if plant else names.for_any_plant


def _price_column(log: LogFiles, names: Names, plant: Plant | None, notes: list[str]) -> int | None:
    if not _may_plug_in(names, plant) or (plant and plant.lacks_fuel_prices):
        if names.price:
            raise UsageError("--price-column: the plant needs a 'shore' connection, and a price for its fuel")
        return None
    if names.price:
        return log.find(names.price)
    titles = {n: folded(log.names[n]) for n in log.signals}
    titles = {n: title for n, title in titles.items() if n in log.numeric or "price" in title}  # as €50
    found = [n for n, title in titles.items() if _PRICE.search(title) and not _FUEL.search(title)]
    buying = [n for n in found if not _SELLING.search(titles[n])]
    if len(buying) > 1:
        raise UsageError(
            f"{log.label}: which of {listed(log, buying)} does the ship pay for shore power? "
            "Name it with --price-column"
        )
    if buying:
        notes.append(f"took '{log.names[buying[0]]}' as the price of shore power")
    if selling := [n for n in found if n not in buying]:
        notes.append(
            f"left out {listed(log, selling)}, since the ship sells no power (or give --price-column)"
        )
    return buying[0] if buying else None


def _renewables_column(log: LogFiles, names: Names, plant: Plant | None, notes: list[str]) -> int | None:
    if plant is None or not plant.where(lambda able: able.is_intermittent):
        if names.renewables:
            raise UsageError("--renewables-column: the plant has no 'renewables'; add them to its file")
        return None
    if names.renewables:
        return log.find(names.renewables)
    free = [n for n in log.numeric if log.names[n] not in names.loads]
    free = [n for n in free if log.names[n] not in names.logged.values()]
    found = [n for n in free if _RENEWABLE.search(folded(log.names[n]))]
    if len(found) != 1:
        if not any(plant.capabilities[plant.index[unit]].is_intermittent for unit in names.logged):
            notes.append("took the renewables to give nothing (or give --renewables-column)")
        return None
    notes.append(f"took '{log.names[found[0]]}' as what the renewables could give")
    return found[0]


def _shore_column(log: LogFiles, names: Names, plant: Plant | None, price: int | None) -> int | None:
    """Unless named, it is the one column that has the shore in its name and is not a power."""
    if not _may_plug_in(names, plant):
        if names.shore:
            raise UsageError("--shore-column: the plant has no 'shore' connection; add one to its file")
        return None
    if names.shore:
        return log.find(names.shore)
    found = [
        n
        for n in log.signals
        if _SHORE.search(folded(log.names[n]))
        and n != price
        and log.units[n] not in KW_IN
        and log.names[n] not in (*names.loads, *names.logged.values())
        and not _PRICE.search(folded(log.names[n]))
    ]
    found = [n for n in found if _CONNECTED.search(folded(log.names[n]))] or found
    return found[0] if len(found) == 1 else None


def _shaft_columns(
    log: LogFiles, names: Names, plant: Plant | None, notes: list[str]
) -> list[tuple[int, int]]:
    """Unless named, they are found by the shaft's id and their units."""
    ids = [shaft.id for shaft in plant.shafts] if plant else []
    found = {}
    for name, (power, speed) in names.shafts.items():
        if name not in ids:
            raise UsageError(f"--shaft-columns: the plant has no shaft '{name}'; {suggestion(name, ids)}")
        found[name] = log.find(power), log.find(speed)
    if names.speed and not names.shafts:
        return []
    for name in [name for name in ids if name not in found]:
        word = re.compile(rf"(?<![^\W_]){re.escape(folded(name))}(?![^\W_])")
        own = [
            n
            for n in log.numeric
            if word.search(folded(log.names[n]))
            and log.names[n] not in (*names.loads, *names.logged.values())
        ]
        kw = [n for n in own if log.units[n] in KW_IN]
        rpm = [n for n in own if log.units[n] == "rpm"]
        if len(kw) == len(rpm) == 1:
            found[name] = kw[0], rpm[0]
            notes.append(f"took '{log.names[kw[0]]}' and '{log.names[rpm[0]]}' as shaft '{name}'")
    if found and (missing := [name for name in ids if name not in found]):
        raise UsageError(
            f"{log.label}: which columns are shaft '{missing[0]}'? "
            f"Give --shaft-columns {missing[0]}=POWER,SPEED"
        )
    return [found[name] for name in ids] if found else []


def _powers_among(log: LogFiles, columns: list[int]) -> list[int]:
    return [n for n in columns if log.units[n] in KW_IN or _LOAD_NAME.search(folded(log.names[n]))]


def _load_column(log: LogFiles, free: list[int], may_lack: bool, hint: str, notes: list[str]) -> list[int]:
    found = _powers_among(log, free) or [n for n in free if log.units[n] not in ("rpm", *KN_IN)]
    if not found and may_lack:
        notes.append("found no auxiliary load, and took it as zero (or give --load-column)")
        return []
    if len(found) != 1:
        shown = listed(log, found or list(range(len(log.names))))
        raise UsageError(
            f"{log.label}: which of {shown} is the load? Name it with --load-column; several add up{hint}"
        )
    notes.append(f"took '{log.names[found[0]]}' as the load")
    return found

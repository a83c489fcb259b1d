"""From what was heard to a verdict on each signal: by its range, and by the other signals."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ems.jit import Floats
from ems.plant.grid import Grid
from ems.plant.plant import Plant
from ems.signals.live_limits import LIMIT_FIELDS
from ems.signals.watts import OVERLOAD, TIMES_RATING, plant_rating_kw
from interfaces.commissioning.listeners import Frame, Heard
from interfaces.mqtt.fields import choices_of, telemetry_field
from interfaces.mqtt.signal_list import Listed, Span, telemetry_of

# One signal by itself: the likely cause of values that are out of its range.


SLACK = 0.03
"""Of the range: a meter's offset, or a set that motors a little."""
TINY = 1e-9
"""No measurement is so small without being zero, but a float that is read the wrong way may be."""
WORD = 65_536

IN_WATTS = "it is in W, not kW; scale it by 0.001"
REVERSED = "its sign is reversed; scale it by -1"


class Doubt(NamedTuple):
    cause: str
    mended: list[float] | None = None
    """The values as they would be with the cause mended, if it is known."""


def out_of_range(name: str, span: Span, heard: list[Heard]) -> Doubt | None:
    field = name.rpartition(".")[2]
    slack = SLACK * (span[1] - span[0])
    stretch = OVERLOAD if "_kw" in name else 1.0
    low, high = stretch * span[0] - slack, stretch * span[1] + slack
    if field in LIMIT_FIELDS:  # either sign will do, and one above the rating does no harm
        low, high = -TIMES_RATING * span[1], TIMES_RATING * span[1]

    def fits(values: list[float]) -> bool:
        return all(low <= value <= high and not 0 < abs(value) < TINY for value in values)

    values = [one.value for one in heard]
    if fits(values):
        return None
    wild = [value for value in values if not fits([value])]
    if len(wild) < len(values) / 10:
        return Doubt(f"it read {wild[0]:.6g} now and then; is that a code for no value?")
    for cause, mended in _suspicions(name, heard, span):
        if fits(mended):
            return Doubt(cause, mended)
    return Doubt(f"it is outside {span[0]:z.6g} to {span[1]:.6g}; check its address, type and scale")


def _suspicions(name: str, heard: list[Heard], span: Span) -> Iterator[tuple[str, list[float]]]:
    """The likeliest first."""
    values = [one.value for one in heard]

    def times(factor: float) -> list[float]:
        return [factor * value for value in values]

    for cure in heard[0].otherwise:
        mended = [one.otherwise.get(cure) for one in heard]
        if None not in mended:
            yield cure, [one or 0.0 for one in mended]
    if not heard[0].otherwise and max(map(abs, values)) < WORD**2:
        for steps in (1, 10, 100, 1000):
            if all(abs(value * steps / WORD - round(value * steps / WORD)) < 1e-9 for value in values):
                yield "its words look swapped, as each value is a multiple of 65,536", times(1 / WORD)
    yield REVERSED, times(-1)
    if name.endswith(".soc"):
        yield "it is in percent, not a fraction; scale it by 0.01", times(0.01)
    if "_kw" in name and max(map(abs, values)) > TIMES_RATING * span[1]:
        yield IN_WATTS, times(1e-3)
        yield "it is in W, not kW, and its sign is reversed; scale it by -0.001", times(-1e-3)
    for factor in (10, 100, 1000, 10_000):
        yield f"it is about {factor:,} times too large; check its scale", times(1 / factor)


# Signals against each other: the balances, and each unit's charge and flags against its power.


Series = Mapping[str, Floats]
"""By field, a value for each frame. NaN where there was no good one."""

TOLERANCE = 0.05
"""Of the powers in a balance. It allows for losses too."""
FLOOR = 0.005
"""Of their ratings."""
MOST_OF_THE_TIME = 0.8
"""Meters are not read at one instant, so a balance need not close while the load moves fast."""
WORKING = 0.1
LEAST_SOC_CHANGE = 0.005

MISTAKES = {
    -1.0: REVERSED,
    1e-3: IN_WATTS,
    1e3: "it is in MW, not kW; scale it by 1000",
    0.1: "it is 10 times too large; check its scale",
    10.0: "it is 10 times too small; check its scale",
    0.01: "it is 100 times too large; check its scale",
    100.0: "it is 100 times too small; check its scale",
}
"""By the factor that mends each."""


class SignalBalance(NamedTuple):
    what: str
    load: str
    signs: dict[str, float]
    """By field: 1 for what feeds it, and -1 for what draws from it."""
    rated_kw: float


def balances(plant: Plant, series: Series) -> Iterator[SignalBalance]:
    units = {
        f"{unit.system}.{unit.group}.{unit.id}.power_kw": able
        for unit, able in zip(plant.units, plant.capabilities, strict=True)
    }
    signs = {name: -1.0 if able.converts else 1.0 for name, able in units.items() if able.on_bus}
    rated_kw = sum(units[name].rated_kw for name in signs)
    yield SignalBalance("the sources", "pms.aux_load_kw", signs, rated_kw)
    loads = {bus: f"pms.buses.{bus}.load_kw" for bus in plant.bus_ids}
    if any(load in series for load in loads.values()):
        yield SignalBalance(
            "the buses' loads", "pms.aux_load_kw", dict.fromkeys(loads.values(), 1.0), rated_kw
        )
    for bus, load in loads.items():
        if load in series:
            yield SignalBalance(
                f"the sources and ties of bus {bus}", load, _around(plant, bus, series), rated_kw
            )
    for shaft in plant.shafts:
        signs = {name: 1.0 for name, able in units.items() if able.shaft == shaft.id}
        yield SignalBalance(
            f"the drives of {shaft.id}",
            f"pcs.shafts.{shaft.id}.power_kw",
            signs,
            sum(units[name].rated_kw for name in signs),
        )


def _around(plant: Plant, bus: str, series: Series) -> dict[str, float]:
    """The signs of the meters that feed a bus. A tie that was open throughout needs no meter."""
    grid = Grid(plant)
    signs = {
        f"{unit.system}.{unit.group}.{unit.id}.power_kw": -1.0 if able.converts else 1.0
        for unit, able, place in zip(plant.units, plant.capabilities, grid.unit_buses, strict=True)
        if able.on_bus and grid.buses[place] == bus
    }
    for tie in plant.ties:
        meter = f"pms.ties.{tie.id}.power_kw"
        closed = series.get(f"pms.ties.{tie.id}.closed", np.array([float(tie.closed)]))
        if bus in tie.buses and (meter in series or (closed == 1).any()):
            signs[meter] = 1.0 if bus == tie.buses[1] else -1.0
    return signs


def disagreements(
    plant: Plant, series: Series, cures: Mapping[str, Series], notes: list[str]
) -> dict[str, str]:
    """The doubts, by field. `cures` has each that is not doubted yet, with any other ways to read it."""
    doubts = dict(_against_charge(plant, series))
    series = {name: -values if name in doubts else values for name, values in series.items()}
    open_cures = {name: one for name, one in cures.items() if name not in doubts}
    blamed = _against_balances(plant, series, open_cures, notes)
    if not blamed:  # a source's faulty meter would make a tie's look reversed
        blamed = dict(_against_direction(plant, series, notes))
    return dict(_against_power(plant, series)) | blamed | doubts


def _against_balances(
    plant: Plant, series: Series, cures: Mapping[str, Series], notes: list[str]
) -> dict[str, str]:
    """A reading that one balance bears out is not blamed for another."""
    failing = []
    borne_out: set[str] = set()
    idle: set[str] = set()
    for balance in balances(plant, series):
        if not _can_check(balance, series, notes):
            continue
        terms = _terms(balance, series)
        if _closes(balance, terms):
            borne_out |= _counting(balance, terms)
            idle |= _idle(balance, terms)
        else:
            failing.append(balance)
    if idle:
        notes.append(f"Their sign and scale cannot be told while they are idle: {', '.join(sorted(idle))}.")
    open_cures = {name: one for name, one in cures.items() if name not in borne_out}
    blamed: dict[str, str] = {}
    for balance in failing:
        if not blamed.keys() & _signs(balance):  # or else it fails for a cause that is named already
            blamed |= _likely_causes(balance, series, open_cures) or _gap(balance, series, borne_out)
    return blamed


def _signs(balance: SignalBalance) -> dict[str, float]:
    """With the load last."""
    return balance.signs | {balance.load: -1.0}


def _terms(balance: SignalBalance, series: Series) -> Floats:
    """A row for each reading with its sign, and a column for each frame in which all were good."""
    terms = np.array([sign * series[name] for name, sign in _signs(balance).items()])
    return terms[:, np.isfinite(terms).all(axis=0)]


def _can_check(balance: SignalBalance, series: Series, notes: list[str]) -> bool:
    unchecked = f"{balance.load} was not checked against {balance.what}"
    if lacking := [name for name in (balance.load, *balance.signs) if name not in series]:
        notes.append(f"{unchecked}, for lack of a good {lacking[0]}.")
        return False
    if not _terms(balance, series).size:
        notes.append(f"{unchecked}, which were never all fresh at once.")
        return False
    return True


def _allowed_kw(balance: SignalBalance, terms: Floats) -> Floats:
    return np.asarray(TOLERANCE * np.abs(terms).sum(axis=0) + FLOOR * balance.rated_kw)


def _closes(balance: SignalBalance, terms: Floats) -> bool:
    return bool(np.mean(np.abs(terms.sum(axis=0)) <= _allowed_kw(balance, terms)) >= MOST_OF_THE_TIME)


def _counting(balance: SignalBalance, terms: Floats) -> set[str]:
    """The readings that are large enough for the balance to show a mistake in them."""
    allowed_kw = _allowed_kw(balance, terms)
    return {
        name for name, row in zip(_signs(balance), terms, strict=True) if (np.abs(row) > allowed_kw).any()
    }


def _idle(balance: SignalBalance, terms: Floats) -> set[str]:
    rows = zip(_signs(balance), terms, strict=True)
    return {name for name, row in rows if np.abs(row).max() <= FLOOR * balance.rated_kw}


def _likely_causes(balance: SignalBalance, series: Series, cures: Mapping[str, Series]) -> dict[str, str]:
    """Each reading for which one usual mistake would explain the gap."""
    found: dict[str, str] = {}
    for name in _signs(balance):
        if name not in cures:
            continue
        rescaled = {cause: factor * series[name] for factor, cause in MISTAKES.items()}
        for cause, values in {**cures[name], **rescaled}.items():
            mended = _terms(balance, {**series, name: values})
            if name in _counting(balance, mended) and _closes(
                balance, mended
            ):  # or any small factor would do
                found.setdefault(name, f"{balance.what} do not add up to the load, likely because {cause}")
    if len(found) > 1:
        return {name: f"{cause}; or else {_others(found, name)} is wrong" for name, cause in found.items()}
    return found


def _gap(balance: SignalBalance, series: Series, borne_out: set[str]) -> dict[str, str]:
    """The load is doubted. If another balance bears the load out, the readings that none does are."""
    terms = _terms(balance, series)
    figures = f"they give {np.median(terms[:-1].sum(axis=0)):z,.0f} kW for {-np.median(terms[-1]):z,.0f}"
    doubted = sorted(_counting(balance, terms) - borne_out)
    if balance.load in borne_out and doubted:
        return dict.fromkeys(doubted, f"{balance.what} do not add up to {balance.load}: {figures}")
    return {balance.load: f"{balance.what} do not add up to it: {figures}"}


def _against_direction(plant: Plant, series: Series, notes: list[str]) -> Iterator[tuple[str, str]]:
    """A bus with no load meter has no balance, but it cannot send out more than it is given."""
    rated_kw = plant_rating_kw(plant)
    for bus in plant.bus_ids:
        signs = _around(plant, bus, series)
        meters = [name for name in signs if name.startswith("pms.ties.") and name in series]
        load = f"pms.buses.{bus}.load_kw"
        if not meters or load in series:
            continue
        notes.append(f"The ties of bus {bus} were in no balance there, for lack of a good {load}.")
        if not signs.keys() <= series.keys():
            continue
        given_kw = sum(sign * series[name] for name, sign in signs.items())
        allowed_kw = TOLERANCE * sum(np.abs(series[name]) for name in signs) + FLOOR * rated_kw
        if np.mean(given_kw < -allowed_kw) < MOST_OF_THE_TIME:
            continue
        for name in meters:
            if np.mean(given_kw - 2 * signs[name] * series[name] >= -allowed_kw) >= MOST_OF_THE_TIME:
                yield name, f"bus {bus} would send out more than it is given, likely because {REVERSED}"


def _others(found: Mapping[str, str], name: str) -> str:
    return " or ".join(other for other in found if other != name)


def _against_charge(plant: Plant, series: Series) -> Iterator[tuple[str, str]]:
    for unit, able in zip(plant.units, plant.capabilities, strict=True):
        name = f"{unit.system}.{unit.group}.{unit.id}"
        soc = series.get(f"{name}.soc")
        kw = series.get(f"{name}.power_kw")
        if soc is None or kw is None:
            continue
        soc = soc[np.isfinite(soc)]
        mean_kw = np.nanmean(kw)
        quarter = max(len(soc) // 4, 1)
        rise = np.median(soc[-quarter:]) - np.median(soc[:quarter])
        if abs(rise) > LEAST_SOC_CHANGE and abs(mean_kw) > WORKING * able.rated_kw and rise * mean_kw > 0:
            yield f"{name}.power_kw", f"{REVERSED}, since positive must mean that the charge falls"


def _against_power(plant: Plant, series: Series) -> Iterator[tuple[str, str]]:
    for unit, able in zip(plant.units, plant.capabilities, strict=True):
        name = f"{unit.system}.{unit.group}.{unit.id}"
        for flag in ("running", "connected", "available"):
            if f"{name}.{flag}" in series and f"{name}.power_kw" in series:
                is_working = np.abs(series[f"{name}.power_kw"]) > WORKING * able.rated_kw
                if is_working.any() and np.mean(series[f"{name}.{flag}"][is_working] == 0) > 0.5:
                    yield (
                        f"{name}.{flag}",
                        "it is false while the unit gives power; is it inverted, or another bit?",
                    )


# The verdicts


State = Literal["good", "missing", "stale", "doubtful"]


class SignalVerdict(NamedTuple):
    signal: str
    state: State
    value: Any = None
    """The last that was heard."""
    cause: str = ""
    is_optional: bool = False

    @property
    def needs_mending(self) -> bool:
        return self.state != "good" and not (self.state == "missing" and self.is_optional)


def verdicts_on(
    plant: Plant, frames: list[Frame], why_absent: Callable[[str], str], notes: list[str]
) -> list[SignalVerdict]:
    """For each signal that is wanted, mapped or heard. The frames are evenly spread over the time."""
    listed = {one.name: one for one in telemetry_of(plant)}
    names = [name for name, one in listed.items() if one.is_wanted or name in frames[-1]]
    names += [name for name in frames[-1] if name not in listed]
    verdicts = {}
    series: dict[str, Floats] = {}
    cures: dict[str, dict[str, Floats]] = {}
    for name in names:
        heard = [frame.get(name) or Heard(fault=why_absent(name)) for frame in frames]
        one = listed.get(name, Listed(name))
        verdict, values = _by_itself(plant, one, heard)
        verdicts[name] = verdict._replace(is_optional=not one.is_wanted)
        if values is not None:
            series[name] = values
        if verdict.state != "doubtful":
            others = {cure for moment in heard for cure in moment.otherwise}
            cures[name] = {
                cure: np.array([at.otherwise.get(cure, np.nan) for at in heard]) for cure in sorted(others)
            }
    for name, cause in disagreements(plant, series, cures, notes).items():
        if name not in cures:
            cause = f"{verdicts[name].cause}. Even so, {cause}"
        verdicts[name] = verdicts[name]._replace(state="doubtful", cause=cause)
    return list(verdicts.values())


def _by_itself(plant: Plant, listed: Listed, heard: list[Heard]) -> tuple[SignalVerdict, Floats | None]:
    """Also its values, mended if need be, unless they are of no use."""
    name = listed.name
    fresh = [one for one in heard if not one.fault]
    last = next((one.value for one in reversed(heard) if one.value is not None), None)
    if garbled := next((one for one in heard if one.is_garbled), None):
        return SignalVerdict(name, "doubtful", last, garbled.fault), None
    if not fresh:
        return SignalVerdict(name, "missing" if last is None else "stale", last, heard[-1].fault), None

    verdict = SignalVerdict(name, "good", last)
    since_first = heard[heard.index(fresh[0]) :]
    if faults := [one.fault for one in since_first if one.fault]:
        verdict = SignalVerdict(
            name, "stale", last, f"for {len(faults) / len(since_first):.0%} of the time: {faults[-1]}"
        )
    if isinstance(last, str):
        choices = choices_of(telemetry_field(name, plant), plant)
        if choices and last not in choices:
            verdict = SignalVerdict(name, "doubtful", last, f"expected {' or '.join(choices)}")
        return verdict, None

    values = [float(one.value) for one in fresh]
    if listed.span and (doubt := out_of_range(name, listed.span, fresh)):
        verdict = SignalVerdict(name, "doubtful", last, doubt.cause)
        if doubt.mended is None:
            return verdict, None
        values = doubt.mended
    series = np.full(len(heard), np.nan)
    series[[not one.fault for one in heard]] = values
    return verdict, series

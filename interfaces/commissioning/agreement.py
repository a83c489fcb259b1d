"""Signals against each other: the balances, and each unit's charge and flags against its power."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ems.jit import Floats
from ems.plant.plant import Plant
from interfaces.commissioning.ranges import IN_WATTS, REVERSED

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


class Balance(NamedTuple):
    what: str
    load: str
    signs: dict[str, float]
    """By field: 1 for what feeds it, and -1 for what draws from it."""
    rated_kw: float


def balances(plant: Plant) -> Iterator[Balance]:
    units = {
        f"{unit.system}.{unit.group}.{unit.id}.power_kw": able
        for unit, able in zip(plant.units, plant.capabilities, strict=True)
    }
    signs = {name: -1.0 if able.converts else 1.0 for name, able in units.items() if able.on_bus}
    yield Balance("the sources", "pms.aux_load_kw", signs, sum(units[name].rated_kw for name in signs))
    for shaft in plant.shafts:
        signs = {name: 1.0 for name, able in units.items() if able.shaft == shaft.id}
        yield Balance(
            f"the drives of {shaft.id}",
            f"pcs.shafts.{shaft.id}.power_kw",
            signs,
            sum(units[name].rated_kw for name in signs),
        )


def disagreements(
    plant: Plant, series: Series, cures: Mapping[str, Series], notes: list[str]
) -> dict[str, str]:
    """The doubts, by field. `cures` has each that is not doubted yet, with any other ways to read it."""
    doubts = dict(_against_charge(plant, series))
    series = {name: -values if name in doubts else values for name, values in series.items()}
    for balance in balances(plant):
        if lacking := [name for name in (balance.load, *balance.signs) if name not in series]:
            notes.append(
                f"{balance.load} was not checked against {balance.what}, for lack of a good {lacking[0]}."
            )
        else:
            open_cures = {name: one for name, one in cures.items() if name not in doubts}
            doubts = _against_balance(balance, series, open_cures, notes) | doubts
    return dict(_against_power(plant, series)) | doubts


def _against_balance(
    balance: Balance, series: Series, cures: Mapping[str, Series], notes: list[str]
) -> dict[str, str]:
    signs = balance.signs | {balance.load: -1.0}
    terms = np.array([sign * series[name] for name, sign in signs.items()])
    is_whole = np.isfinite(terms).all(axis=0)
    terms = terms[:, is_whole]
    if not terms.size:
        notes.append(
            f"{balance.load} was not checked against {balance.what}, which were never all fresh at once."
        )
        return {}

    def allowed_kw(terms: Floats) -> Floats:
        return np.asarray(TOLERANCE * np.abs(terms).sum(axis=0) + FLOOR * balance.rated_kw)

    def closes(terms: Floats) -> bool:
        return bool(np.mean(np.abs(terms.sum(axis=0)) <= allowed_kw(terms)) >= MOST_OF_THE_TIME)

    if closes(terms):
        idle = [
            name
            for name, row in zip(signs, terms, strict=True)
            if np.abs(row).max() <= FLOOR * balance.rated_kw
        ]
        if idle:
            notes.append(f"Their sign and scale cannot be told while they are idle: {', '.join(idle)}.")
        return {}

    found: dict[str, str] = {}
    for n, name in enumerate(signs):
        if name not in cures:
            continue
        rescaled = {cause: factor * series[name] for factor, cause in MISTAKES.items()}
        for cause, values in {**cures[name], **rescaled}.items():
            mended = terms.copy()
            mended[n] = signs[name] * values[is_whole]
            still_counts = (np.abs(mended[n]) > allowed_kw(mended)).any()  # or any small factor would do
            if still_counts and closes(mended):
                found.setdefault(name, f"{balance.what} do not add up to the load, likely because {cause}")
    if len(found) > 1:
        return {name: f"{cause}; or else {_others(found, name)} is wrong" for name, cause in found.items()}
    supplied_kw = np.median(terms[:-1].sum(axis=0))
    load_kw = -np.median(terms[-1])
    gap = f"{balance.what} do not add up to it: they give {supplied_kw:z,.0f} kW for {load_kw:z,.0f}"
    return found or {balance.load: gap}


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

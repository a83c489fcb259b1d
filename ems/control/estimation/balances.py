"""The power balances that the meters must meet: the buses' together, and each shaft's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from ems.control import tuning
from ems.control.estimation.findings import LOAD, Path, path_of
from ems.plant.capabilities import Capabilities
from ems.plant.plant import Plant
from ems.signals import UnitReading


class Term(NamedTuple):
    """A meter's part in a balance. Its reading times its sign is what it adds."""

    path: Path
    sign: float
    low_kw: float
    high_kw: float
    """What it could truly add."""
    unit: int = -1
    takes_up_errors: bool = False
    """The PMS has it make up for a load that is misread."""


@dataclass(frozen=True)
class Balance:
    terms: list[Term]
    """The load's is the last."""
    floor_kw: float
    """So small a residual means nothing."""
    may_fall_short: bool = False
    """A propeller's demand may be more than its drives are allowed to give."""

    @cached_property
    def signs(self) -> list[tuple[int, float]]:
        """Each unit, with the sign of its term."""
        return [(term.unit, term.sign) for term in self.terms[:-1]]

    def added_kw(self, readings: Sequence[UnitReading], load_kw: float) -> list[float | None] | None:
        """By term, with None for a unit that may be working and has no meter. None if no unit has one."""
        added_kw: list[float | None] = []
        is_metered = False
        for unit, sign in self.signs:
            reading = readings[unit]
            if (kw := reading.power_kw) is not None:
                added_kw.append(sign * kw)
                is_metered = True
            else:
                added_kw.append(0.0 if reading.running is False or reading.is_connected() is False else None)
        added_kw.append(-load_kw)
        return added_kw if is_metered else None

    def tolerance_kw(self, added_kw: Sequence[float]) -> float:
        return self.floor_kw + tuning.METER_TOLERANCE * sum(map(abs, added_kw))


def bus_balance(plant: Plant) -> Balance:
    """The losses of machines and cables are within the tolerance."""
    on_bus = plant.where(lambda able: able.on_bus)
    terms = [_term(plant, i, -1.0 if plant.capabilities[i].converts else 1.0) for i in on_bus]
    return _with_load(terms, LOAD)


def shaft_balance(plant: Plant, shaft: str) -> Balance:
    terms = [_term(plant, i, 1.0) for i in plant.where(lambda able: able.shaft == shaft)]
    return replace(_with_load(terms, ("pcs", "shafts", shaft, "power_kw")), may_fall_short=True)


def _term(plant: Plant, unit: int, sign: float) -> Term:
    able: Capabilities = plant.capabilities[unit]
    ends_kw = sorted([-sign * able.max_reverse_kw, sign * able.rated_kw])
    return Term(path_of(plant, unit, "power_kw"), sign, ends_kw[0], ends_kw[1], unit, able.starts)


def _with_load(terms: list[Term], path: Path) -> Balance:
    most_kw = sum(term.high_kw for term in terms)
    load = Term(path, -1.0, -most_kw, -sum(term.low_kw for term in terms))
    return Balance([*terms, load], tuning.METER_FLOOR * most_kw)

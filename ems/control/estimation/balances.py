"""The power balances of the buses and of each shaft, and which meter is wrong when one does not close."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ems.control import tuning
from ems.control.estimation.findings import LOAD, Path, path_of
from ems.frozen import Frozen
from ems.plant.capabilities import Capabilities
from ems.plant.plant import Plant
from ems.signals import UnitReading


class Term(Frozen):
    """One meter's part in a balance.

    The meter's reading times `sign` is what the term adds to the balance.
    """

    path: Path
    sign: float
    low_kw: float
    """The least that the term could truly add."""
    high_kw: float
    """The most that the term could truly add."""
    unit: int = -1
    """The unit that is metered, or -1 for the load."""
    takes_up_errors: bool = False
    """The unit follows the real load, so it leaves its setpoint when the load is misread."""


@dataclass(frozen=True)
class Balance:
    """The meters around the buses, or around one shaft, whose terms should add up to zero."""

    terms: list[Term]
    """One for each unit, and last one for the load."""
    floor_kw: float
    """A residual below this means nothing, however small the readings are."""
    may_fall_short: bool = False
    """True for a shaft, whose demand may honestly be more than its drives are allowed to give."""

    @cached_property
    def signs(self) -> list[tuple[int, float]]:
        """Each unit, with the sign of its term."""
        return [(term.unit, term.sign) for term in self.terms[:-1]]

    def added_kw(self, readings: Sequence[UnitReading], load_kw: float) -> list[float | None] | None:
        """What each term adds, with None for an unmetered unit that may be working.

        None if no unit is metered.
        """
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
    """The balance of all the buses together. Losses in machines and cables fall within its tolerance."""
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


ALIKE = 0.3
"""Two powers are alike if they differ by less than this part of the residual."""


class Verdict(Frozen):
    """Which meter is blamed for a balance that does not close, and why."""

    terms: tuple[int, ...]
    """The places of the blamed terms. There are several only if like meters share one mistake."""
    why: str
    is_sure: bool = True
    """If false, the EMS steers on the higher of the load's reading and the sources' sum."""


class Evidence(Frozen):
    """What a verdict is reached on. Each field is by term."""

    added_kw: Sequence[float]
    """What each term adds, as it is read."""
    asked_kw: Sequence[float]
    """What each term would add by the last setpoints. For the load, by what was last believed."""
    jumped_kw: Sequence[float]
    """How far each term has moved since the balance last closed, beyond what was ordered."""
    is_frozen: Sequence[bool]
    """The reading has not changed in the last few cycles."""
    is_metered: Sequence[bool]


def blame(balance: Balance, evidence: Evidence) -> Verdict | None:
    """Find the meter that is wrong, or None if a shaft is only short of power.

    The surest signs come first: a reading that is reversed, zero or frozen, then one that alone has jumped,
    and last a unit that alone is off its setpoint. If nothing else explains the residual, the load's meter is
    blamed.
    """
    added_kw = evidence.added_kw
    residual_kw = sum(added_kw)
    alike_kw = ALIKE * abs(residual_kw)
    load = len(added_kw) - 1
    possible = [k for k in range(load + 1) if evidence.is_metered[k] and could_be(balance, added_kw, k)]
    fitting = [k for k in possible if abs(added_kw[k] - residual_kw - evidence.asked_kw[k]) < alike_kw]
    if shared := _shared_mistake(evidence, -1.0, "its sign is reversed"):
        return shared
    if reversed_ := [k for k in fitting if abs(2 * added_kw[k] - residual_kw) < alike_kw]:
        return Verdict((reversed_[-1],), "its sign is reversed")
    if balance.may_fall_short and residual_kw < 0:
        is_beyond = added_kw[load] < 2 * balance.terms[load].low_kw
        return Verdict((load,), "it is more than its drives could give") if is_beyond else None
    if shared := _shared_mistake(evidence, 0.0, "it reads zero"):
        return shared
    if zero := [k for k in possible if added_kw[k] == 0 and (k in fitting or k == load)]:
        return Verdict((zero[-1],), "it reads zero")
    if frozen := [k for k in possible if evidence.is_frozen[k] and (k in fitting or k == load)]:
        return Verdict((frozen[0],), "it stands still while the others move")
    jumped = [k for k in possible if abs(evidence.jumped_kw[k] - residual_kw) < alike_kw]
    if len(jumped) == 1:
        return Verdict((jumped[0],), "it jumped, and no other meter did")
    astray = [k for k in fitting if k != load]
    working = [k for k in range(load) if evidence.asked_kw[k]]
    takers = [k for k in working if balance.terms[k].takes_up_errors] or working
    if len(astray) == 1 and takers and takers != astray and load not in jumped:
        return Verdict((astray[0],), "it does not add up with the others", is_sure=False)
    return Verdict((load,), "it does not add up with the sources", is_sure=False)


def _shared_mistake(evidence: Evidence, gain: float, why: str) -> Verdict | None:
    """A verdict on several units that all read `gain` times their setpoints, if that fits the residual."""
    added_kw, asked_kw, *_ = evidence
    units = [k for k in range(len(added_kw) - 1) if evidence.is_metered[k]]
    alike = [k for k in units if abs(added_kw[k] - gain * asked_kw[k]) < ALIKE * abs(asked_kw[k])]
    error_kw = sum(added_kw[k] - asked_kw[k] for k in alike)
    is_explained = abs(error_kw - sum(added_kw)) < ALIKE * abs(error_kw)
    return Verdict(tuple(alike), why) if len(alike) > 1 and is_explained else None


def could_be(balance: Balance, added_kw: Sequence[float], k: int) -> bool:
    """Whether term `k` alone could be wrong: the value that would close the balance is within its range."""
    term = balance.terms[k]
    slack_kw = balance.tolerance_kw(added_kw) + 0.1 * (term.high_kw - term.low_kw)
    return term.low_kw - slack_kw <= added_kw[k] - sum(added_kw) <= term.high_kw + slack_kw

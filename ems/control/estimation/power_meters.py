"""The power balances of the buses and of each shaft: whether they close, and if not, what to believe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import LOAD, Finding, Path, path_of
from ems.frozen import Frozen
from ems.plant.capabilities import Capabilities
from ems.plant.plant import Plant
from ems.signals import UnitReading

# The balances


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


# Which meter is wrong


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


# Watching a balance from cycle to cycle


Powers = tuple[float, ...]
"""By term: what each adds to the balance."""


class Sample(Frozen):
    """One cycle's readings of a balance."""

    added_kw: Powers
    asked_kw: Powers
    """What each term would add by the last setpoints. For the load, by what was last believed."""
    closes: bool
    """The readings add up, without any correction."""


class BalanceWatch(Frozen):
    """What is remembered of one power balance."""

    samples: tuple[Sample, ...] = ()
    """The last few samples, oldest first. Empty if no unit in the balance has a meter."""
    closed: Sample | None = None
    """The last sample that closed."""
    load_kw: float = 0.0
    """The load that is believed."""
    verdict: Verdict | None = None
    failed_s: float = 0.0
    """How long the balance has failed in all, under the present suspicion."""
    sound_s: float = 0.0
    """How long the balance has closed since it last failed."""
    is_doubtful: bool = False
    """No other meter bears the load out, so nothing is to be learnt from it or stopped for it."""

    @property
    def closes(self) -> bool:
        return bool(self.samples) and self.samples[-1].closes


def watch(
    setup: Setup,
    balance: Balance,
    before: BalanceWatch,
    cycle: CycleInputs,
    load_kw: float,
    last_kw: Sequence[float],
) -> tuple[BalanceWatch, list[Finding]]:
    """Check one balance against this cycle's readings. `last_kw` are the last setpoints, by unit.

    Meters are not read at the same instant, so the balance has failed only if no choice among each meter's
    last few readings closes it.
    """
    read_kw = balance.added_kw(cycle.readings, load_kw)
    if read_kw is None:
        return BalanceWatch(), []
    if cycle.passed_s > setup.valid_for_s or not before.samples:
        before = BalanceWatch(load_kw=load_kw, verdict=before.verdict, failed_s=before.failed_s)
    if before.verdict and any(_is_unread(balance.terms[k], cycle) for k in before.verdict.terms):
        before = before._replace(verdict=None, failed_s=0.0)
    asked_kw = _asked_kw(balance, read_kw, last_kw if cycle.was_in_command else (), before.load_kw)
    if None in read_kw:
        added_kw, slack_kw = _with_gaps_filled(balance, read_kw, asked_kw)
    else:
        added_kw = cast(Powers, tuple(read_kw))
        slack_kw = balance.tolerance_kw(added_kw)
    sample = Sample(added_kw, asked_kw, abs(sum(added_kw)) <= slack_kw)
    samples = (*before.samples[-setup.skew_cycles - 1 :], sample)
    closed = sample if sample.closes else before.closed
    is_steady = abs(load_kw - before.load_kw) <= slack_kw
    if sample.closes and before.closes and is_steady and before.verdict is None:
        return BalanceWatch(samples, closed, load_kw), []
    now = BalanceWatch(
        samples, closed, load_kw, before.verdict, before.failed_s, before.sound_s + cycle.passed_s
    )
    if not (sample.closes or _closes_with_skew(samples[-setup.skew_cycles - 1 :], slack_kw)):
        now = _failed(balance, now, [not _is_unread(term, cycle) for term in balance.terms], cycle.elapsed_s)
    elif now.verdict is None and _was_a_spike(samples):
        now = now._replace(verdict=Verdict((len(added_kw) - 1,), "it spikes"), failed_s=tuning.BLAME_S)
    elif now.sound_s >= (tuning.RECENT_S if now.failed_s >= tuning.BLAME_S else 0.0):
        now = now._replace(verdict=None, failed_s=0.0, sound_s=0.0)
    if now.verdict:
        return _without_the_culprit(balance, now, now.verdict)
    return _with_a_jump(setup, balance, now, before, cycle)


def _is_unread(term: Term, cycle: CycleInputs) -> bool:
    return term.unit >= 0 and cycle.readings[term.unit].power_kw is None


def _with_gaps_filled(
    balance: Balance, read_kw: Sequence[float | None], asked_kw: Powers
) -> tuple[Powers, float]:
    """Take each unmetered unit to follow its setpoint. Also gives the tolerance, widened by their ranges."""
    added_kw = tuple([asked if kw is None else kw for kw, asked in zip(read_kw, asked_kw, strict=True)])
    unmetered = [term for term, kw in zip(balance.terms, read_kw, strict=True) if kw is None]
    return added_kw, balance.tolerance_kw(added_kw) + sum(term.high_kw - term.low_kw for term in unmetered)


def _asked_kw(
    balance: Balance, read_kw: Sequence[float | None], last_kw: Sequence[float], load_kw: float
) -> Powers:
    """What each term should add. Without setpoints in force, each unit is taken to be where it should be."""
    if last_kw:
        return (*[sign * last_kw[unit] for unit, sign in balance.signs], -load_kw)
    return (*[kw or 0.0 for kw in read_kw[:-1]], -load_kw)


def _closes_with_skew(samples: Sequence[Sample], slack_kw: float) -> bool:
    by_term = list(zip(*[sample.added_kw for sample in samples], strict=True))
    return len(samples) < 2 or sum(map(min, by_term)) - slack_kw <= 0 <= sum(map(max, by_term)) + slack_kw


def _was_a_spike(samples: Sequence[Sample]) -> bool:
    """The load left and came back, and no source followed it."""
    if len(samples) < 3 or [sample.closes for sample in samples[-3:]] != [True, False, True]:
        return False
    first, spike, last = (sample.added_kw for sample in samples[-3:])
    alike_kw = ALIKE * abs(spike[-1] - first[-1])
    is_large = abs(spike[-1] - first[-1]) > sum(map(abs, first))
    return is_large and abs(last[-1] - first[-1]) < alike_kw and abs(sum(spike[:-1]) + first[-1]) < alike_kw


def _failed(balance: Balance, now: BalanceWatch, is_metered: list[bool], elapsed_s: float) -> BalanceWatch:
    """The watch after a cycle in which the balance failed.

    An earlier verdict stands while it could be true.
    """
    sample = now.samples[-1]
    verdict = now.verdict
    if verdict is None or now.failed_s < tuning.BLAME_S or not _holds(balance, verdict, sample):
        closed = now.closed or sample
        jumped_kw = [
            (kw - asked) - (then - asked_then)
            for kw, asked, then, asked_then in zip(*sample[:2], *closed[:2], strict=True)
        ]
        jumped_kw[-1] = sample.added_kw[-1] - closed.added_kw[-1]
        by_term = zip(*[one.added_kw for one in now.samples], strict=True)
        is_frozen = [len(set(readings_kw)) == 1 for readings_kw in by_term]
        found = blame(balance, Evidence(sample.added_kw, sample.asked_kw, jumped_kw, is_frozen, is_metered))
        is_kept = verdict and (verdict.is_sure or verdict.terms != (len(balance.terms) - 1,))
        verdict = verdict if is_kept and now.failed_s < tuning.BLAME_S else found
    if verdict is None:
        return now._replace(verdict=None, failed_s=0.0, sound_s=0.0)
    return now._replace(
        verdict=verdict, failed_s=now.failed_s + min(elapsed_s, tuning.BLAME_S / 2), sound_s=0.0
    )


def _holds(balance: Balance, verdict: Verdict, sample: Sample) -> bool:
    return len(verdict.terms) > 1 or could_be(balance, sample.added_kw, verdict.terms[0])


def _without_the_culprit(
    balance: Balance, now: BalanceWatch, verdict: Verdict
) -> tuple[BalanceWatch, list[Finding]]:
    """Replace the blamed reading by the value that closes the balance.

    Several blamed units are taken at their setpoints, and share equally what that leaves open.
    """
    added_kw, asked_kw, _ = now.samples[-1]
    load = len(added_kw) - 1
    why = verdict.why if now.failed_s >= tuning.BLAME_S else ""
    open_kw = sum(added_kw) + sum(asked_kw[k] - added_kw[k] for k in verdict.terms)
    findings = {}
    for k in verdict.terms:
        term = balance.terms[k]
        true_kw = min(max(asked_kw[k] - open_kw / len(verdict.terms), term.low_kw), term.high_kw)
        findings[k] = Finding(term.path, true_kw / term.sign + 0.0, why)
    if not verdict.is_sure:
        higher_kw = max(now.load_kw, sum(added_kw[:-1]))
        findings[load] = Finding(balance.terms[load].path, higher_kw, why if load in findings else "")
    load_kw = findings[load].used if load in findings else now.load_kw
    return now._replace(load_kw=load_kw), list(findings.values())


def _with_a_jump(
    setup: Setup, balance: Balance, now: BalanceWatch, before: BalanceWatch, cycle: CycleInputs
) -> tuple[BalanceWatch, list[Finding]]:
    """The load to believe while no meter is blamed.

    A jump that the sources bear out is followed at once. Any other jump is followed if it could be true,
    though with a short period it is marked as doubtful.
    """
    sample = now.samples[-1]
    load_kw = now.load_kw
    is_quick = setup.period_s < tuning.BLAME_S
    if is_quick and not (balance.may_fall_short or cycle.snapshot.pms.shed_kw):
        load_kw = _without_meter_lag(now.samples[-setup.skew_cycles - 1 :], load_kw, before.load_kw)
    has_jumped = abs(now.load_kw - before.load_kw) > abs(sum(sample.added_kw)) / 2
    if before.closes and has_jumped and not sample.closes:
        is_beyond = now.load_kw > -balance.terms[-1].low_kw * tuning.IMPOSSIBLE_LOAD
        if is_quick and not balance.may_fall_short:
            is_beyond = now.load_kw > _on_line_kw(balance, cycle) or now.load_kw <= 0 < before.load_kw
        now = now._replace(is_doubtful=is_quick or is_beyond)
        load_kw = before.load_kw if is_beyond else load_kw
    findings = [] if load_kw == now.load_kw else [Finding(balance.terms[-1].path, load_kw)]
    return now._replace(load_kw=load_kw), findings


def _without_meter_lag(samples: Sequence[Sample], read_kw: float, believed_kw: float) -> float:
    """The load, without the change that the units' own late moves could explain.

    A PMS may sum the load from the sources' meters. If those lag, the load seems to move whenever a unit is
    moved.
    """
    moves_kw = [now - then for now, then in zip(samples[-1].asked_kw[:-1], samples[0].asked_kw, strict=False)]
    raised_kw = sum([kw for kw in moves_kw if kw > 0])
    lowered_kw = raised_kw - sum(moves_kw)
    return min(max(believed_kw, read_kw - lowered_kw), read_kw + raised_kw)


def _on_line_kw(balance: Balance, cycle: CycleInputs) -> float:
    """The rating of all the units that may be on line. The load on the bus cannot be more than this."""
    readings = [(cycle.readings[term.unit], term) for term in balance.terms[:-1]]
    return math.fsum(
        term.high_kw for one, term in readings if one.running is not False and one.is_connected() is not False
    )

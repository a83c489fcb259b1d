"""Watching one power balance: whether it closes, and what to believe while it does not.

Meters are not read at the same instant. So a balance has failed only if no choice among each meter's
last few readings closes it.
"""

import math
from collections.abc import Sequence
from typing import cast

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.balances import ALIKE, Balance, Evidence, Term, Verdict, blame, could_be
from ems.control.estimation.findings import Finding
from ems.frozen import Frozen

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

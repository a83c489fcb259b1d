"""Whether any load is left to believe. One wrong reading never blinds the EMS: that takes two."""

import math

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.balances import Balance, could_be
from ems.control.estimation.power_meters import BalanceWatch
from ems.frozen import Frozen

_NO_WITNESS = "the load is not believed, and the sources' meters cannot stand in for it"
_NO_CULPRIT = "the powers do not add up, and no one meter explains that"


class LoadSight(Frozen):
    """Whether the EMS has a load to believe. Without one it is blind, and stands by."""

    why_blind: str = ""
    """Empty while there is a load to believe."""
    cycles: int = 0
    """For how many cycles in a row the readings have spoken for a change of `why_blind`."""
    is_load_dead: bool = False
    """The load's meter has read zero or less ever since the sources' meters showed that to be wrong."""

    @property
    def is_fading(self) -> bool:
        """There is no load to believe, but not yet for long enough to stand by."""
        return self.cycles > 0 and not self.why_blind


def check(
    setup: Setup, balance: Balance, before: LoadSight, watch: BalanceWatch, as_read: CycleInputs
) -> LoadSight:
    """Judge whether any load is left to believe, from the buses' `balance` and its `watch`.

    A wrong load reading blinds the EMS only if the sources' meters cannot stand in for it, or if no one meter
    explains the residual. Once blind, the EMS sees again only when the readings agree.
    """
    load_kw = as_read.snapshot.pms.aux_load_kw
    is_impossible = abs(load_kw) > tuning.IMPOSSIBLE_LOAD * -balance.terms[-1].low_kw
    is_failing = watch.verdict is not None and not watch.closes
    if not (is_impossible or is_failing or before.why_blind or before.is_load_dead):
        return LoadSight()
    read_kw = balance.added_kw(as_read.readings, load_kw)
    has_witness = read_kw is not None and _can_stand_in(balance, read_kw, as_read)
    verdict = watch.verdict if is_failing else None
    is_blamed = verdict is not None and verdict.terms == (len(balance.terms) - 1,)
    was_dead = before.is_load_dead and not (has_witness and watch.closes)
    is_dead = load_kw <= 0 and (was_dead or bool(is_blamed and verdict and verdict.is_sure))
    if before.why_blind:
        agrees = not (is_impossible or is_dead) and (read_kw is None or watch.closes)
        why = "" if agrees else before.why_blind
    elif ((is_impossible or is_dead) and not has_witness) or (
        is_blamed and read_kw and _lacks_a_taker(balance, read_kw)
    ):
        why = _NO_WITNESS
    else:
        why = _NO_CULPRIT if is_blamed and not _has_a_culprit(balance, watch) else ""
    cycles = 0 if why == before.why_blind else before.cycles + 1
    if cycles > math.ceil(tuning.BLAME_S / setup.period_s):
        return LoadSight(why, 0, is_dead)
    return LoadSight(before.why_blind, cycles, is_dead)


def _can_stand_in(balance: Balance, read_kw: list[float | None], cycle: CycleInputs) -> bool:
    """Whether the sources' meters give the load: none is impossible, and not all are dead."""
    sources = list(zip(balance.terms[:-1], read_kw, strict=False))
    for term, kw in sources:
        slack_kw = balance.floor_kw + tuning.REAL_MOVE * (term.high_kw - term.low_kw)
        if kw is not None and not term.low_kw - slack_kw <= kw <= term.high_kw + slack_kw:
            return False
    if any(read_kw[:-1]):
        return not _lacks_a_taker(balance, read_kw)
    return not any(
        kw is None or (term.takes_up_errors and cycle.readings[term.unit].running) for term, kw in sources
    )


def _lacks_a_taker(balance: Balance, read_kw: list[float | None]) -> bool:
    """Whether a set that follows the load has no meter. Its setpoint would then be mistaken for the load."""
    return any(kw is None and term.takes_up_errors for term, kw in zip(balance.terms, read_kw, strict=True))


def _has_a_culprit(balance: Balance, watch: BalanceWatch) -> bool:
    added_kw = watch.samples[-1].added_kw
    return any(could_be(balance, added_kw, k) for k in range(len(added_kw)))

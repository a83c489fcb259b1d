"""The load that is said to be shed. No meter sees it, so it can only be checked for sense."""

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import Finding
from ems.frozen import Frozen

_PATH = ("pms", "shed_kw")


class ShedReport(Frozen):
    """The last cycle's report of shed load."""

    read_kw: float = 0.0
    believed_kw: float = 0.0
    demand_kw: float = 0.0
    """The shed load that was believed, plus the load that was being served."""


def check(
    setup: Setup, before: ShedReport, cycle: CycleInputs, most_kw: float
) -> tuple[ShedReport, list[Finding]]:
    """Check the reported shed load for sense, since no meter can see it.

    Load that is shed was being served before, so a report that more than doubles the demand must be seen
    twice. `most_kw` is what the whole plant can give.
    """
    pms = cycle.snapshot.pms
    findings = []
    has_jumped = pms.shed_kw - before.read_kw > 2 * before.demand_kw - pms.aux_load_kw > 0
    if pms.shed_kw > 2 * most_kw:
        findings = [Finding(_PATH, before.believed_kw, "it is more than the plant could carry")]
    elif has_jumped and setup.period_s < tuning.BLAME_S:
        findings = [Finding(_PATH, before.believed_kw)]
    believed_kw = before.believed_kw if findings else pms.shed_kw
    return ShedReport(pms.shed_kw, believed_kw, pms.aux_load_kw + believed_kw), findings

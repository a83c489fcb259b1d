"""The ship's margins, and each island's part of them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ems.control import tuning
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast.level import Levels
from ems.control.load_forecast.margin import LoadModel, Margin, MarginLearner, Recent, Sample
from ems.dispatch.wiring import Layout
from ems.plant.network import VITAL

LOAD = "load_kw"
VITAL_LOAD = "vital_kw"
SHAFT = "shaft_kw"


def _stored_name(load: str, cycle: Cycle) -> str:
    """Each operation has margins of its own: the steps of a transit say nothing of keeping station."""
    operation = cycle.snapshot.mission.operation
    return f"{operation}/{load}" if operation else load


class Rises(NamedTuple):
    """How far an island's load, its vital part, and each of its shafts may rise within a start."""

    load_kw: float = 0.0
    vital_kw: float = 0.0
    shaft_kw: float = 0.0
    feared_kw: float = 0.0
    feared_shaft_kw: float = 0.0
    """Loads that it has lately had, and may soon have again."""


class Margins:
    """There are none where every start is over within a period."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._learner = MarginLearner(setup.takeover_s, setup.period_s, setup.plant.overload_risk)
        self._shaft_learner = MarginLearner(
            setup.takeover_s, setup.period_s, setup.plant.overload_risk, steps_only=True
        )

    def learn(
        self,
        models: Mapping[str, LoadModel],
        recent: Mapping[str, tuple[Recent, Sample]],
        cycle: Cycle,
        layout: Layout,
    ) -> dict[str, Margin]:
        if not self._setup.takeover_s:
            return {}
        loads_kw = {LOAD: sum(layout.total_kw), VITAL_LOAD: layout.total_kw[VITAL]}
        if cycle.snapshot.pcs and self._setup.clutched:
            loads_kw[SHAFT] = max([0.0, *[shaft.power_kw for shaft in cycle.snapshot.pcs.shafts.values()]])
        margins = {}
        for load, kw in loads_kw.items():
            learner = self._shaft_learner if load == SHAFT else self._learner
            name = _stored_name(load, cycle)
            before = (
                Margin(models.get(name), *recent[name])
                if name in recent
                else learner.resume(models.get(name))
            )
            margins[name] = before if cycle.is_doubtful else learner.learn(before, kw, cycle.elapsed_s)
        return margins

    def rises(self, margins: Mapping[str, Margin], cycle: Cycle, levels: Levels, share: float) -> Rises:
        """`share` is the island's part of the ship's load. The islands' loads are taken to be independent."""
        if not margins:
            return Rises()
        load = margins[_stored_name(LOAD, cycle)]
        vital = margins[_stored_name(VITAL_LOAD, cycle)]
        shaft = margins.get(_stored_name(SHAFT, cycle))
        rise_kw = self._learner.rise_kw
        load_kw = rise_kw(load, levels.load.kw / share, levels.load.climb_kw_per_s / share, tuning.HEADROOM)
        vital_kw = rise_kw(vital, levels.vital.kw / share, levels.vital.climb_kw_per_s / share, 0.0)
        rises = Rises(
            load_kw=max(load_kw * math.sqrt(share), tuning.HEADROOM * levels.load.kw),
            vital_kw=vital_kw * math.sqrt(share),
            feared_kw=share * self._learner.feared_kw(load),
        )
        if shaft is None:
            return rises
        shaft_kw = max([one.kw for one in levels.shafts])
        is_new = levels.load.watched_s < tuning.NOISE_S
        return rises._replace(
            shaft_kw=self._shaft_learner.step_kw(shaft, shaft_kw),
            feared_shaft_kw=math.inf if is_new else self._shaft_learner.feared_kw(shaft),
        )

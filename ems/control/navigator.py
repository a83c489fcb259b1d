"""A mission's voyage: how far there is to go, when to plan again, and what the plan asks for now."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ems.control.equivalence import due_s
from ems.control.memory import VoyageMemory, age_s
from ems.dispatch.wiring import read_topology
from ems.planning.plan import Brief, Plan
from ems.plant.grid import Grid
from ems.plant.propeller import PropellerLaw, along_cube
from ems.signals import Passage, Snapshot, Voyage

MOST_PERIODS, USUAL_PERIODS, SHORTEST_PERIOD_S = 48, 12, 300.0
"""The time left is cut like the forecast, or finer to make the usual number of periods."""
REPLAN_S = 900.0
"""A plan is made again after its first period or this long, and at once after a fault."""
ANSWER_S = 120.0
"""A brief that gets no plan in this time is given again."""
LEAD_S = 300.0
"""The batteries aim for where the plan has them this much later, or they would always lag it."""
LAST_S = 60.0
"""Nothing is planned this near to the deadline."""


class Course(NamedTuple):
    """What the plan asks for at this moment. Without a plan: nothing, and the zones at home."""

    switches: list[int]
    socs: dict[int, float]
    shafts_kw: list[float]


class Navigator:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._plant = grid, grid.plant
        self._laws = [PropellerLaw(shaft.propeller) for shaft in self._plant.shafts if shaft.propeller]
        self._voyage: Voyage | None = None
        self._began_s = self._due_s = self._now_s = self._asked_s = self._planned_s = -math.inf
        self._sailed_nm = 0.0
        self._mean_load_kw = 0.0
        self._damage: list[str] = []
        self._planned_damage: list[str] = []
        self._reason, self._asked, self._awaited = "", 0, False
        self._plan: Plan | None = None
        self.course = Course(grid.home, {}, [])

    def follow(self, snapshot: Snapshot, now_s: float, elapsed_s: float, time: datetime | None) -> None:
        voyage, load_kw = snapshot.mission.voyage, max(snapshot.pms.aux_load_kw + snapshot.pms.shed_kw, 0.0)
        if voyage is None and self._voyage is None:
            return
        self._snapshot, self._now_s = snapshot, now_s
        damage = self._damage_in(snapshot)
        if voyage != self._voyage:
            self._voyage, self._began_s, self._due_s = voyage, now_s, due_s(voyage, now_s, now_s, time)
            self._sailed_nm, self._mean_load_kw = 0.0, load_kw
            self._drop_plan("new voyage")
        elif damage != self._damage:
            news = [name for name in damage if name not in self._planned_damage]
            self._drop_plan(", ".join(news) or "recovery")
        if now_s > self._began_s:
            self._sailed_nm += self._speed_kn(snapshot, load_kw) * elapsed_s / 3600
        self._mean_load_kw += (load_kw - self._mean_load_kw) * -math.expm1(-elapsed_s / SHORTEST_PERIOD_S)
        self._damage, self.course = damage, self._course()

    def memory(self) -> VoyageMemory | None:
        if self._voyage is None:
            return None
        return VoyageMemory(age_s=age_s(self._began_s, self._now_s), sailed_nm=self._sailed_nm)

    def recall(self, memory: VoyageMemory, saved_s: float) -> None:
        """After `follow`, for the same voyage. The ship is taken to have kept its speed meanwhile."""
        assert self._voyage is not None
        self._began_s = saved_s - memory.age_s
        if self._voyage.in_s is not None:
            self._due_s = self._began_s + self._voyage.in_s
        away_nm = self._speed_kn(self._snapshot, self._mean_load_kw) * (self._now_s - saved_s) / 3600
        self._sailed_nm, self._reason = memory.sailed_nm + away_nm, "restart"

    def brief(self, time: datetime | None) -> Brief | None:
        left_s, since_s = self._due_s - self._now_s, self._now_s - self._asked_s
        if not (self._voyage and LAST_S <= left_s < math.inf and self._sailed_nm <= self._voyage.distance_nm):
            return None
        wait_s = ANSWER_S if self._awaited or not self._plan else min(self._plan.period_s, REPLAN_S)
        if not self._reason and since_s < wait_s:
            return None
        reason, self._reason = self._reason or "progress", ""
        self._asked, self._asked_s, self._awaited = self._asked + 1, self._now_s, True
        passage = self._passage(self._voyage, left_s)
        return Brief(state=self._snapshot, passage=passage, seq=self._asked, time=time, reason=reason)

    def adopt(self, plan: Plan) -> bool:
        if not (self._awaited and plan.seq == self._asked):
            return False
        self._plan, self._planned_s, self._awaited = plan, self._asked_s, False
        self._planned_damage = self._damage
        return True

    def _drop_plan(self, reason: str) -> None:
        self._plan, self._awaited, self._reason = None, False, reason

    def _damage_in(self, snapshot: Snapshot) -> list[str]:
        """All that a plan rests on and that changes seldom, in words."""
        plant, pms, limits = self._plant, snapshot.pms, snapshot.mission.limits
        words = [f"bus {name} faulted" for name, bus in pms.buses.items() if not bus.available]
        if (islands := len(read_topology(self._grid, pms).islands)) > 1:
            words.append(f"{islands} islands")
        for unit, reading in zip(plant.units, snapshot.readings(plant), strict=True):
            if not reading.available or unit.id in limits.barred:
                words.append(f"{unit.id} out of use")
            elif reading.max_kw is not None and (most_kw := getattr(unit, "rated_kw", 0)) > reading.max_kw:
                words.append(f"{unit.id} derated to {round(reading.max_kw / most_kw, 1):.0%}")
        heard = snapshot.bms.batteries if snapshot.bms else {}
        words += [f"no reading of {battery.id}" for battery in plant.batteries if battery.id not in heard]
        return [*words, f"min_soc {limits.min_soc:g}"] if limits.min_soc else words

    def _speed_kn(self, snapshot: Snapshot, load_kw: float) -> float:
        """As reported; or else from the shafts' speeds; or else from the load above the forecast."""
        assert self._voyage is not None
        if snapshot.pcs and snapshot.pcs.speed_kn is not None:
            return snapshot.pcs.speed_kn
        if snapshot.pcs and self._laws:
            rpms = [snapshot.pcs.shafts[shaft.id].speed_rpm for shaft in self._plant.shafts]
            paces = (math.copysign(law.kn_at_rpm(abs(r)), r) for law, r in zip(self._laws, rpms, strict=True))
            return sum(paces) / len(rpms)
        if not (curve := self._voyage.propulsion):
            return 0.0
        forecast_kw = self._forecast_kw(self._voyage, np.array([0.0, 1.0]))[0]
        return along_cube(max(load_kw - forecast_kw, 0.0), curve.power_kw, curve.speed_kn)

    def _passage(self, voyage: Voyage, left_s: float) -> Passage:
        usual = min(USUAL_PERIODS, math.ceil(left_s / SHORTEST_PERIOD_S))
        count = min(max(math.ceil(left_s / voyage.period_s - 0.01), usual), MOST_PERIODS)
        return Passage(
            distance_nm=voyage.distance_nm - self._sailed_nm,
            aux_load_kw=self._forecast_kw(voyage, np.linspace(0, left_s, count + 1)),
            period_s=left_s / count,
            max_speed_kn=voyage.max_speed_kn,
            eeoi=voyage.eeoi,
            propulsion=voyage.propulsion,
        )

    def _forecast_kw(self, voyage: Voyage, edges_s: np.ndarray) -> list[float]:
        """The mean load between these times from now."""
        loads_kw = voyage.aux_load_kw or [self._mean_load_kw]
        edges = (edges_s + self._now_s - self._began_s) / voyage.period_s
        energy = np.interp(edges, range(len(loads_kw) + 1), np.cumsum([0, *loads_kw]))
        energy += np.maximum(edges - len(loads_kw), 0) * loads_kw[-1]
        return list(np.maximum(np.diff(energy) / np.diff(edges), 0).tolist())

    def _course(self) -> Course:
        plan, grid = self._plan, self._grid
        at = (self._now_s - self._planned_s) / plan.period_s if plan else math.inf
        if not (
            plan and self._voyage and at < len(plan.periods) and self._sailed_nm <= self._voyage.distance_nm
        ):
            return Course(grid.home, {}, [])
        period, ahead = plan.periods[int(at)], min(at + LEAD_S / plan.period_s, len(plan.periods) - 1e-9)
        first = plan.periods[int(ahead) - 1].soc if ahead >= 1 else plan.first_soc
        socs = {
            self._plant.index[name]: first[name] + (soc - first[name]) * (ahead % 1)
            for name, soc in plan.periods[int(ahead)].soc.items()
        }
        switches = [grid.buses.index(bus) for bus in period.zones.values()] or grid.home
        return Course(switches, socs, list(period.shafts_kw.values()))

"""One island's part of a cycle: which of its units should run, and how those on line share its load."""

import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ems.control.commitment import Committer
from ems.control.demand import Demand
from ems.control.equivalence import Factors
from ems.control.fleet import Fleet
from ems.control.margin import Margins
from ems.control.restoration import Restoration
from ems.control.tracking import Tracker
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.islands import Part, shed_by_class
from ems.dispatch.problem import TOLERANCE_KW, Problem
from ems.dispatch.storage import Rank, Storage
from ems.jit import Records
from ems.plant.grid import Island
from ems.signals import Snapshot, UnitReading

REVIEW_S = 10.0
"""The whole search runs this often, and on any change. Between, Nelder-Mead goes on from its last answer."""


class Cycle(NamedTuple):
    """What all islands know of this cycle."""

    snapshot: Snapshot
    readings: list[UnitReading]
    now_s: float
    elapsed_s: float
    ordered: bool
    """A new mission has just come."""
    load_kw: float
    margins: Margins | None
    """The whole ship's."""
    bridging: list[int]


class IslandControl:
    def __init__(
        self,
        dispatcher: Dispatcher,
        fleet: Fleet,
        island: Island,
        period_s: float,
        before: "IslandControl | None",
    ) -> None:
        """What was learnt is taken over from the island that it comes from."""
        self._dispatcher, self._fleet, self.island = dispatcher, fleet, island
        self._own: list[bool] = island.members[: len(fleet.lives)].tolist()
        self._horizon_s = period_s + fleet.takeover_s
        self._committer = Committer(dispatcher, fleet.lives, period_s)
        self._demand: Demand = Demand(dispatcher.plant, fleet.takeover_s, before._demand if before else None)
        self.factors: Factors = (
            copy.copy(before.factors) if before else Factors(dispatcher.model, period_s, fleet.takeover_s)
        )
        self._tracker, self._storage = Tracker(dispatcher, period_s), Storage(dispatcher)
        self._restoration = Restoration(period_s)
        self._ranks: list[Rank] = []
        self._reviewed_s, self._margin_kw = -math.inf, 0.0
        self._sources: list[bool] = []
        self._reviewing = False
        self.reason = ""

    @property
    def wanted(self) -> list[bool]:
        return self._committer.wanted

    def carry_on_from(self, point: Records) -> None:
        self._tracker.carry_on_from(point)
        self._committer.target["on"][: len(self._own)] = self._mine(self._fleet.ordered_to_run)

    def take_in(
        self, measured: Problem, cycle: Cycle, planned_socs: Mapping[int, float], awaited_kw: float
    ) -> None:
        """`measured` is the island's problem for the load as it is, with every unit free."""
        self._measured, self._awaited_kw = measured, awaited_kw
        self._ranks = self._storage.ranks(measured)
        self._dispatcher.prepare(measured)
        self.factors.apply(measured, cycle.now_s, planned_socs)
        self._reviewing = self._demand.update(measured, cycle.now_s, cycle.elapsed_s)

    @property
    def can_run(self) -> list[bool]:
        return list(self._measured.states["can_run"].tolist())

    def first_sight(self, cycle: Cycle, running: list[bool | None]) -> None:
        """Take the plant as it is, and what is not known as we want it."""
        problem = self._ahead(cycle)
        problem.shafts[["demand_kw", "speed_rpm"]] = self._measured.shafts[["demand_kw", "speed_rpm"]]
        for i, runs in enumerate(running):
            problem.states["locked_on"][i] = runs is True
            problem.states["locked_off"][i] = runs is False
        self._committer.begin(problem)
        self._fleet.adopt(self.wanted)
        self._tracker.adopt(self.wanted)

    def decide(self, cycle: Cycle, moved: list[int], *, changed: bool, resuming: bool) -> None:
        """Review the commitment if that is due. `moved` are the units that came on line or went off."""
        moved, now_s = [i for i in moved if self._own[i]], cycle.now_s
        self._tracker.resume(cycle.readings, range(len(self._own)) if resuming else moved)
        for i in moved:
            self._committer.target["on"][i] = self._fleet.ordered_to_run[i]
        if caught := not self._can_carry(self._fleet.on_line):
            self._demand.accept_peak()
        due = now_s - self._reviewed_s >= REVIEW_S * (1 - 1e-9)
        self._reviewing |= changed or caught or due or cycle.ordered or bool(moved)
        if self._reviewing:
            problem, outlook, since_s = (
                self._ahead(cycle),
                self._demand.outlook(now_s),
                now_s - self._reviewed_s,
            )
            reason = self._committer.review(problem, outlook, now_s, since_s, ordered=cycle.ordered)
            self.reason, self._reviewed_s = reason or self.reason, now_s
            self._margin_kw = problem.asks["margin_kw"].item()

    def share(self, cycle: Cycle) -> Part:
        limits, drift_kw, carrying = (
            cycle.snapshot.mission.limits,
            self._demand.drift_kw,
            self._hand_over(cycle),
        )
        ceiling = bool(limits.ceilings)  # it holds for the peaks too
        problem = self._measured.locked(self._fleet.on_line)
        self._storage.hold(problem, self._ranks)
        self._keep_shed(problem, cycle.now_s)
        aimed = problem if ceiling or self._restoration.is_holding else self._demand.smoothed(problem)
        self._tracker.aim(aimed, carrying, drift_kw, whole=self._reviewing)
        outcome = self._tracker.follow(problem, drift_kw)
        if self._committer.broke_rest:
            outcome.unmet.append("min_off_s")
        return Part(problem, self._tracker.point, outcome, self._margin_kw)

    def learn(self, part: Part, rates: Records, elapsed_s: float) -> None:
        gensets = slice(len(self._dispatcher.plant.gensets))
        generated_kw, fuel = part.point["kw"][gensets].tolist(), rates["fuel_g_per_s"][gensets].tolist()
        self.factors.learn(self._demand.total_kw, sum(generated_kw), sum(fuel), elapsed_s)

    def _mine(self, on: list[bool]) -> list[bool]:
        return [running and own for running, own in zip(on, self._own, strict=False)]

    def _can_carry(self, on: list[bool]) -> bool:
        """Whether these units serve as much of the present load as the whole island could."""
        problem = self._measured.locked(on)
        self._dispatcher.prepare(problem)
        return problem.served_kw > self._measured.served_kw - 1e-3

    def _ahead(self, cycle: Cycle) -> Problem:
        """What to commit for. It counts on no more than batteries can keep up until a set has taken over."""
        measured, margins, pcs = self._measured, cycle.margins, cycle.snapshot.pcs
        if margins:  # as for independent loads
            part = math.sqrt(min(measured.asks["aux_kw"].item() / max(cycle.load_kw, 1e-9), 1.0))
            margins = Margins(margins.load_kw * part, margins.vital_kw * part)
        whole_kw = np.array([pcs.shafts[s.id].power_kw for s in self._dispatcher.plant.shafts] if pcs else [])
        shares = np.where(
            whole_kw > 0, measured.shafts["demand_kw"] / np.maximum(whole_kw, 1e-9), self.island.shafts
        )
        problem = self._demand.ahead(measured, cycle.snapshot, margins, shares)
        problem.asks["margin_kw"] = max(
            problem.asks["margin_kw"].item(), self._awaited_kw - problem.asks["aux_kw"].item()
        )
        problem.states["available"][cycle.bridging] = False
        problem.asks["period_s"] = self._horizon_s
        problem.asks["bridge_s"] += self._fleet.takeover_s
        self._storage.hold(problem, self._ranks)
        return problem

    def _hand_over(self, cycle: Cycle) -> list[bool]:
        """Make before break. Returns the units that are to carry the load; any other on line unloads."""
        wanted, on_line = self.wanted, self._mine(self._fleet.on_line)
        sources = on_line + self.can_run[len(on_line) :]
        if any(on > before for on, before in zip(sources, self._sources, strict=False)):
            self._restoration.relieve()
        self._sources = sources
        made = all(on for on, want in zip(on_line, wanted, strict=True) if want)
        if not made or on_line == wanted or not self._can_carry(wanted):
            return on_line
        self._fleet.stop(wanted, self._mine(self._tracker.unloaded), cycle.now_s)
        return wanted

    def _keep_shed(self, problem: Problem, now_s: float) -> None:
        """Leave out of a problem what is not to be restored yet."""
        self._dispatcher.prepare(problem)
        if problem.shed_kw > TOLERANCE_KW or self._restoration.is_holding:
            load_kw = problem.class_kw
            kept_kw = self._restoration.keep_shed_kw(shed_by_class(problem, problem.shed_kw), load_kw, now_s)
            if self._restoration.is_holding:
                problem.set_classes([kw - kept for kw, kept in zip(load_kw, kept_kw, strict=True)])
                self._storage.hold(problem, self._ranks)

"""Look ahead: the load to expect, the margin to keep, and the worth of stored energy."""

import math
from typing import NamedTuple

from ems.control import load_forecast
from ems.control.cycle import Cycle, Setup
from ems.control.load_forecast import LoadForecast, Margins
from ems.control.load_sharing import Sharing
from ems.control.margin import Margin, MarginLearner
from ems.control.stages.estimate import Estimate
from ems.control.stages.restrict import Bounds
from ems.control.state import IslandState, State
from ems.control.storage_value import Factors, StorageValue
from ems.control.unit_commitment import Review
from ems.dispatch.problem import Problem
from ems.dispatch.solution import Dispatch
from ems.plant.grid import Island
from ems.plant.network import VITAL


class IslandOutlook(NamedTuple):
    before: IslandState
    problem: Problem
    """For the load as it is, with stored energy priced."""
    forecast: LoadForecast
    factors: Factors
    margins: Margins | None


class Outlook(NamedTuple):
    islands: list[IslandOutlook]
    margins: dict[str, Margin]


class LookAhead:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._margin = MarginLearner(setup.takeover_s, setup.period_s, setup.plant.overload_risk)
        self.storage_value = StorageValue(setup)

    def __call__(self, state: State, estimate: Estimate, bounds: Bounds) -> Outlook:
        cycle = estimate.cycle
        layout = bounds.transfer.layout
        loads_kw = Margins(sum(layout.total_kw), layout.total_kw[VITAL])
        margins = self._learn_margins(state, cycle, loads_kw)
        islands = []
        for before, (problem, flat_out, _) in zip(
            self._regrouped(state, layout.topology.islands), bounds.islands, strict=True
        ):
            factors, priced = self.storage_value.price(
                before.factors, cycle, problem, flat_out, estimate.reference.socs
            )
            forecast = load_forecast.learn(self._setup, before.forecast, cycle, problem)
            islands.append(
                IslandOutlook(before, priced, forecast, factors, _part_of(margins, loads_kw, problem.load.kw))
            )
        return Outlook(islands, margins)

    def _learn_margins(self, state: State, cycle: Cycle, loads_kw: Margins) -> dict[str, Margin]:
        margins = {}
        for name, kw in zip(Margins._fields, loads_kw, strict=True) if self._setup.takeover_s else ():
            model = state.margins.get(name)
            before = self._margin.resume(model) if cycle.is_first else Margin(model, *state.run.margins[name])
            margins[name] = self._margin.learn(before, kw, cycle.elapsed_s)
        return margins

    def _regrouped(self, state: State, islands: tuple[Island, ...]) -> tuple[IslandState, ...]:
        """When the network changes, each island takes over what was learnt by the one that it comes from."""
        before = state.run.islands
        if [one.buses for one in before] == [island.buses for island in islands]:
            return before
        plant = self._setup.plant
        at_rest = Dispatch.at_rest(len(plant.units))
        regrouped = []
        for island in islands:
            if not before:
                regrouped.append(
                    IslandState(
                        island.buses, LoadForecast(), state.factors, Review(at_rest), Sharing(at_rest)
                    )
                )
                continue
            parent = max(before, key=lambda one: len(set(one.buses) & set(island.buses)))
            own = island.units & self._setup.starters
            ordered = frozenset(i for i in own if state.units[plant.units[i].id].is_ordered_to_run)
            forecast = LoadForecast(bursts=parent.forecast.bursts)
            review = Review(at_rest.switched(ordered, own))
            regrouped.append(IslandState(island.buses, forecast, parent.factors, review, Sharing(at_rest)))
        return tuple(regrouped)


def _part_of(margins: dict[str, Margin], loads_kw: Margins, island_kw: float) -> Margins | None:
    """An island's part of the ship's margins, as for independent loads."""
    learnt = [margin.kw(kw) for margin, kw in zip(margins.values(), loads_kw, strict=False)]
    if not learnt or learnt[0] is None or learnt[1] is None:
        return None
    part = math.sqrt(min(island_kw / max(loads_kw.load_kw, 1e-9), 1.0))
    return Margins(learnt[0] * part, learnt[1] * part)

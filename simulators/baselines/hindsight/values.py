"""Working out a voyage's values backwards, and handing them out forwards in bounded memory."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ems.jit import Flags, Floats
from simulators.baselines.hindsight.programme import work_back
from simulators.baselines.hindsight.section import Section
from simulators.baselines.hindsight.stage_cost import FORBIDDEN_G_PER_S
from simulators.baselines.hindsight.survey import Demand, Period
from simulators.baselines.hindsight.tables import Commitments, Steps

BLOCK_NUMBERS = 4_000_000
"""Values are kept for every step of one block of about this size, and for the end of each other."""


class Outlook(NamedTuple):
    """What one section needs to decide one step."""

    section: Section
    steps: Steps
    step: int
    values: Floats
    """Before each of the steps and after the last, by commitment and level."""
    left_out_g: Floats
    """What each step has left out of all its values."""
    machines_kw: Floats
    """By choice of engines, way and shaft."""

    def after_if_kept(self, may_run: Flags, for_s: float) -> Floats:
        """The values after the step, if only these commitments may run for this long from its beginning."""
        first = self.step + 1
        last = min(self.step + math.ceil(for_s / self.steps.duration_s[self.step]), len(self.left_out_g))
        if last <= first:
            return np.asarray(self.values[first])
        commitments = self.section.commitments
        forbidden_g_per_s = np.where(may_run, 0.0, FORBIDDEN_G_PER_S)
        kept = commitments._replace(standby_g_per_s=commitments.standby_g_per_s + forbidden_g_per_s)
        steps = Steps._make([column[first:last] for column in self.steps])
        values, left_out_g = _worked_back(self.section, kept, steps, self.values[last])
        return np.asarray(values[0] + left_out_g.sum() - self.left_out_g[first:last].sum())


def _worked_back(
    section: Section, commitments: Commitments, steps: Steps, end: Floats
) -> tuple[Floats, Floats]:
    values = np.empty((len(steps.duration_s) + 1, *end.shape))
    values[-1] = end
    running = np.empty((len(end) + 1, end.shape[1]))
    left_out_g = np.empty(len(steps.duration_s))
    work_back(commitments, section.reserves, section.store, steps, running, values, left_out_g)
    return values, left_out_g


class Values:
    def __init__(self, periods: list[Period], g_per_kwh: float) -> None:
        """Energy that is left at the end is worth `g_per_kwh`."""
        self._periods = periods
        self._g_per_kwh = g_per_kwh
        self._ends: dict[tuple[Demand, int], Floats] = {}
        """By demand, and the first step of a block."""
        later: dict[Section, Floats] = {}
        for period in reversed(periods):
            sections = [demand.section for demand in period.demands]
            later = {
                demand.section: self._work_back(
                    demand, self._carried_over(demand.section, sections, later), is_first=period is periods[0]
                )
                for demand in period.demands
            }

    def forwards(self) -> Iterator[tuple[Period, tuple[Outlook, ...]]]:
        for period in self._periods:
            for outlooks in zip(*map(self._outlooks, period.demands), strict=True):
                yield period, outlooks

    def _outlooks(self, demand: Demand) -> Iterator[Outlook]:
        for rows in _blocks(demand):
            steps, machines_kw, values, left_out_g = self._block(demand, rows)
            for step in range(len(machines_kw)):
                yield Outlook(demand.section, steps, step, values, left_out_g, machines_kw[step])

    def _work_back(self, demand: Demand, values: Floats, *, is_first: bool) -> Floats:
        """From the values at the end of a period to those at its start. The voyage's first are not needed."""
        for rows in reversed(_blocks(demand)):
            self._ends[demand, rows.start] = values
            if rows.start or not is_first:
                values = self._block(demand, rows)[2][0].copy()
        return values

    def _block(self, demand: Demand, rows: slice) -> tuple[Steps, Floats, Floats, Floats]:
        section = demand.section
        steps, machines_kw = demand.steps(rows, max(self._g_per_kwh, 0.0) / 3600)
        end = self._ends[demand, rows.start]
        return steps, machines_kw, *_worked_back(section, section.commitments, steps, end)

    def _carried_over(
        self, section: Section, together: list[Section], later: dict[Section, Floats]
    ) -> Floats:
        """A section's values at the end of its period, from those of the sections that follow.

        This is exact where an island keeps its batteries. Where islands part or join, their batteries are
        taken to be equally full, and the other islands to run whichever sets suit.
        """
        fullness = np.linspace(0, 1, len(section.store.firm_kw))
        values = np.zeros((len(section.choices), len(fullness)))
        others = {
            name for other in together if other is not section for group in other.groups for name in group.ids
        }
        unused_kwh = dict(section.ranges_kwh)
        for following, its_values in later.items():
            shared_kwh = sum(unused_kwh.pop(name, 0.0) for name in following.ranges_kwh)
            at = fullness if shared_kwh else np.full_like(fullness, 0.5)
            its_values = np.array([np.interp(at, np.linspace(0, 1, len(row)), row) for row in its_values])
            of_energy = its_values.min(axis=0)
            if shared_kwh:
                values += of_energy * shared_kwh / sum(following.ranges_kwh.values())
            for c, row in enumerate(values):
                start_g = following.start_g(section.running(c) | others)
                row += (its_values - of_energy + start_g[:, None]).min(axis=0)
        return values - fullness * sum(unused_kwh.values()) * self._g_per_kwh


def _blocks(demand: Demand) -> list[slice]:
    section = demand.section
    per_step = len(section.choices) * len(section.store.firm_kw) + 400 * len(section.shafts) * len(
        section.engine_choices
    )
    size = max(BLOCK_NUMBERS // per_step, 1)
    return [slice(first, first + size) for first in range(0, len(demand), size)]

"""Look ahead: log the load and, when a review is due, value stored energy and running units."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import attrgetter

from ems.control import released, tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.load_forecast import timetable
from ems.control.load_forecast.history import History, OpenTick, TickBuffer
from ems.control.load_forecast.point import LoadLevels, LoadPoint, Loads
from ems.control.load_sharing import Sharing
from ems.control.stages.estimate import Estimate
from ems.control.stages.restrict import IslandBounds, ShipBounds
from ems.control.state import IslandState, State
from ems.control.storage_value import known, peak
from ems.control.storage_value.valuer import LookAheadMemory, StorageValuer, ValuationInputs
from ems.control.unit_commitment import CommitmentDecision, CommitmentInputs
from ems.dispatch.problem import NO_UNITS, Problem, ShaftDemand
from ems.dispatch.solution import Dispatch
from ems.frozen import Frozen
from ems.plant.network import VITAL
from ems.plant.propeller import PropellerLaw

_buses_of = attrgetter("buses")


class IslandLookAhead(Frozen):
    """What the look ahead has found for one island in this cycle."""

    before: IslandState
    """The island's state from the last cycle."""
    levels: LoadLevels
    tick: OpenTick
    memory: LookAheadMemory
    review_age_s: float
    """The time since the last review. Zero if there is one in this cycle."""
    commitment_inputs: CommitmentInputs | None = None
    """What the commitment is to be chosen by. None unless a review is due."""
    shore_kw: Mapping[int, float] = {}
    """By shore connection with a demand charge: the most that it should give in this cycle."""


class ShipLookAhead(Frozen):
    """What the look ahead has found for each island, with the logs of their load."""

    islands: list[IslandLookAhead]
    histories: dict[str, History]
    has_changed: bool
    """The goals have changed, or which units can run, or which are restricted."""


class LookAhead:
    """The stage itself.

    It is a class so as to keep programmes and buffers, which are no part of the state.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._valuer = StorageValuer(setup)
        self._buffers: dict[str, TickBuffer] = defaultdict(TickBuffer)

    def __call__(self, state: State, estimate: Estimate, bounds: ShipBounds) -> ShipLookAhead:
        setup = self._setup
        cycle = estimate.cycle
        run = state.run
        has_changed = (
            bounds.can_run != run.can_run or bounds.restricted != run.restricted or bool(cycle.new_goals)
        )
        histories = state.histories
        islands = []
        for before, island in zip(self._regrouped(state, bounds), bounds.islands, strict=True):
            levels = before.levels.after(island.problem, cycle.elapsed_s)
            is_lone = setup.period_s < tuning.TICK_S and levels.load.is_lone_jump(before.levels.load)
            is_doubtful = cycle.is_doubtful or is_lone
            tick = self._read(cycle, island, before.tick, is_doubtful)
            ahead = IslandLookAhead(before, levels, tick, before.memory, cycle.aged(before.review_age_s))
            is_due = has_changed or self._is_due(cycle, bounds, island, ahead)
            ticks = tick.age_s > setup.tick_s - setup.period_s / 2 and not is_doubtful
            if is_due or ticks:
                point = _present_point(setup, cycle, island, levels)
                name = "+".join(map(setup.grid.buses.__getitem__, island.island.buses))
                history = self._history(state, name, before, point).knowing(cycle.operation)
                if ticks:
                    history = history.with_tick(setup, point, cycle.operation, tick, self._buffers[name])
                    ahead = ahead._replace(tick=OpenTick(0.0, (), tick.levers_rpm))
                if is_due:
                    ahead = self._review(estimate, island, ahead, history, point)
                histories = histories | {name: history}
            if plan := ahead.memory.peak:
                ahead = ahead._replace(shore_kw=peak.allowed_kw(setup, cycle, estimate.tariff, plan))
            islands.append(ahead)
        return ShipLookAhead(islands, histories, has_changed)

    def _read(
        self, cycle: CycleInputs, island: IslandBounds, before: OpenTick | None, is_doubtful: bool
    ) -> OpenTick:
        """Add this cycle's loads to the open tick, but leave out a jump that nothing bears out yet.

        A new island's tick is opened as already over, so that its history has a row from the first cycle.
        """
        if before and is_doubtful:
            return before._replace(age_s=before.age_s + cycle.passed_s)
        levers_rpm = (
            _levers_after(self._setup, cycle, before.levers_rpm if before else ())
            if self._setup.shafts
            else ()
        )
        loads_kw = _loads_as_read_kw(self._setup, cycle, island, levers_rpm)
        if before is None:
            return OpenTick(self._setup.tick_s, loads_kw, levers_rpm)
        return before.after(cycle.passed_s, loads_kw, levers_rpm)

    def _history(self, state: State, name: str, before: IslandState, point: LoadPoint) -> History:
        """The island's history. An island that is back after a restart or a fault goes on after a gap."""
        history = state.histories.get(name)
        if history and before.tick:
            return history
        if history and history.fits(self._setup, point):
            return history.with_gap()
        if state.histories:
            return History(self._setup.tick_s)
        return released.history_from(self._setup, state.forecasts.get(name), state.factors, point)

    def _is_due(
        self, cycle: CycleInputs, bounds: ShipBounds, island: IslandBounds, ahead: IslandLookAhead
    ) -> bool:
        """Whether to review the commitment in this cycle.

        A review is due when `review_s` has passed, a unit has come or gone, the load has jumped or outgrown
        the reserve, a heavy consumer asks for more, or the units on line cannot carry the load. While no
        other meter bears out a jump in load, the review waits. A stale plan for the shore peak always calls
        for a review, and so does the caller when the goals or the available units change.
        """
        if ahead.memory.peak and peak.is_stale(ahead.memory.peak, cycle):
            return True
        if cycle.is_doubtful and not bounds.moved and ahead.memory.values is not None:
            return False
        decision = ahead.before.decision
        is_news = ahead.levels.held_s < ahead.review_age_s
        is_news |= island.problem.reserve.heavy_kw > decision.heavy_kw
        is_news |= island.problem.load.vital_kw > decision.covered_kw > 0
        if bounds.moved or is_news or ahead.review_age_s >= self._setup.review_s - 1e-6:
            return True
        return island.is_short_with(self._setup, bounds.on_line & island.island.units)

    def _review(
        self,
        estimate: Estimate,
        island: IslandBounds,
        ahead: IslandLookAhead,
        history: History,
        point: LoadPoint,
    ) -> IslandLookAhead:
        """Bring the value function up to date, and gather all that the commitment is chosen by."""
        setup = self._setup
        cycle = estimate.cycle
        measured = island.problem
        whole_kw = estimate.problem.load.kw
        share = min(measured.load.kw / whole_kw, 1.0) if measured.load.kw * whole_kw else 1.0
        measured = measured._replace(
            reserve=measured.reserve._replace(margin_kw=cycle.terms.rules.min_margin_kw)
        )
        position = history.locate(setup, point, cycle.operation, ahead.tick.age_s)
        passed_s = cycle.passed_s if ahead.memory.values is None else ahead.review_age_s
        failed = frozenset([i for i, unit in estimate.units.items() if unit.has_failed])
        inputs = ValuationInputs(
            measured,
            island.island.units,
            failed,
            history,
            position,
            share,
            estimate.reference.socs,
            passed_s,
            estimate.tariff,
        )
        memory, value_function = self._valuer.value_storage(ahead.memory, cycle, inputs)
        crest_kw = max(measured.load.vital_kw - point.class_kw[VITAL], 0.0)
        problem = self._to_commit_for(island, point.applied_to(measured), crest_kw, memory.held_soc)
        problem = timetable.ready_for(setup, cycle, problem, history, point, share)
        if plan := memory.peak:
            steered_kw = peak.to_commit_by_kw(setup, cycle, estimate.tariff, plan, point.net_kw)
            problem = problem.with_shore_steered(steered_kw, value_function.programme.prices.best_g_per_kws)
        wander_kw = ahead.levels.load.noise_kw * (setup.period_s < tuning.TICK_S and not point.is_ashore)
        commitment_inputs = CommitmentInputs(
            problem, value_function, history, position, crest_kw, wander_kw, ahead.review_age_s
        )
        return ahead._replace(memory=memory, review_age_s=0.0, commitment_inputs=commitment_inputs)

    def _to_commit_for(
        self, island: IslandBounds, problem: Problem, crest_kw: float, held_soc: float
    ) -> Problem:
        """The problem that a commitment must meet: `problem`, which has the load's level, with margins.

        The margins make the limits hold for the load as it is read too, whose vital part is `crest_kw` above
        its level. The batteries count for no more power than they can keep up until a set has taken over.
        """
        setup = self._setup
        last_resorts = frozenset([i for i in setup.stores if problem.units[i].last_resort])
        if last_resorts:
            problem = problem.without(last_resorts)
        reserve = problem.reserve
        rise_kw = max(island.problem.load.kw, island.awaited_kw) - problem.load.kw
        noise_kw = max(reserve.vital_noise_kw - crest_kw, 0.0)
        reserve = reserve._replace(
            bridge_s=reserve.bridge_s + setup.takeover_s,
            margin_kw=max(reserve.margin_kw, rise_kw + min(reserve.margin_kw, 0.0)),
            vital_margin_kw=crest_kw + noise_kw,
            vital_noise_kw=noise_kw,
        )
        problem = problem._replace(reserve=reserve, storage=known.steered(setup, problem, held_soc))
        if island.requests:
            problem = island.requests.with_their_reserve(problem)
        return setup.battery_priority.hold(problem, island.priorities)

    def _regrouped(self, state: State, bounds: ShipBounds) -> tuple[IslandState, ...]:
        """Each island's last state.

        When the islands change, each begins afresh from the units running in it.
        """
        before = state.run.islands
        if list(map(_buses_of, before)) == list(map(_buses_of, bounds.transfer.layout.topology.islands)):
            return before
        ordered = bounds.to_run
        sharing = Sharing(Dispatch.at_rest(len(self._setup.plant.units)), NO_UNITS)
        return tuple(
            IslandState(
                island.buses,
                LoadLevels.of(problem),
                LookAheadMemory(),
                CommitmentDecision(ordered & island.units),
                sharing,
            )
            for island, problem, *_ in bounds.islands
        )


# The present operating point, from the meters


def _present_point(setup: Setup, cycle: CycleInputs, island: IslandBounds, levels: LoadLevels) -> LoadPoint:
    """The island's operating point now: its loads at their levels, each shaft at its ordered speed."""
    measured = island.problem
    load = measured.load.scaled_to(max(levels.load.kw, 1.0))  # so that the last source is never stopped
    shafts: tuple[ShaftDemand, ...] = ()
    for s, level in enumerate(levels.shafts):
        shafts += (_at_speed(setup, cycle, island, s, level.kw),)
    units = measured.units
    return LoadPoint(
        class_kw=tuple(load.class_kw),
        shafts=shafts,
        is_ashore=bool(setup.shore) and any(units[i].available and not units[i].barred for i in setup.shore),
        vital_noise_kw=setup.sees_noise * levels.vital.noise_kw,
        renewable_kw=_renewable_kw(setup, island),
    )


def _levers_after(setup: Setup, cycle: CycleInputs, before_rpm: tuple[float, ...]) -> tuple[float, ...]:
    """The speed that each shaft would have by now if it lacked no power, following its order at its rate."""
    levers_rpm = []
    for s, shaft in enumerate(setup.shafts):
        assert cycle.snapshot.pcs is not None
        reading = cycle.snapshot.pcs.shafts[shaft.id]
        rpm = abs(reading.speed_rpm)
        if before_rpm and shaft.propeller and reading.speed_setpoint_rpm is not None:
            rise_rpm = cycle.passed_s * shaft.propeller.speed_rpm[-1] / (shaft.full_ahead_s or tuning.MEAN_S)
            rpm = max(rpm, min(before_rpm[s] + rise_rpm, abs(reading.speed_setpoint_rpm)))
        levers_rpm.append(rpm)
    return tuple(levers_rpm)


def _loads_as_read_kw(
    setup: Setup, cycle: CycleInputs, island: IslandBounds, levers_rpm: Sequence[float]
) -> Loads:
    """The load in each room as it is read, with its noise.

    A shaft counts at its lever's speed, so one that is held back for want of power counts for what it would
    take. A shaft that has been ordered to slow down counts at the lower speed.
    """
    measured = island.problem
    shafts_kw = 0.0
    for s, lever_rpm in enumerate(levers_rpm):
        shafts_kw += _at_speed(setup, cycle, island, s, measured.shafts[s].demand_kw, lever_rpm).demand_kw
    return measured.load.kw - _renewable_kw(setup, island), shafts_kw, measured.load.vital_kw


def _renewable_kw(setup: Setup, island: IslandBounds) -> float:
    kw = 0.0
    for i in setup.renewables:
        kw += 0.0 if island.problem.units[i].barred else island.ranges.high_kw[i]
    return kw


def _at_speed(
    setup: Setup,
    cycle: CycleInputs,
    island: IslandBounds,
    s: int,
    level_kw: float,
    most_rpm: float = math.inf,
) -> ShaftDemand:
    """The island's part of a shaft's demand at its ordered speed, or at `most_rpm` if that is less."""
    assert cycle.snapshot.pcs is not None
    shaft = setup.shafts[s]
    reading = cycle.snapshot.pcs.shafts[shaft.id]
    measured = island.problem.shafts[s]
    ordered_rpm = reading.speed_setpoint_rpm
    actual_rpm = abs(reading.speed_rpm)
    if ordered_rpm is None or abs(ordered_rpm - reading.speed_rpm) <= tuning.LEAST_JUMP * abs(ordered_rpm):
        return ShaftDemand(level_kw, actual_rpm, planned_kw=measured.planned_kw)
    rpm = min(abs(ordered_rpm), most_rpm)
    if shaft.propeller:
        share = measured.demand_kw / reading.power_kw if reading.power_kw > 0 else island.island.shafts[s]
        kw = float(share) * PropellerLaw(shaft.propeller).kw_at_rpm(rpm)
    else:
        kw = level_kw * min(rpm / max(actual_rpm, 1e-9), 2) ** 3
    kw = max(kw, level_kw) if abs(ordered_rpm) > actual_rpm else min(kw, level_kw)
    return ShaftDemand(kw, rpm, planned_kw=measured.planned_kw)

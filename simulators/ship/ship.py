"""The ship as a whole. Each step: `meet` the conditions, report, perhaps `receive` setpoints, `advance`."""

import math

import numpy as np

from ems.control.tracking import ramp_steps_kw
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.follow import follow
from ems.dispatch.islands import Layout, Part, cut, join
from ems.dispatch.problem import Problem
from ems.dispatch.rationing import TURNS, ration
from ems.jit import Floats
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Snapshot
from simulators.ship.accounts import account
from simulators.ship.ledger import Ledger
from simulators.ship.machinery import Mover
from simulators.ship.mismatch import distort
from simulators.ship.pcs import Propulsion
from simulators.ship.protection import RECONNECT_S
from simulators.ship.section import Section, left_on_kw
from simulators.ship.sensors import Sensors
from simulators.ship.start_stop import STOP_DELAY_S
from simulators.ship.switchboard import Switchboard
from simulators.voyage import Conditions, Voyage

Telemetry = PmsTelemetry | PcsTelemetry | BmsTelemetry


class Ship:
    def __init__(self, plant: Plant, voyage: Voyage, *, peak_shaving: bool = False) -> None:
        """The ship begins under way in the voyage's first conditions, as its own PMS would run it."""
        self.plant = plant
        self.dispatcher = Dispatcher(plant)
        self._model = self.dispatcher.model
        if voyage.mismatch:
            distort(self._model, voyage.mismatch, voyage.seed)
        self.movers = [Mover(unit, voyage.step_s) for unit in plant.movers]
        self.propulsion = Propulsion(plant)
        self.socs = [battery.first_soc for battery in plant.batteries]
        self.point, self._aim = self.dispatcher.new_point(), self.dispatcher.new_point()
        self.ledger = Ledger()
        self.switchboard = Switchboard(self._model.grid)
        self.shed_kw: Floats | None = None
        """By zone and class, if there is any."""
        self.applied_seq: int | None = None
        self.outside: Telemetry | None = None
        """The latest from outside hardware in place of the PMS, PCS or BMS. The ship goes by it."""
        self._sections: list[Section] = []
        self._peak_shaving, self._blacks_out = peak_shaving, voyage.blacks_out
        self._reconnects_s: dict[int, float] = {}
        self._sensors = Sensors(voyage.sensor_noise, voyage.seed)
        self._blank = self.dispatcher.pose(Snapshot(pms=PmsTelemetry(aux_load_kw=0)))
        self._blank.states["available"][self._model.batteries] = True
        self._ramp_kw = ramp_steps_kw(plant, voyage.step_s)
        self._limits_kw = [math.inf] * len(plant.shafts)
        self._setpoints: Setpoints | None = None
        self._expires_s = -math.inf
        self._wont_start: set[str | None] = set()
        self._begin(next(iter(voyage)))

    def meet(self, conditions: Conditions) -> None:
        """Let the load, the lever and any faults take effect."""
        self.conditions = conditions
        if conditions.shafts:
            self.propulsion.go_by(conditions.shafts, conditions.speed_kn)
        self.propulsion.steer(
            conditions.speed_kn, conditions.wave_factor, self._limits_kw, conditions.duration_s
        )
        self.switchboard.meet(conditions)
        self.problem = self._pose()
        if [one.buses for one in self.layout.topology.islands] != [s.island.buses for s in self._sections]:
            self._sections = [
                Section(island, self.dispatcher, self.movers, self._sections, peak_shaving=self._peak_shaving)
                for island in self.layout.topology.islands
            ]
        self._let_movers_move()

    @property
    def layout(self) -> Layout:
        return self.switchboard.layout

    def telemetry(self) -> Snapshot:
        return self._sensors.read(self)

    def receive(self, setpoints: Setpoints, now_s: float) -> None:
        self._setpoints, self._expires_s = setpoints, now_s + setpoints.valid_for_s

    @property
    def under_ems(self) -> bool:
        return self.conditions.now_s < self._expires_s

    def advance(self) -> None:
        """Run the plant through the step."""
        orders = self._setpoints if self.under_ems else None
        if self.plant.buses and self.plant.zones:
            self.ledger.switchings += self.switchboard.switch(orders, self._live_islands())
        parts = self._cut(self.problem)
        self._start_and_stop(parts, orders)
        if orders:
            self._aim_at(orders)
        dispatch = join(self.layout, [self._run(n, part, orders) for n, part in enumerate(parts)])
        self.point, self.shed_kw = dispatch.point, dispatch.shed_kw
        if "reserve" in dispatch.outcome.unmet:
            self.ledger.short_of_reserve_s += self.conditions.duration_s
        self._drive(dispatch.problem, orders)
        self.applied_seq = orders.seq if orders else None
        account(self, dispatch.problem)

    def _begin(self, first: Conditions) -> None:
        self.propulsion.begin_at(first.speed_kn)
        self.meet(first)
        self.switchboard.switch(None, [True] * len(self._sections))
        parts, steps_kw = self._cut(self.problem), np.full_like(self._ramp_kw, math.inf)
        for _ in range(3):  # the engines settle the gensets' load, and a handover takes two turns
            run = self._own_orders(parts, 10 * STOP_DELAY_S)
            for mover, on, able in zip(self.movers, run, self.problem.states["can_run"], strict=False):
                mover.on_line = bool(on and able)
        for section, part in zip(self._sections, parts, strict=True):
            problem, point = part.locked([mover.on_line for mover in self.movers]), self.point.copy()
            self.dispatcher.prepare(problem)
            section.pms.share(problem, self._aim)
            follow(problem, self._aim, self._aim["kw"].copy(), steps_kw, point)
            self.point[section.island.members] = point[section.island.members]

    def _cut(self, problem: Problem) -> list[Problem]:
        """A prepared problem for each island."""
        if self.layout.topology.is_whole:
            return [problem]
        parts = cut(self.dispatcher, problem, self.layout)
        for part in parts:
            self.dispatcher.prepare(part)
        return parts

    def _live_islands(self) -> list[bool]:
        if len(self._sections) == 1:
            return [True]
        parts = self._cut(self.problem.locked([mover.on_line for mover in self.movers]))
        return [ration(part, self._aim, TURNS) > 1e-3 for part in parts]

    def _run(self, n: int, part: Problem, orders: Setpoints | None) -> Part:
        """Balance one island with the units that are on line."""
        section, problem = self._sections[n], part.locked([mover.on_line for mover in self.movers])
        if orders and orders.shed_kw:
            problem.set_classes(left_on_kw(self._model.grid, self.layout, n, problem, orders))
        self.dispatcher.prepare(problem)
        if self._blacks_out and section.protection.trips(problem, self.conditions.duration_s):
            self._reconnects_s |= dict.fromkeys(
                section.black_out(problem), self.conditions.now_s + RECONNECT_S
            )
        if not orders:
            section.pms.share(problem, self._aim)
        point = self.dispatcher.new_point()
        follow(problem, self._aim, self.point["kw"].copy(), self._ramp_kw, point)
        self.ledger.blackouts += section.goes_dark(problem, self.layout.class_kw(n)[VITAL])
        return Part(problem, point, self.dispatcher.assess(problem, point))

    def _pose(self) -> Problem:
        problem, conditions = self._blank.copy(), self.conditions
        states = problem.states
        states["available"][len(states) - len(self.plant.shore) :] = conditions.shore
        self._wont_start = {fault.unit for fault in conditions.faults if fault.kind == "fail_to_start"}
        for i, back_s in self._reconnects_s.items():
            states["available"][i] &= conditions.now_s >= back_s
        for fault in conditions.faults:
            if fault.unit is None:
                continue
            i = self.plant.index[fault.unit]
            if fault.kind == "trip":
                states["available"][i] = False
            elif fault.kind == "stuck" and (i >= len(self.movers) or self.movers[i].on_line):
                states["taken_kw"][i] = fault.fraction * problem.specs["rated_kw"][i]
                states["taken_rpm"][i] = problem.specs["rated_rpm"][i]
            elif fault.kind == "derate":
                states["max_kw"][i] = states["max_reverse_kw"][i] = (
                    fault.fraction * problem.specs["rated_kw"][i]
                )
        if self.outside:
            self._go_by(self.outside, problem)
        states["soc"][self._model.batteries] = self.socs
        problem.shafts["demand_kw"], problem.shafts["speed_rpm"] = (
            self.propulsion.power_kw,
            self.propulsion.rpm,
        )
        problem.asks["period_s"] = problem.asks["horizon_s"] = conditions.duration_s
        problem.set_classes(self.layout.total_kw)
        if not self.layout.topology.is_whole:
            states["available"] &= np.any([island.members for island in self.layout.topology.islands], axis=0)
        self.dispatcher.prepare(problem)
        return problem

    def _go_by(self, outside: Telemetry, problem: Problem) -> None:
        """Take the loads, states and limits of one system from outside hardware."""
        if isinstance(outside, PmsTelemetry):
            self.switchboard.go_by(outside)
            self.conditions = self.conditions._replace(aux_kw=sum(self.layout.total_kw))
            readings = {**outside.gensets, **outside.shore}
        elif isinstance(outside, PcsTelemetry):
            for s, shaft in enumerate(self.plant.shafts):
                told = outside.shafts[shaft.id]
                self.propulsion.power_kw[s], self.propulsion.rpm[s] = (
                    max(told.power_kw, 0.0),
                    told.speed_rpm,
                )
                self.propulsion.ordered_rpm[s] = told.speed_setpoint_rpm or told.speed_rpm
            readings = outside.engines | outside.machines
        else:
            for b, battery in enumerate(self.plant.batteries):
                if battery.id in outside.batteries:
                    self.socs[b] = outside.batteries[battery.id].soc
            readings = dict(outside.batteries)
        for name, reading in readings.items():
            i = self.plant.index[name]
            self.dispatcher.read(problem.states, i, reading)
            if i < len(self.movers) and reading.running is not None:
                self.movers[i].on_line = reading.running

    def _at_ordered_speed(self) -> Problem:
        problem = self.problem.copy()
        problem.shafts["speed_rpm"] = self.propulsion.ordered_rpm
        problem.shafts["demand_kw"] = self.propulsion.ordered_kw()
        return problem

    def _let_movers_move(self) -> None:
        for mover, can_run in zip(self.movers, self.problem.states["can_run"].tolist(), strict=False):
            mover.advance(self.conditions.now_s, can_run, mover.unit.id not in self._wont_start)

    def _own_orders(self, parts: list[Problem], step_s: float) -> list[bool]:
        at_speed = zip(self._sections, parts, self._cut(self._at_ordered_speed()), strict=True)
        return self._of_own(
            [s.pms.orders(part, ordered, self.conditions.now_s, step_s) for s, part, ordered in at_speed]
        )

    def _of_own(self, runs: list[list[bool]]) -> list[bool]:
        """Each island's orders count for its own units."""
        if len(runs) == 1:
            return runs[0]
        own = [section.island.members[: len(self.movers)] for section in self._sections]
        return [any(column) for column in np.logical_and(runs, own).T.tolist()]

    def _start_and_stop(self, parts: list[Problem], orders: Setpoints | None) -> None:
        now_s, step_s = self.conditions.now_s, self.conditions.duration_s
        if orders:
            run = orders.runs(self.plant)
            both = zip(self._sections, parts, strict=True)
            run = self._of_own([section.pms.standby(part, run, now_s, step_s) for section, part in both])
        else:
            for section in self._sections if self.applied_seq is not None else ():
                section.pms.start_stop.take_over()
            run = self._own_orders(parts, step_s)
            self.ledger.fallback_s += step_s
        for mover, on, available in zip(
            self.movers, run, self.problem.states["available"].tolist(), strict=False
        ):
            if mover.order(on and available, now_s):
                self.ledger.burn(mover.unit, mover.unit.start_fuel_kg)
                self.ledger.lcc += mover.unit.start_cost
        self._let_movers_move()

    def _aim_at(self, orders: Setpoints) -> None:
        gensets = self.plant.gensets
        self._aim["kw"] = orders.powers_kw(self.plant)
        self._aim["rpm"][: len(gensets)] = [orders.gensets[unit.id].speed_rpm or 0.0 for unit in gensets]
        self._aim["on"] = True

    def _drive(self, problem: Problem, orders: Setpoints | None) -> None:
        """Give the shafts what was served, and tell the PCS what they may take next."""
        if not self.plant.shafts:
            return
        self._limits_kw = problem.shafts["limit_kw"].tolist()
        for s, (shaft, served_kw) in enumerate(
            zip(self.plant.shafts, problem.shafts["served_kw"].tolist(), strict=True)
        ):
            self.propulsion.hold_to(s, served_kw)
            if orders and shaft.id in orders.shafts:
                self._limits_kw[s] = min(self._limits_kw[s], orders.shafts[shaft.id].power_limit_kw)
        self.propulsion.sail(self.conditions.duration_s)

    @property
    def load_kw(self) -> float:
        return self.conditions.aux_kw + sum(self.propulsion.power_kw) + self._logged_short_kw

    @property
    def _logged_short_kw(self) -> float:
        logged = self.conditions.shafts
        return max(sum(kw for kw, _ in logged) - sum(self.propulsion.power_kw), 0.0) if logged else 0.0

    @property
    def unserved_kw(self) -> float:
        """Shed load. A shaft that is held back counts only on a log: otherwise the ship is slower instead."""
        shed_kw = 0.0 if self.shed_kw is None else float(self.shed_kw.sum())
        shed_kw += self._logged_short_kw
        return shed_kw if shed_kw > 1e-3 else 0.0

"""The ship as a whole. Each step: `meet` the conditions, report, perhaps `receive` setpoints, `advance`."""

import math

import numpy as np

from ems.control.tracking import ramp_steps_kw
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.follow import follow
from ems.dispatch.problem import Problem
from ems.plant.plant import Plant
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints, Snapshot
from simulators.ship.ledger import Ledger
from simulators.ship.machinery import Mover
from simulators.ship.mismatch import distort
from simulators.ship.pcs import Propulsion
from simulators.ship.pms import Pms
from simulators.ship.sensors import Sensors
from simulators.ship.start_stop import STOP_DELAY_S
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
        self.shed_kw = 0.0
        self.applied_seq: int | None = None
        self.outside: Telemetry | None = None
        """The latest from outside hardware in place of the PMS, PCS or BMS. The ship goes by it."""
        self._pms = Pms(self.dispatcher, self.movers, peak_shaving=peak_shaving)
        self._sensors = Sensors(voyage.sensor_noise, voyage.seed)
        self._blank = self.dispatcher.pose(Snapshot(pms=PmsTelemetry(aux_load_kw=0)))
        self._blank.states["available"][self._model.batteries] = True
        self._ramp_kw = ramp_steps_kw(plant, voyage.step_s)
        self._limits_kw = [math.inf] * len(plant.shafts)
        self._setpoints: Setpoints | None = None
        self._expires_s = -math.inf
        self._wont_start: set[str] = set()
        self._begin(next(iter(voyage)))

    def meet(self, conditions: Conditions) -> None:
        """Let the load, the lever and any faults take effect."""
        self.conditions = conditions
        self.propulsion.steer(
            conditions.speed_kn, conditions.wave_factor, self._limits_kw, conditions.duration_s
        )
        self.problem = self._pose()
        self._let_movers_move()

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
        self._start_and_stop(orders)
        problem = self.problem.locked([mover.on_line for mover in self.movers])
        if orders:
            self.dispatcher.set_load(problem, self.conditions.aux_kw - orders.shed_kw)
        self.dispatcher.prepare(problem)
        if orders:
            self._aim_at(orders)
        else:
            self._pms.share(problem, self._aim)
        follow(problem, self._aim, self.point["kw"].copy(), self._ramp_kw, self.point)
        if "reserve" in self.dispatcher.assess(problem, self.point).unmet:
            self.ledger.short_of_reserve_s += self.conditions.duration_s
        self._drive(problem, orders)
        self.shed_kw = max(self.conditions.aux_kw - problem.asks["served_kw"].item(), 0.0)
        self.applied_seq = orders.seq if orders else None
        self._account(problem)

    def _begin(self, first: Conditions) -> None:
        self.propulsion.begin_at(first.speed_kn)
        self.meet(first)
        for _ in range(3):  # the engines settle the gensets' load, and a handover takes two turns
            run = self._pms.orders(self.problem, self._at_ordered_speed(), first.now_s, 10 * STOP_DELAY_S)
            for mover, on, able in zip(self.movers, run, self.problem.states["can_run"], strict=False):
                mover.on_line = bool(on and able)
        problem = self.problem.locked([mover.on_line for mover in self.movers])
        self.dispatcher.prepare(problem)
        self._pms.share(problem, self._aim)
        follow(problem, self._aim, self._aim["kw"].copy(), np.full_like(self._ramp_kw, math.inf), self.point)

    def _pose(self) -> Problem:
        problem, conditions = self._blank.copy(), self.conditions
        states = problem.states
        states["available"][len(states) - len(self.plant.shore) :] = conditions.shore
        self._wont_start = {fault.unit for fault in conditions.faults if fault.kind == "fail_to_start"}
        for fault in conditions.faults:
            i = self.plant.index[fault.unit]
            if fault.kind == "trip":
                states["available"][i] = False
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
        self.dispatcher.set_load(problem, self.conditions.aux_kw)
        self.dispatcher.prepare(problem)
        return problem

    def _go_by(self, outside: Telemetry, problem: Problem) -> None:
        """Take the loads, states and limits of one system from outside hardware."""
        if isinstance(outside, PmsTelemetry):
            self.conditions = self.conditions._replace(aux_kw=max(outside.aux_load_kw + outside.shed_kw, 0.0))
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

    def _start_and_stop(self, orders: Setpoints | None) -> None:
        now_s, step_s = self.conditions.now_s, self.conditions.duration_s
        if orders:
            run = orders.runs(self.plant)
            run = self._pms.standby(self.problem, run, now_s, step_s)
        else:
            if self.applied_seq is not None:
                self._pms.start_stop.take_over()
            run = self._pms.orders(self.problem, self._at_ordered_speed(), now_s, step_s)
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

    def _account(self, problem: Problem) -> None:
        ledger, model, step_s = self.ledger, self._model, self.conditions.duration_s
        hours, rates = step_s / 3600, self.dispatcher.itemise(problem, self.point)
        fuel_g_per_s, noise_db, ir, cost_per_h, cell_kw = zip(*rates.tolist(), strict=True)
        for mover, fuel in zip(self.movers, fuel_g_per_s, strict=False):
            ledger.burn(mover.unit, fuel * step_s / 1000)
            ledger.running_h += hours * mover.on_line
        ledger.lcc += sum(cost_per_h) * hours
        ledger.corrected_fuel_kg += sum(cell_kw) * hours * model.best_g_per_kwh / 1000
        for b, i in enumerate(model.batteries):
            self.socs[b] -= cell_kw[i] * hours / float(model.specs["capacity_kwh"][i])
        for shore in self.plant.shore:
            kwh = float(self.point["kw"][self.plant.index[shore.id]]) * hours
            ledger.shore_kwh += kwh
            ledger.shore_cost += kwh * shore.price_per_kwh
            ledger.co2_kg += kwh * shore.co2_kg_per_kwh
        ledger.load_kwh += self.load_kw * hours
        ledger.unserved_kwh += self.unserved_kw * hours
        ledger.distance_nm += abs(self.propulsion.speed_kn) * hours
        ledger.starts = sum(mover.starts for mover in self.movers)
        ledger.broken_dwells = sum(mover.broken_dwells for mover in self.movers)
        ledger.pass_time(step_s, max(noise_db), sum(ir))

    @property
    def load_kw(self) -> float:
        return self.conditions.aux_kw + sum(self.propulsion.power_kw)

    @property
    def unserved_kw(self) -> float:
        """Shed load. A shaft that is held back is not counted: the ship is slower instead."""
        return self.shed_kw if self.shed_kw > 1e-3 else 0.0

"""The ship's physics, checked from its written trace and its plant file alone, by plain arithmetic."""

import csv
import math

import numpy as np
import pytest
from pytest import approx

from interfaces.files.trace import traced
from simulators.closed_loop import sail
from simulators.drawn import draw_ship
from simulators.scenario import Scenario
from simulators.voyage import ScenarioVoyage
from tests.audit import KW, loss_kw, most_kw

STEPS = 100


def troubled_voyage(seed):
    """A drawn ship on a short, rough voyage: the load jumps, ties move, and a unit or a bus fails."""
    rng = np.random.default_rng(seed)
    drawn = draw_ship(seed)
    plant = drawn.plant
    step_s = float(rng.choice([1, 1, 2, 5]))
    legs = [
        {
            "duration_s": STEPS * step_s / 5,
            "aux_load_kw": drawn.design.bus_peak_kw * rng.uniform(0.05, 1.1),
            "ramp_s": 0,
            "speed_kn": rng.uniform(0, 14) * bool(plant.shafts),
            "shore": bool(plant.shore and rng.random() < 0.4),
            "ties": {tie.id: str(rng.choice(["open", "closed"])) for tie in plant.ties},
        }
        for _ in range(5)
    ]
    places = [{"unit": name} for name in plant.index] + [{"bus": bus.id} for bus in plant.buses]
    faults = [
        {
            "at_s": rng.uniform(0, STEPS * step_s),
            "duration_s": 30 * step_s,
            **places[rng.integers(len(places))],
        }
    ]
    scenario = {"format": 1, "legs": legs, "faults": faults, "load_noise": 0.03, "sensor_noise": 0.005}
    return plant, ScenarioVoyage(Scenario.model_validate(scenario), step_s)


class Trace:
    def __init__(self, path, plant, step_s):
        self.plant = plant
        self.step_s = step_s
        with path.open() as file:
            self.rows = [{k: float(v) for k, v in row.items() if k != "time"} for row in csv.DictReader(file)]

    def islands(self, row):
        """Each one's buses, the load that it serves, and its vital load."""
        if not self.plant.buses:
            propellers_kw = sum(row[f"propeller_kw:{shaft.id}"] for shaft in self.plant.shafts)
            demand_kw = row["load_kw"] - propellers_kw
            return [([None], demand_kw - row["unserved_kw"], demand_kw * self.plant.vital_fraction)]
        numbers = {bus.id: row[f"island:{bus.id}"] for bus in self.plant.buses}
        groups = [[bus for bus in numbers if numbers[bus] == n] for n in set(numbers.values()) - {0}]
        return [
            (g, *(sum(row[f"{what}:{bus}"] for bus in g) for what in ("served_kw", "vital_kw")))
            for g in groups
        ]

    def socs_before(self, battery):
        return [battery.first_soc] + [row[f"{battery.id}_soc"] for row in self.rows[:-1]]


def machine_to_bus_kw(machine, row, kw):
    losses = machine.motoring_loss if kw > 0 else machine.generating_loss
    return -kw - loss_kw(losses, machine, abs(row[f"speed_rpm:{machine.shaft}"]), kw) if kw else 0.0


def engine_to_shaft_kw(engine, row, kw=None):
    """Flat out, unless its power is given."""
    speeds = engine.envelope.speed_rpm
    rpm = np.clip(abs(row[f"speed_rpm:{engine.shaft}"]) * engine.gear_ratio, speeds[0], speeds[-1])
    assert (kw or 0) <= most_kw(engine, rpm) + KW
    kw = most_kw(engine, rpm) if kw is None else kw
    return (kw - loss_kw(engine.gearbox_loss, engine, rpm, kw)) * row[f"{engine.id}_on"]


def cell_kw(battery, kw):
    rated_kw, losses = (
        (battery.max_discharge_kw, battery.discharging_loss)
        if kw > 0
        else (battery.max_charge_kw, battery.charging_loss)
    )
    pack_kw = kw + rated_kw * sum(c * (abs(kw) / rated_kw) ** k for row in losses for k, c in enumerate(row))
    ohmic = battery.resistance
    efficiency = battery.efficiency or 1 / (1 + ohmic.r_nom * (pack_kw / ohmic.p_nom_kw) ** 2)
    return 0.0 if not kw else pack_kw / efficiency if pack_kw > 0 else pack_kw * efficiency


def arriving_kw(tie, kw):
    constant, linear, square = tie.loss[0] if tie.loss else (0, 0, 0)
    return kw - min(constant * tie.max_kw, kw / 2) - linear * kw - square * kw**2 / tie.max_kw


def from_ties_kw(plant, row, bus):
    total_kw = 0.0
    for tie in plant.ties:
        towards_kw = row[f"tie_kw:{tie.id}"] * ((bus == tie.buses[1]) - (bus == tie.buses[0]))
        total_kw += arriving_kw(tie, towards_kw) if towards_kw > 0 else towards_kw
    return total_kw


def check_balances(trace):
    plant = trace.plant
    for row in trace.rows:
        assert all(row[f"{name}_on"] or not row[f"{name}_kw"] for name in plant.index)
        served = {bus.id: row[f"served_kw:{bus.id}"] for bus in plant.buses}
        for bus, served_kw in (served or {None: trace.islands(row)[0][1]}).items():
            sources = [unit for unit in (*plant.gensets, *plant.batteries, *plant.shore) if unit.bus == bus]
            machines = [machine for machine in plant.machines if machine.bus == bus]
            supplied_kw = sum(row[f"{unit.id}_kw"] for unit in sources) + from_ties_kw(plant, row, bus)
            supplied_kw += sum(machine_to_bus_kw(one, row, row[f"{one.id}_kw"]) for one in machines)
            assert supplied_kw == approx(served_kw, abs=5 * KW)
        for shaft in plant.shafts:
            engines = [engine for engine in plant.engines if engine.shaft == shaft.id]
            driving_kw = sum(engine_to_shaft_kw(engine, row, row[f"{engine.id}_kw"]) for engine in engines)
            driving_kw += sum(row[f"{one.id}_kw"] for one in plant.machines if one.shaft == shaft.id)
            assert driving_kw == approx(row[f"propeller_kw:{shaft.id}"], abs=KW)


def check_states_of_charge(trace):
    for battery in trace.plant.batteries:
        for before, row in zip(trace.socs_before(battery), trace.rows, strict=True):
            kw = row[f"{battery.id}_kw"]
            drawn = cell_kw(battery, kw) * trace.step_s / 3600 / battery.capacity_kwh
            assert row[f"{battery.id}_soc"] == approx(before - drawn, abs=1e-5 if abs(kw) < KW else 1e-8)
            assert battery.soc_min - 1e-8 <= row[f"{battery.id}_soc"] <= battery.soc_max + 1e-8
            assert -battery.max_charge_kw - KW <= kw <= battery.max_discharge_kw + KW


def check_load_steps(trace):
    for genset in trace.plant.gensets:
        kw = [row[f"{genset.id}_kw"] for row in trace.rows]
        recovery = max(math.floor(genset.step_recovery_s / trace.step_s), 1)
        step_kw = genset.load_step * genset.rated_kw * max(trace.step_s / genset.step_recovery_s, 1)
        for n in range(1, len(kw)):
            ramped_kw = kw[n - 1] + (genset.ramp_kw_per_s or 0) * trace.step_s
            assert -KW <= kw[n] <= genset.rated_kw + KW
            assert kw[n] <= max(min(kw[max(n - recovery, 0) : n]) + step_kw, ramped_kw) + KW


def lasting_kw(battery, soc, seconds):
    kw = np.linspace(0, battery.max_discharge_kw, 2001)
    stored_kw = (soc - battery.soc_min) * battery.capacity_kwh * 3600 / seconds
    if cell_kw(battery, kw[-1]) <= stored_kw:
        return kw[-1]
    return np.interp(stored_kw, [cell_kw(battery, one) for one in kw[::20]], kw[::20])


def firm_sources(trace, n):
    """Each unit, the source that it is part of, and the most that it could give."""
    plant = trace.plant
    row = trace.rows[n]
    bridge_s = 30 + max((genset.start_time_s for genset in plant.gensets), default=0)
    firm = [(one, one.id, one.rated_kw) for one in plant.gensets] + [(s, s.id, s.max_kw) for s in plant.shore]
    firm += [(one, one.id, lasting_kw(one, trace.socs_before(one)[n], bridge_s)) for one in plant.batteries]
    for machine in plant.machines:
        engines_kw = sum(engine_to_shaft_kw(one, row) for one in plant.engines if one.shaft == machine.shaft)
        taken_kw = min(engines_kw, machine.rated_kw) * bool(row[f"speed_rpm:{machine.shaft}"])
        firm.append((machine, "shafts", max(machine_to_bus_kw(machine, row, -taken_kw), 0)))
    return firm


def reserve_left_kw(trace, n, buses, *, of_a_bus):
    """After the loss of the largest source, or of the bus with the most."""
    row = trace.rows[n]
    lost = {None: 0.0}
    for unit, source, kw in firm_sources(trace, n):
        if unit.bus in buses and row[f"{unit.id}_on"]:
            key = unit.bus if of_a_bus else source
            lost[key] = lost.get(key, 0.0) + kw
    return sum(lost.values()) - max(lost.values())


def spare_behind_tie_kw(trace, n):
    """The least that either of two tied buses has over, after the loss of the tie or of any source."""
    row = trace.rows[n]
    (tie,) = trace.plant.ties
    spare = {bus: -row[f"vital_kw:{bus}"] for bus in tie.buses}
    sources = {}
    for unit, source, kw in firm_sources(trace, n):
        if unit in trace.plant.gensets:
            kw = min(kw, row[f"{unit.id}_kw"] + unit.load_step * unit.rated_kw)
        sources.setdefault(source, dict.fromkeys(spare, 0.0))[unit.bus] += kw * row[f"{unit.id}_on"]
        spare[unit.bus] += kw * row[f"{unit.id}_on"]
    after = [sorted(spare[bus] - lost[bus] for bus in spare) for lost in sources.values()]
    return min(
        *spare.values(), *(low + arriving_kw(tie, np.clip(high, 0, tie.max_kw)) for low, high in after)
    )


def check_reserve(trace, short_s):
    """Whether a bus fault could be covered depends on the sets that could be started, which a trace lacks."""
    surely = perhaps = 0
    for n, row in enumerate(trace.rows if trace.plant.reserve != "none" else []):
        islands = trace.islands(row)
        is_tied = any(len(buses) > 1 for buses, _, _ in islands)
        spare_kw = spare_behind_tie_kw(trace, n) if is_tied else math.inf
        surely += spare_kw < -0.1 or any(
            reserve_left_kw(trace, n, buses, of_a_bus=False) < vital - 0.1 for buses, _, vital in islands
        )
        perhaps += spare_kw < 0.1 or any(
            reserve_left_kw(trace, n, buses, of_a_bus=of_a_bus) < vital + 0.1
            for buses, _, vital in islands
            for of_a_bus in {False, len(buses) > 1}
        )
    assert surely * trace.step_s <= short_s <= perhaps * trace.step_s


def sail_and_check(path, seed, controller):
    plant, voyage = troubled_voyage(seed)
    *_, ship = traced(sail(plant, voyage, controller), path, voyage.epoch)
    trace = Trace(path, plant, voyage.step_s)
    check_balances(trace)
    check_states_of_charge(trace)
    check_load_steps(trace)
    check_reserve(trace, ship.ledger.short_of_reserve_s)


@pytest.mark.parametrize("controller", ["ems", "rule", "peak-shaving", "hindsight"])
@pytest.mark.parametrize("seed", [1, 3, 6, 7, 10, 15, 19, 21, 25, 28, 39, 59])
def test_the_trace_obeys_the_plant_file(tmp_path, seed, controller):
    sail_and_check(tmp_path / "trace.csv", seed, controller)

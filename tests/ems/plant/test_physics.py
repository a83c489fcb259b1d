import numpy as np
import pytest
from pytest import approx
from scipy.interpolate import PchipInterpolator, RegularGridInterpolator

from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.solution import AsGiven, Dispatch
from ems.plant import physics
from ems.plant.model import Model
from ems.plant.objectives import FUEL, LCC, NOISE, place_of
from tests.builders import SFC, battery, genset, plant, state


def rates(unit, kw, rpm=0.0):
    return Model(plant(unit)).rates(0, rpm, kw)


def kg_per_h(unit, kw, rpm=0.0):
    return rates(unit, kw, rpm)[FUEL] * 3.6


def cell_kw(unit, bus_kw):
    return physics.battery_cell_kw(Model(plant(batteries=[unit])).specs[0], float(bus_kw))


@pytest.mark.parametrize("load", [0.25, 0.3, 0.62, 0.75, 0.9, 1.0])
def test_sfc_is_a_monotone_cubic(load):
    assert kg_per_h(genset(), 1000 * load) == approx(
        PchipInterpolator(SFC["load"], SFC["g_per_kwh"])(load) * load
    )


def test_below_its_first_point_fuel_follows_the_willans_line():
    slope = (106 - 62.5) / 250
    assert [kg_per_h(genset(), kw) for kw in (0, 100)] == approx([62.5 - 250 * slope, 62.5 - 150 * slope])


def test_beyond_its_last_point_and_with_one_point_sfc_is_constant():
    assert kg_per_h(genset(sfc={"load": [0.5, 0.8], "g_per_kwh": [220, 205]}), 1000) == approx(205)
    assert kg_per_h(genset(sfc={"load": [0.8], "g_per_kwh": [200]}), 300) == approx(60)


def test_fuel_flow_is_linear_between_its_points():
    unit = genset(fuel_flow={"power_kw": [200, 600, 1000], "kg_per_h": [50, 120, 220]})
    assert [kg_per_h(unit, kw) for kw in (200, 400, 900)] == approx([50, 85, 195])


def test_a_table_is_bilinear():
    table = {"speed_rpm": [900, 1200, 1800], "power_kw": [100, 400, 1000]}
    values = [[260, 220, 230], [280, 210, 205], [330, 240, 200]]
    expected = RegularGridInterpolator(tuple(table.values()), values)
    unit = genset(sfc_map=table | {"values": values}, rated_rpm=1800)
    for rpm, kw in np.random.default_rng(0).uniform([900, 100], [1800, 1000], (20, 2)):
        assert kg_per_h(unit, kw, rpm) == approx(expected((rpm, kw)) * kw / 1000)


def test_each_region_has_its_own_polynomial():
    low = {"speed_rpm": [900, 1800], "power_kw": [0, 500], "coefficients": [[10, 200], [5, 0, 30]]}
    high = {"speed_rpm": [900, 1800], "power_kw": [500, 1000], "coefficients": [[30, 170, 8], [0], [4]]}
    unit = genset(fuel_flow_map={"regions": [low, high]}, rated_rpm=1800)
    assert kg_per_h(unit, 400, 1500) == approx(10 + 200 * 0.4 + 1.5 * (5 + 30 * 0.4**2))
    assert kg_per_h(unit, 700, 1200) == approx(30 + 170 * 0.7 + 8 * 0.7**2 + 4 * 1.2**2)


def test_a_gensets_losses_lie_between_its_flange_and_the_bus():
    flat = {"load": [1], "g_per_kwh": [200]}
    unit = genset(sfc=flat, rectifier_loss=[0, 0.02], generator_loss=[0.01, 0, 0.03])
    assert kg_per_h(unit, 500) == approx(0.2 * (510 + 10 + 30 * 0.51**2))


def test_running_cost_rises_with_speed_and_signatures_may_be_constant():
    unit = genset(cost_per_h=20, cost_per_krpm_h=10, rated_rpm=1500, noise_db=80, ir=2)
    found = rates(unit, 500, 1500)
    assert (found[NOISE], found[place_of("ir")], found[LCC]) == approx((80, 2, 35))


def test_battery_losses_conserve_energy_in_both_directions():
    assert [cell_kw(battery(), kw) for kw in (190, 0, -200)] == approx([200, 0, -190])
    resistive = battery(efficiency=None, resistance={"r_nom": 0.1, "p_nom_kw": 500})
    unit = resistive | {"discharging_loss": [0, 0.02], "charging_loss": [0, 0.04]}
    assert cell_kw(unit, 400) == approx(408 * (1 + 0.1 * (408 / 500) ** 2))
    assert cell_kw(unit, -400) == approx(-384 / (1 + 0.1 * (384 / 500) ** 2))


def test_the_state_of_charge_falls_by_what_leaves_the_cells():
    assert [physics.soc_after(0.5, kw, 1800, 500) for kw in (100, -100)] == approx([0.4, 0.6])


def test_wear_grows_with_depth_and_rate_and_charging_does_none():
    wear = {"replacement_cost": 1e5, "cycles_to_failure": [0, 0, 2000], "rate_factor": 0.5}
    kernel = Kernel(plant(batteries=[battery(wear=wear, cost_per_h=2, efficiency=1)]))

    def cost_per_h(soc, kw):
        snapshot = state(0, soc)
        problem = ProblemBuilder(kernel.model).build(snapshot, snapshot.readings(kernel.plant))
        return kernel.solve(problem, AsGiven(Dispatch(on=[True], kw=[kw], rpm=[0.0]))).objectives[LCC]

    def by_hand(depth, c_rate):  # damage is depth^2 / 2000
        return 2 + 1e5 * 2 * depth / 2000 * c_rate * (1 + 0.5 * c_rate)

    for soc, kw in ((0.8, 250.0), (0.3, 250.0), (0.3, 500.0)):
        assert cost_per_h(soc, kw) == approx(by_hand(1 - soc, kw / 500), rel=1e-3)
    assert [cost_per_h(0.5, kw) for kw in (-250.0, 0.0)] == [2, 0]


def test_the_best_fuel_rate_is_the_best_of_any_genset():
    thrifty = genset("b", sfc={"load": [0.5, 0.8, 1], "g_per_kwh": [200, 190, 195]})
    assert Model(plant(genset(), thrifty)).best_g_per_kwh == approx(190)

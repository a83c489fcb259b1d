"""`ems fit`."""

import numpy as np
import pytest
import yaml
from pytest import approx

from ems import Plant
from ems.plant.surfaces import from_map, fuel_surface, value_at


def fuel_kg_per_h(rpm, kw):
    """A second turbocharger comes in at 1400 rpm."""
    return 0.172 * kw + 9e-6 * kw**2 + 18 * np.exp(rpm / 1500) + 25 * (rpm > 1400)


def points(seed, count, rpm=(900, 2100), kw=(250, 2450)):
    rng = np.random.default_rng(seed)
    return rng.uniform(*rpm, count), rng.uniform(*kw, count), 1 + 0.02 * rng.standard_normal(count)


@pytest.fixture
def fit(ems, tmp_path):
    def run(kind, header, columns, *flags):
        np.savetxt(
            tmp_path / "points.csv", np.column_stack(columns), delimiter=",", header=header, comments=""
        )
        status, out, err = ems("fit", kind, tmp_path / "points.csv", *flags)
        assert status == 0, err
        return yaml.safe_load(out), err

    return run


def test_a_known_fuel_map_is_recovered_from_noisy_samples_and_loads_as_a_plant(fit, tmp_path):
    rpm, kw, noise = points(0, 400)
    document, _ = fit(
        "fuel",
        "Speed (rpm),Power (kW),SFC (g/kWh)",
        (rpm, kw, 1000 * fuel_kg_per_h(rpm, kw) / kw * noise),
        "--report",
        tmp_path / "r.html",
    )
    (unit,) = Plant.model_validate(document).gensets
    rpm, kw, _ = points(1, 500)
    errors = [
        3.6 * value_at(fuel_surface(unit, 2450), *at) / fuel_kg_per_h(*at) - 1
        for at in zip(rpm, kw, strict=True)
    ]
    assert np.percentile(np.abs(errors), 95) < 0.02
    assert [region.speed_rpm[1] for region in unit.fuel_flow_map.regions] == approx([1400, 2100], abs=15)
    assert "Residual" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_fit_goes_into_a_plant_and_warns_of_what_the_points_do_not_cover(fit):
    rpm, kw, noise = points(2, 80, rpm=(1600, 2100))
    document, err = fit(
        "noise",
        "rpm,power_kw,noise_db",
        (rpm, kw, 60 + rpm / 100 + 10 * (noise - 1)),
        "--plant",
        "frigate",
        "--unit",
        "dg",
    )
    ship = Plant.model_validate(document)
    assert [value_at(from_map(unit.noise_db), 1800, 1000) for unit in ship.gensets] == approx(
        [78] * 4, abs=0.3
    )
    assert "no point lies near" in err
    assert "and 900 to" in err


def test_losses_come_from_efficiencies_and_cycles_from_depths(fit):
    load = np.linspace(0.1, 1, 8)
    efficiency = 100 * load / (load + 0.01 + 0.005 * load + 0.02 * load**2)
    loss = fit("loss", "Load (%),Efficiency (%)", (100 * load, efficiency), "--rated-kw", 500)[0][
        "generator_loss"
    ]
    assert loss == approx([0.01, 0.005, 0.02], abs=5e-4)
    cycles = fit("cycles", "DoD (%),Cycles", (100 * load, 4000 * load**-1.4))[0]["cycles_to_failure"]
    assert np.polynomial.polynomial.polyval(1 / load, cycles) == approx(4000 * load**-1.4, rel=0.02)


@pytest.mark.parametrize(
    ("header", "per_l"),
    [
        ("fuel (l/h)", 1),
        ("fuel_l_per_h", 1),
        ("Litres/hour", 1),
        ("Fuel rate [L/min]", 1 / 60),
        ("Fuel lph", 1),
    ],
)
def test_litres_with_a_density_give_the_same_curve_as_kilograms(fit, tmp_path, header, per_l):
    kw = np.linspace(100, 1000, 10)
    kg_per_h = 15 + 0.17 * kw + 2e-5 * kw**2
    by_mass, _ = fit("fuel", "power_kw,fuel (kg/h)", (kw, kg_per_h))
    flags = ("--density-kg-per-l", 0.85, "--report", tmp_path / "r.html")
    by_volume, _ = fit("fuel", f"power_kw,{header}", (kw, per_l * kg_per_h / 0.85), *flags)
    assert by_volume == by_mass
    assert "specific consumption" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("power_kw,fuel (l/h)\n1,2\n2,3\n3,4\n", "--density-kg-per-l"),
        ("Load (%),sfc\n25,250\n50,220\n75,210\n", "give --rated-kw"),
        ("power_kw,a,b\n1,2,3\n2,3,4\n3,4,5\n", "--value-column"),
        ("power_kw,sfc\n100,250\n200,220\n", "three different values"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_the_cause(ems, tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    status, out, err = ems("fit", "fuel", tmp_path / "t.csv")
    assert (status, out, cause in err) == (2, "", True)

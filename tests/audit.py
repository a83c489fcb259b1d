"""Checks setpoints against the plant file by plain arithmetic, sharing no code with the kernel."""

import numpy as np
from pytest import approx

KW = 2e-3


def loss_kw(rows, unit, rpm, kw):
    speed = rpm / unit.nominal_rpm if unit.nominal_rpm else 1
    terms = (
        c * speed**j * (abs(kw) / unit.rated_kw) ** k for j, row in enumerate(rows) for k, c in enumerate(row)
    )
    return unit.rated_kw * sum(terms)


def most_kw(unit, rpm):
    envelope = unit.envelope
    return min(unit.rated_kw, np.interp(rpm, envelope.speed_rpm, envelope.max_kw) if envelope else np.inf)


def audit(plant, snapshot, setpoints, *, ramping=False):
    """Both balances and every limit hold, or the limit is reported."""
    bus_kw = sum(
        unit.power_kw
        for group in (setpoints.gensets, setpoints.batteries, setpoints.shore)
        for unit in group.values()
    )
    bus_kw += sum(_audit_shaft(plant, snapshot, setpoints, shaft.id) for shaft in plant.shafts)
    assert bus_kw + setpoints.shed_kw == approx(
        max(snapshot.pms.aux_load_kw + snapshot.pms.shed_kw, 0), abs=KW
    )
    readings = dict(zip(plant.index, snapshot.readings(plant), strict=True))
    for unit in plant.movers:
        order = (setpoints.gensets | setpoints.engines)[unit.id]
        assert order.power_kw >= 0
        assert order.run or order.power_kw == 0
        assert readings[unit.id].available or not order.run
        if order.run and not ramping and "min_kw" not in setpoints.unmet and unit in plant.gensets:
            assert order.power_kw >= unit.least_kw - KW
    for unit in plant.gensets:
        order = setpoints.gensets[unit.id]
        assert order.power_kw <= most_kw(unit, order.speed_rpm) + KW
        if unit.envelope and order.power_kw:
            assert unit.envelope.speed_rpm[0] <= order.speed_rpm <= unit.envelope.speed_rpm[-1]
    for unit in plant.batteries:
        kw, soc = setpoints.batteries[unit.id].power_kw, readings[unit.id].soc
        assert -unit.max_charge_kw - KW <= kw <= unit.max_discharge_kw + KW
        assert soc > unit.soc_min or kw <= KW
        assert soc < unit.soc_max or kw >= -KW
    _audit_mission(plant, snapshot, setpoints, readings)


def _audit_shaft(plant, snapshot, setpoints, name):
    reading, shaft_kw, bus_kw = snapshot.pcs.shafts[name], 0, 0
    rpm = abs(reading.speed_rpm)
    machines = [unit for unit in plant.machines if unit.shaft == name]
    for unit in plant.engines:
        order = setpoints.engines[unit.id]
        if unit.shaft == name and order.run:
            speed = np.clip(rpm * unit.gear_ratio, unit.envelope.speed_rpm[0], unit.envelope.speed_rpm[-1])
            assert order.power_kw <= most_kw(unit, speed) + KW
            shaft_kw += (
                order.power_kw - loss_kw(unit.gearbox_loss, unit, speed, order.power_kw)
                if order.power_kw
                else 0
            )
    for unit in machines:
        kw = setpoints.machines[unit.id].power_kw
        assert abs(kw) <= most_kw(unit, rpm) + KW
        shaft_kw += kw
        bus_kw -= (
            kw + loss_kw(unit.motoring_loss if kw > 0 else unit.generating_loss, unit, rpm, kw) if kw else 0
        )
    idling = sum(
        loss_kw(u.gearbox_loss, u, u.nominal_rpm, 0)
        for u in plant.engines
        if u.shaft == name and setpoints.engines[u.id].run and not setpoints.engines[u.id].power_kw
    )
    served_kw = min(max(reading.power_kw, 0), setpoints.shafts[name].power_limit_kw)
    assert served_kw - 0.05 <= shaft_kw <= served_kw + idling + KW
    return bus_kw


def _audit_mission(plant, snapshot, setpoints, readings):
    limits, unmet, objectives = snapshot.mission.limits, setpoints.unmet, setpoints.objectives
    kw = dict(zip(plant.index, setpoints.powers_kw(plant), strict=True))
    if limits.max_noise_db is not None:
        assert (objectives.noise_db > limits.max_noise_db + 1e-3) == ("max_noise_db" in unmet)
    if limits.max_ir is not None:
        assert (objectives.ir > limits.max_ir + 1e-5) == ("max_ir" in unmet)
    assert "barred" in unmet or all(abs(kw[name]) <= KW for name in limits.barred)
    if limits.min_soc is not None and "min_soc" not in unmet:
        assert all(readings[b.id].soc > limits.min_soc or kw[b.id] <= KW for b in plant.batteries)
    if not limits.cross_feed and "cross_feed" not in unmet:
        assert not any(
            kw[a.id] < -KW < KW < kw[b.id]
            for a in plant.machines
            for b in plant.machines
            if a.shaft != b.shaft
        )

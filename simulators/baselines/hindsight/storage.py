"""An island's batteries as one store. They share in proportion to their range, each up to its rating."""

import numpy as np

from simulators.baselines.hindsight.tables import Store
from simulators.ship.devices.battery import Battery
from simulators.ship.reserve import Reserve

LEVELS = 161
RATES = 100
"""Points on each side of idle."""


def range_kwh(battery: Battery) -> float:
    return battery.capacity_kwh * (battery.spec.soc_max - battery.spec.soc_min)


def stored_kwh(battery: Battery) -> float:
    """Above its lowest state of charge."""
    return min(max((battery.soc - battery.spec.soc_min) * battery.capacity_kwh, 0.0), range_kwh(battery))


def _mean_wear_per_h(battery: Battery, kw: float) -> float:
    """Over its range of charge."""
    return battery.wear_per_h(battery.cell_kw(kw), battery.spec.soc_max, battery.spec.soc_min)


def as_one_store(
    batteries: list[Battery], buses: tuple[str, ...], reserve: Reserve, g_per_money: float
) -> Store:
    """Without batteries it has two levels, and no power."""
    if not batteries:
        return Store(1.0, np.zeros(2), np.zeros(2), np.zeros(2), np.zeros((2, 0)), np.zeros(0, np.int64))
    ranges_kwh = np.array([range_kwh(battery) for battery in batteries])
    least_kw = np.array([-battery.most_charging_kw for battery in batteries])
    most_kw = np.array([battery.most_discharging_kw for battery in batteries])
    charging = np.linspace((least_kw / ranges_kwh).min(), 0, RATES, endpoint=False)
    discharging = np.linspace(0, (most_kw / ranges_kwh).max(), RATES + 1)
    each_kw = np.outer(np.concatenate([charging, discharging]), ranges_kwh).clip(least_kw, most_kw)
    cell_kw = [sum(map(Battery.cell_kw, batteries, row)) for row in each_kw.tolist()]
    wear_per_h = [sum(map(_mean_wear_per_h, batteries, row)) for row in each_kw.tolist()]
    firm_kw = [
        [
            reserve.battery_kw(one, soc)
            for soc in np.linspace(one.spec.soc_min, one.spec.soc_max, LEVELS).tolist()
        ]
        for one in batteries
    ]
    return Store(
        float(ranges_kwh.sum()) / (LEVELS - 1),
        each_kw.sum(axis=1),
        np.array(cell_kw),
        g_per_money * np.array(wear_per_h) / 3600,
        np.ascontiguousarray(np.transpose(firm_kw)),
        np.array([buses.index(str(battery.bus)) for battery in batteries]),
    )

"""The rule for batteries: sail on what came from the shore, and otherwise hold the charge."""

import math

from simulators.baselines.rule.start_stop import START_AT
from simulators.ship.curves import clamp
from simulators.ship.devices.battery import Battery
from simulators.ship.island import Island
from simulators.ship.reserve import Reserve

KEPT_BACK = 0.1
"""A plug-in keeps this part of its batteries' range, and what they need to count as reserve."""
SPENT = 0.01
"""With less than this part of their range left to sail on, batteries go over to holding their charge."""
RECHARGE = 0.1
"""A battery that has had to help is brought back at this part of its charging power."""
RECHARGE_BAND = 0.1
"""The recharging tapers off over this much of the state of charge, below the charge that is held."""
SHAVING_S = 900.0
"""With peak shaving, the gensets see the load averaged over about this time."""
RELIEF_S = 300.0
"""Peak shaving counts on no more than the batteries could give for this long."""


class BatteryUse:
    """Charge depleting after the quay, or once the batteries are full; then charge sustaining.

    A plug-in depletes them nearly to the bottom. Any other ship depletes them to where they began,
    and so does a plug-in while `battery_reserve_s` asks for more than a start.
    """

    def __init__(self, island: Island, reserve: Reserve, *, plug_in: bool) -> None:
        self._island = island
        self._batteries = island.batteries
        self._reserve = reserve
        self._usual_socs = [
            _floor(one, reserve.bridge_s) if plug_in else one.spec.first_soc for one in self._batteries
        ]
        self._raised_socs = [
            max(soc, one.spec.first_soc) for one, soc in zip(self._batteries, self._usual_socs, strict=True)
        ]
        self.held_socs = self._usual_socs
        """The charge that each battery keeps back. The reserve counts on it for no more than that."""
        self._warning_s = 2 * reserve.bridge_s
        """A genset is started this long before the energy to sail on runs out."""
        self.is_depleting = plug_in

    def review(self) -> None:
        if not self._batteries:
            return
        is_long = self._reserve.holding_s > self._reserve.bridge_s
        self.held_socs = self._raised_socs if is_long else self._usual_socs
        left_kwh = range_kwh = 0.0
        is_full = True
        for n, battery in enumerate(self._batteries):
            left_kwh += _spare_kwh(battery, self.held_socs[n])
            range_kwh += battery.capacity_kwh * (battery.soc_max - battery.soc_min)
            is_full &= battery.soc >= battery.soc_max - 1e-9
        if left_kwh < SPENT * range_kwh:
            self.is_depleting = False
        elif not self.is_depleting:
            self.is_depleting = is_full or any(shore.on_line for shore in self._island.shore)

    def sailing_kw(self, step_s: float) -> list[float]:
        """What each battery may give ahead of the gensets."""
        if not self.is_depleting:
            return [0.0] * len(self._batteries)
        hours = max(self._warning_s, step_s) / 3600
        return [
            0.0 if battery.barred else min(battery.high_kw, _spare_kwh(battery, self.held_socs[n]) / hours)
            for n, battery in enumerate(self._batteries)
        ]

    def recharging_kw(self, *, both_ways: bool) -> list[float]:
        """What brings each back to the charge that it holds: from below or, if `both_ways`, from above."""
        least = -1.0 if both_ways and not self.is_depleting else 0.0
        powers_kw = []
        for n, battery in enumerate(self._batteries):
            part = clamp((self.held_socs[n] - battery.soc) / RECHARGE_BAND, least, 1.0)
            is_usable = battery.on_line and not battery.barred
            powers_kw.append(RECHARGE * battery.most_charging_kw * part if is_usable else 0.0)
        return powers_kw

    def top_up(self, spare_kw: float) -> float:
        """Charge with what the running sets have to spare, and return that. The plain rule takes none."""
        return 0.0


class CycleCharging(BatteryUse):
    """The usual rule for a hybrid on land: a set that runs is well loaded, and its surplus is stored.

    Once the batteries are full, sets stop, and the batteries give what those that are left cannot.
    A ship that plugs in keeps its batteries for shore energy, and so sails by the plain rule.
    """

    def __init__(self, island: Island, reserve: Reserve, *, plug_in: bool) -> None:
        super().__init__(island, reserve, plug_in=True)
        self._cycles = not plug_in

    def top_up(self, spare_kw: float) -> float:
        if not self._cycles or spare_kw <= 0:
            return 0.0
        usable = [one for one in self._batteries if one.on_line and not one.barred]
        rooms_kw = [max(one.target_kw - (0.0 if self.is_depleting else one.low_kw), 0.0) for one in usable]
        taken_kw = min(spare_kw, sum(rooms_kw))
        for battery, room_kw in zip(usable, rooms_kw, strict=True):
            battery.target_kw -= taken_kw * room_kw / (sum(rooms_kw) or 1.0)
        return taken_kw


def _spare_kwh(battery: Battery, held_soc: float) -> float:
    return (battery.soc - held_soc) * battery.capacity_kwh if battery.soc > held_soc else 0.0


def _floor(battery: Battery, bridge_s: float) -> float:
    spec = battery.spec
    as_reserve = (
        battery.cell_kw(spec.max_discharge_kw) * (bridge_s + spec.taper_s) / 3600 / battery.capacity_kwh
    )
    return min(spec.soc_min + KEPT_BACK * (spec.soc_max - spec.soc_min) + as_reserve, spec.soc_max)


class PeakShaving:
    """The gensets see the running mean of their load, and the batteries take the rest."""

    def __init__(self, batteries: list[Battery]) -> None:
        self._batteries = batteries
        self._mean_kw: float | None = None
        self._peak_kw = 0.0

    def update(self, load_kw: float, step_s: float) -> float:
        """Returns the mean, but no further from the load than the batteries can make up."""
        mean_kw = load_kw if self._mean_kw is None else self._mean_kw
        mean_kw += (load_kw - mean_kw) * -math.expm1(-step_s / SHAVING_S)
        usable = [battery for battery in self._batteries if not battery.barred]
        relief_kw = sum(min(one.lasting_kw(one.soc, RELIEF_S), one.high_kw) for one in usable)
        room_kw = -sum(battery.low_kw for battery in usable)
        self._mean_kw = min(max(mean_kw, load_kw - START_AT * relief_kw), load_kw + room_kw)
        self._peak_kw = load_kw - self._mean_kw
        return self._mean_kw

    def take_peak(self, most_kw: float) -> float:
        """Add it to the batteries' targets, up to `most_kw`, and return it."""
        peak_kw = min(self._peak_kw, most_kw)
        working = [one for one in self._batteries if one.on_line and one.rated_kw and not one.barred]
        for battery in working:
            battery.target_kw += peak_kw * battery.rated_kw / sum(one.rated_kw for one in working)
        return peak_kw if working else 0.0

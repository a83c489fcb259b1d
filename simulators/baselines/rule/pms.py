"""The rule-based PMS: which units run, and how they share the load.

Shore power comes first, then a plug-in's batteries, then the shaft generators. Gensets share the rest equally
at rated speed. Engines drive whenever they can be clutched in.
"""

from collections.abc import Sequence

from simulators.baselines.rule.battery_use import BatteryUse, PeakShaving, is_plug_in
from simulators.baselines.rule.propulsion import engines_to_run, motoring_kw, shaft_generator_kw
from simulators.baselines.rule.start_stop import START_AT, Need, StartStop
from simulators.ship.devices.unit import Unit
from simulators.ship.island import Island
from simulators.ship.ship import Commitment, Ship


class Rule:
    def __init__(self, ship: Ship, *, peak_shaving: bool = False) -> None:
        self._ship = ship
        self._peak_shaving = peak_shaving
        self._islands: dict[Island, IslandRule] = {}

    def take_over(self) -> None:
        self._islands = {}

    def commit(self, now_s: float, step_s: float) -> Commitment:
        ship = self._ship
        self._islands = {
            island: self._islands.get(island) or IslandRule(ship, island, peak_shaving=self._peak_shaving)
            for island in ship.network.islands
        }
        bus_kw = 0.0 if ship.machinery.gensets else sum(island.demand_kw for island in self._islands)
        running = {
            engine.id for shaft in ship.machinery.shafts for engine in engines_to_run(shaft, bus_kw, now_s)
        }
        for rule in self._islands.values():
            running |= rule.gensets_to_run(now_s, step_s)
        return Commitment(running, (), [consumer.id for consumer in ship.network.consumers])

    def share(self) -> None:
        for rule in self._islands.values():
            rule.share()
        for shaft in self._ship.machinery.shafts:
            wanted_kw = shaft.demand_kw - sum(one.target_kw for one in shaft.machines if one.on_line)
            part = wanted_kw / most_kw if (most_kw := shaft.engines_most_kw) > 0 else 0.0
            for engine in shaft.engines:
                engine.target_kw = engine.gearbox.input_kw(engine.rpm, part * engine.high_shaft_kw)


class IslandRule:
    def __init__(self, ship: Ship, island: Island, *, peak_shaving: bool) -> None:
        """It takes over what it finds running."""
        self._ship = ship
        self._island = island
        self._start_stop = StartStop(island.gensets)
        self._batteries = BatteryUse(island, ship.reserve.bridge_s, plug_in=is_plug_in(ship.plant))
        self._shaving = PeakShaving(island.batteries) if peak_shaving else None

    def gensets_to_run(self, now_s: float, step_s: float) -> set[str]:
        """Make before break: a set that is to stop stays on until its relief is on line."""
        self._start_stop.review(self._need(now_s, step_s), now_s, step_s)
        wanted = self._start_stop.wanted
        relieved = all(genset.on_line or genset.starts_at_once for genset in wanted)
        return {
            genset.id
            for genset in self._island.gensets
            if genset in wanted or (genset.on_line and not (relieved and genset.has_run_enough(now_s)))
        }

    def _need(self, now_s: float, step_s: float) -> Need:
        island = self._island
        reserve = self._ship.reserve
        self._batteries.review()
        load_kw = max(self._load_kw() - self._shore_kw(), 0.0)
        load_kw += sum(self._batteries.recharging_kw(both_ways=self._shaving is not None))
        if self._shaving:
            load_kw = self._shaving.update(load_kw, step_s)
        ahead_kw = sum(self._batteries.sailing_kw(self._ship.conditions.duration_s))
        ahead_kw += sum([shaft_generator_kw(shaft, machine) for shaft, machine in island.drives])
        return Need(
            load_kw,
            ahead_kw,
            [genset for genset in island.gensets if genset.can_take_load and not genset.is_suspect(now_s)],
            reserve.requirement(island),
            reserve.beside_gensets(island),
            self._ship.plant.min_running_sets,
        )

    def _load_kw(self) -> float:
        """With the motors that make up what the engines cannot give."""
        drives = self._island.drives
        return self._island.demand_kw - sum([one.to_bus_kw(motoring_kw(shaft, one)) for shaft, one in drives])

    def _shore_kw(self) -> float:
        return sum([shore.high_kw for shore in self._island.shore])

    def share(self) -> None:
        """Sources ahead of the gensets leave those their least load."""
        island = self._island
        running = [genset for genset in island.gensets if genset.on_line]
        least_kw = sum([min(genset.least_kw, genset.high_kw) for genset in running])
        load_kw = self._load_kw()
        from_shore_kw = self._charge_batteries(load_kw - least_kw)
        load_kw -= from_shore_kw + sum([battery.target_kw for battery in island.batteries])
        _in_proportion(island.shore, [shore.high_kw for shore in island.shore], from_shore_kw)
        load_kw -= self._sail_on_batteries(load_kw - least_kw)
        load_kw -= self._use_shaft_machines(load_kw - least_kw)
        if self._shaving and running:
            load_kw -= self._shaving.take_peak()
        _in_proportion(running, [genset.high_kw for genset in running], load_kw)
        for genset in island.gensets:
            genset.target_rpm = 0.0

    def _charge_batteries(self, load_kw: float) -> float:
        """At the quay they take all that the cable has left. Returns the shore power, load included."""
        batteries = self._island.batteries
        shore_kw = self._shore_kw()
        if shore_kw > max(load_kw, 0.0):
            rooms_kw = [battery.low_kw for battery in batteries]
            charging_kw = min(shore_kw - load_kw, -sum(rooms_kw))
            _in_proportion(batteries, rooms_kw, -charging_kw)
            return max(load_kw + charging_kw, 0.0)
        recharging_kw = self._batteries.recharging_kw(both_ways=self._shaving is not None)
        for battery, kw in zip(batteries, recharging_kw, strict=True):
            battery.target_kw = -kw
        return shore_kw

    def _sail_on_batteries(self, load_kw: float) -> float:
        able_kw = self._batteries.sailing_kw(self._ship.conditions.duration_s)
        given_kw = min(load_kw, START_AT * sum(able_kw))
        if given_kw <= 0:
            return 0.0
        for battery, own_kw in zip(self._island.batteries, able_kw, strict=True):
            battery.target_kw += given_kw * own_kw / sum(able_kw)
        return given_kw

    def _use_shaft_machines(self, load_kw: float) -> float:
        """Returns what they generate."""
        drives = self._island.drives
        able_kw = [shaft_generator_kw(shaft, machine) for shaft, machine in drives]
        given_kw = max(min(load_kw, START_AT * sum(able_kw)), 0.0)
        for (shaft, machine), own_kw in zip(drives, able_kw, strict=True):
            if own_kw and given_kw:
                machine.target_kw = machine.flange_for_kw(given_kw * own_kw / sum(able_kw))
            else:
                machine.target_kw = motoring_kw(shaft, machine)
        return given_kw


def _in_proportion(units: Sequence[Unit], sizes_kw: list[float], total_kw: float) -> None:
    size_kw = sum(sizes_kw)
    for unit, own_kw in zip(units, sizes_kw, strict=True):
        unit.target_kw = total_kw * own_kw / size_kw if size_kw else 0.0

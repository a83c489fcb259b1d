"""The rule-based PMS: which units run, and how they share the load.

Renewables come first, then shore power, a plug-in's batteries, and the shaft generators. Gensets share the
rest equally at rated speed. Engines drive whenever they can be clutched in. Where that would overload a tie,
the ship holds the tie at its limit and balances each side by itself.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Literal

from ems.signals import Setpoints
from simulators.baselines.clearing import Clearing
from simulators.baselines.rule.battery_use import BatteryUse, CycleCharging, PeakShaving
from simulators.baselines.rule.propulsion import (
    engines_to_run,
    motoring_kw,
    shaft_generator_kw,
    share_among_engines,
)
from simulators.baselines.rule.start_stop import START_AT, BusNeed, Need, StartStop, reserve_load_kw
from simulators.ship.accounts import is_plug_in
from simulators.ship.curves import clamp
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.loads import HeavyConsumer
from simulators.ship.devices.supplies import Shore
from simulators.ship.devices.unit import Unit
from simulators.ship.island import Island
from simulators.ship.reserve import Source
from simulators.ship.ship import Commitment, Ship
from simulators.ship.transport import by_bus

Strategy = Literal["rule", "peak-shaving", "cycle-charging"]
"""The rule's variants differ only in how they use the batteries."""
UNLOADED = 0.1
"""A breaker may be opened under this part of its set's rating."""
ASHORE_DELAY_S = 30.0
"""The gensets are given up once the shore could have done without them for this long."""


class Rule:
    def __init__(self, ship: Ship, strategy: Strategy = "rule") -> None:
        self._ship = ship
        self._strategy = strategy
        self._islands: dict[Island, IslandRule] = {}

    def take_over(self) -> None:
        self._islands = {}

    def _follow_islands(self) -> None:
        islands = self._ship.network.islands
        if list(self._islands) != islands:
            self._islands = {
                island: self._islands.get(island) or IslandRule(self._ship, island, self._strategy)
                for island in islands
            }

    def commit(self, now_s: float, step_s: float) -> Commitment:
        self._follow_islands()
        running, idling = self._commit_engines(now_s) if self._ship.machinery.engines else (set(), [])
        granted = []
        for rule in self._islands.values():
            running |= rule.gensets_to_run(now_s, step_s)
            idling += rule.idling
            granted += rule.grants()
        return running, idling, granted

    def _commit_engines(self, now_s: float) -> tuple[set[str], list[str]]:
        """The engines that are to run, and those that are to idle until they have cooled down."""
        machinery = self._ship.machinery
        bus_kw = 0.0 if machinery.gensets else sum(island.demand_kw for island in self._islands)
        running = set()
        for shaft in machinery.shafts:
            for engine in engines_to_run(shaft, self._ship.rules.keep_running, bus_kw, now_s):
                running.add(engine.id)
        return running, [
            one.id for one in machinery.engines if not (one.id in running or one.has_cooled(now_s))
        ]

    def commit_by_priority(self, orders: Setpoints, now_s: float, step_s: float) -> Commitment:
        self._follow_islands()
        priorities = {
            one: getattr(orders, one.group)[one.id].priority for one in self._ship.machinery.gensets
        }
        order = sorted(priorities, key=lambda genset: priorities[genset] or math.inf)
        rules = self._islands.values()
        running = {name for rule in rules for name in rule.gensets_to_run(now_s, step_s, order)}
        idling = [name for rule in rules for name in rule.idling]
        return running, idling, [name for rule in rules for name in rule.grants()]

    def share_by_load(self, orders: Setpoints) -> None:
        for island, rule in self._islands.items():
            for genset in island.gensets:
                genset.target_kw = (
                    getattr(orders, genset.group)[genset.id].load or 0.0
                ) * genset.spec.rated_kw
                genset.target_rpm = 0.0
            carrying = [one for one in island.gensets if one.on_line and one not in rule.cooling]
            for leaving in rule.cooling:
                for genset in carrying:
                    genset.target_kw += leaving.target_kw / len(carrying)
                leaving.target_kw = 0.0

    def share(self) -> None:
        for rule in self._islands.values():
            rule.share()
        for shaft in self._ship.machinery.shafts:
            share_among_engines(shaft)


class IslandRule:
    def __init__(self, ship: Ship, island: Island, strategy: Strategy) -> None:
        """It takes over what it finds running."""
        self._ship = ship
        self._island = island
        self._start_stop = StartStop(island.gensets, ship.plant.conventional_pms)
        battery_use = CycleCharging if strategy == "cycle-charging" else BatteryUse
        self._batteries = battery_use(island, ship.reserve, plug_in=is_plug_in(ship.plant))
        self._shaving = PeakShaving(island.batteries) if strategy == "peak-shaving" else None
        self._clearing = Clearing() if any(one.spec.low_load for one in island.gensets) else None
        self._start_load = ship.plant.conventional_pms.start_load
        self._only_gensets = len(island.sources) == len(island.gensets) and not island.drives
        self.cooling: list[Genset] = []
        """On line, and unloaded before they stop."""
        self.idling: list[str] = []
        """The sets that cool down with their breakers open, because the shore has taken over."""
        self._changeover = Changeover(island)

    def gensets_to_run(self, now_s: float, step_s: float, order: list[Genset] | None = None) -> set[str]:
        """Make before break: a set that is to stop stays on until its relief is on line.

        With an `order` of starting, an EMS steers the other sources.
        """
        self._batteries.review()
        changeover = self._changeover
        need = self._need(changeover.beside_sets, now_s)
        if changeover.interlocked:
            ashore = self._need(self._island.shore, now_s)
            changeover.review(ashore, need, step_s)
            if changeover.is_ashore:
                need = replace(ashore, usable=[])
        if order is not None:
            self._go_by_measured_load(need)
        elif self._island.batteries or self._shaving:
            self._add_batteries(need, step_s)
        self._start_stop.review(need, now_s, step_s, order)
        wanted = self._start_stop.wanted
        running = set()
        spare = []
        for genset in self._island.gensets:
            if genset in wanted:
                running.add(genset.id)
            elif genset.on_line:
                spare.append(genset)
        self.cooling = []
        staying = self._release(spare, now_s, is_steered=order is not None) if spare else []
        if changeover.interlocked:
            off_line = [one for one in self._island.gensets if not (one.on_line or one.has_cooled(now_s))]
            if changeover.is_ashore:
                off_line += self.cooling
                self.cooling = []
            self.idling = [genset.id for genset in off_line]
        for genset in staying + self.cooling:
            running.add(genset.id)
        return running

    def _release(self, spare: list[Genset], now_s: float, *, is_steered: bool) -> list[Genset]:
        """Of the sets that are on line unwanted, find those that are `cooling`. Returns those that stay."""
        wanted = self._start_stop.wanted
        relieved = all(genset.on_line or genset.starts_at_once for genset in wanted)
        leaving = [genset for genset in spare if relieved and genset.has_run_enough(now_s)]
        self.cooling = [genset for genset in leaving if not genset.has_cooled(now_s)]
        if is_steered and wanted:  # the EMS may not know of the stop, so the PMS unloads the set first
            self.cooling += [
                one for one in leaving if one.has_cooled(now_s) and one.kw > UNLOADED * one.rated_kw
            ]
        return [genset for genset in spare if genset not in leaving]

    def grants(self) -> list[str]:
        """In turn, once the sets that were started for them are on line and the step can be accepted."""
        consumers = self._consumers()
        wanted = self._start_stop.wanted
        if not (consumers and all(genset.on_line for genset in wanted)):
            return []
        shore = self._changeover.usable
        sources: list[Source] = [(genset.bus, genset.firm_kw(genset.kw), False) for genset in wanted]
        spare_kw = sum([kw for _, kw, _ in sources]) + self._beside_kw(shore) - self._load_kw()
        spare_kw -= sum([one.rated_kw - one.kw for one in consumers if one.running])
        running = [one for one in consumers if one.running]
        granted: list[HeavyConsumer] = []
        for consumer in consumers:
            if consumer.is_waiting and consumer.rated_kw <= spare_kw + 1e-6:
                buses = self._bus_need(shore, [*running, *granted, consumer])
                if buses is None or buses.lacking_kw(buses.sudden_kw, sources) <= 1e-6:
                    granted.append(consumer)
                    spare_kw -= consumer.rated_kw
        return [consumer.id for consumer in granted]

    def _consumers(self) -> list[HeavyConsumer]:
        """The island's heavy consumers that run, or ask to."""
        consumers = []
        for consumer in self._ship.network.consumers:
            if consumer.requested and consumer.zone.bus in self._island.buses:
                consumers.append(consumer)
        return consumers

    def _need(self, shore: list[Shore], now_s: float) -> Need:
        """With these shore connections, and with the batteries neither recharging nor shaving."""
        island = self._island
        reserve = self._ship.reserve
        rules = self._ship.rules
        consumers = self._consumers()
        whole_load_kw = self._load_kw()
        held_kw = sum([consumer.rated_kw - consumer.kw for consumer in consumers]) if consumers else 0.0
        ahead_kw = sum(self._batteries.sailing_kw(self._ship.conditions.duration_s))
        if island.drives:
            ahead_kw += self._shaft_generators_kw()
        requirement = reserve.requirement(island)
        if held_kw and island.demand_kw > 0:  # what they take is about as vital as the rest
            requirement = requirement.scaled(1 + held_kw / island.demand_kw)
        return Need(
            load_kw=max(whole_load_kw + held_kw - _usable_kw(shore), 0.0),
            ahead_kw=ahead_kw,
            whole_load_kw=whole_load_kw,
            held_kw=held_kw,
            beside_kw=self._beside_kw(shore) if held_kw or rules.min_margin_kw else 0.0,
            usable=self._usable(whole_load_kw, shore, now_s),
            kept=rules.keep_running,
            requirement=requirement,
            other_sources=[]
            if self._only_gensets
            else reserve.beside_gensets(island, self._batteries.held_socs, shore),
            least_sets=rules.min_running_sets,
            margin_kw=rules.min_margin_kw,
            buses=self._bus_need(shore, consumers),
        )

    def _bus_need(self, shore: list[Shore], consumers: list[HeavyConsumer]) -> BusNeed | None:
        """With these consumers at their ratings. None if the ties are ideal."""
        island = self._island
        if island.transport.is_ideal:
            return None
        loads = [(bus, 0.0) for bus in island.buses] + [(one.bus, one.demand_kw) for one in island.loads]
        loads += [(str(one.bus), -one.to_bus_kw(motoring_kw(shaft, one))) for shaft, one in island.drives]
        loads += [(one.zone.bus, one.rated_kw - one.kw) for one in consumers]
        loads += [(str(one.bus), -one.high_kw) for one in shore if not one.barred]
        generators = [(one.bus, shaft_generator_kw(shaft, one)) for shaft, one in island.drives]
        sailing_kw = self._batteries.sailing_kw(self._ship.conditions.duration_s)
        sailing = [(one.bus, kw) for one, kw in zip(island.batteries, sailing_kw, strict=True)]
        relief = [(bus, -kw) for bus, kw in (*generators, *self._bridging())]
        return BusNeed(
            island.transport, by_bus(loads), by_bus(generators + sailing), by_bus([*loads, *relief])
        )

    def _go_by_measured_load(self, need: Need) -> None:
        """The load is what the sets carry, what goes unserved, and what the batteries cannot keep up."""
        island = self._island
        bridge_s = self._ship.reserve.bridge_s
        load_kw = sum([genset.kw for genset in island.gensets]) + sum([load.shed_kw for load in island.loads])
        load_kw += sum([max(one.kw - one.lasting_kw(one.soc, bridge_s), 0.0) for one in island.batteries])
        need.other_sources = self._ship.reserve.beside_gensets(
            island, [one.soc for one in island.batteries], self._changeover.beside_sets
        )
        need.load_kw = load_kw + need.held_kw
        need.ahead_kw = 0.0
        need.buses = None

    def _add_batteries(self, need: Need, step_s: float) -> None:
        """The batteries add their recharging to the load, and take any peak off it."""
        batteries = self._island.batteries
        recharging_kw = self._batteries.recharging_kw(both_ways=self._shaving is not None)
        load_kw = unshaved_kw = need.load_kw + sum(recharging_kw)
        if self._shaving:
            load_kw = self._shaving.update(max(load_kw - need.held_kw, 0.0), step_s) + min(
                need.held_kw, load_kw
            )
        need.load_kw = load_kw
        if need.buses is None:
            return
        shaved = (unshaved_kw - load_kw) / (sum([one.rated_kw for one in batteries]) or 1.0)
        taken = [
            (one.bus, kw - shaved * one.rated_kw) for one, kw in zip(batteries, recharging_kw, strict=True)
        ]
        need.buses = need.buses._replace(load_kw=by_bus([*need.buses.load_kw.items(), *taken]))

    def _usable(self, load_kw: float, shore: list[Shore], now_s: float) -> list[Genset]:
        """A bar yields only to a load that nothing else can carry."""
        sound = [
            genset for genset in self._island.gensets if genset.can_take_load and not genset.is_suspect(now_s)
        ]
        if not self._ship.rules.barred:
            return sound
        allowed = [genset for genset in sound if not genset.barred]
        return (
            allowed
            if load_kw <= sum([genset.high_kw for genset in allowed]) + self._beside_kw(shore)
            else sound
        )

    def _beside_kw(self, shore: list[Shore]) -> float:
        """What all but the gensets could give at once, and until a set has started."""
        return sum([kw for _, kw in self._bridging()]) + _usable_kw(shore) + self._shaft_generators_kw()

    def _bridging(self) -> list[tuple[str | None, float]]:
        """Each battery's bus, and what it could give until a set has started."""
        bridge_s = self._ship.reserve.bridge_s
        batteries = [one for one in self._island.batteries if one.on_line and not one.barred]
        return [(one.bus, one.lasting_kw(one.soc, bridge_s)) for one in batteries]

    def _shaft_generators_kw(self) -> float:
        return sum([shaft_generator_kw(shaft, machine) for shaft, machine in self._island.drives])

    def _load_kw(self) -> float:
        """The island's load, with the motors that make up for the engines, and the ties' last losses."""
        island = self._island
        load_kw = island.demand_kw
        for shaft, machine in island.drives:
            load_kw -= machine.to_bus_kw(motoring_kw(shaft, machine))
        if island.transport.has_loss:
            load_kw += sum([tie.loss_kw(tie.kw) for tie in island.transport.ties])
        return load_kw

    def share(self) -> None:
        """The other sources take their part of the load, and the running gensets share the rest."""
        island = self._island
        running = []
        sizes_kw = []
        for genset in island.gensets:
            genset.target_rpm = 0.0
            if genset in self.cooling:
                genset.target_kw = 0.0
            elif genset.on_line:
                running.append(genset)
                sizes_kw.append(genset.steady_kw)
        size_kw = sum(sizes_kw)
        load_kw = self._load_kw()
        if not self._only_gensets:
            load_kw = self._use_other_sources(running, size_kw, load_kw)
        _in_proportion(running, sizes_kw, load_kw if load_kw < size_kw else size_kw)
        if self._clearing:
            planned_kw: dict[Unit, float] = {one: one.target_kw for one in (*running, *island.batteries)}
            for unit, kw in self._clearing.powers_kw(running, island.batteries, planned_kw).items():
                unit.target_kw = kw
        if self._changeover.interlocked:
            self._changeover.hand_over(running, self._ship.conditions.duration_s)

    def _use_other_sources(self, running: list[Genset], size_kw: float, load_kw: float) -> float:
        """Returns what is left for the sets. They are left their least load, or what the reserve needs."""
        island = self._island
        own_least_kw = 0.0
        for genset in running:
            own_least_kw += genset.least_kw if genset.least_kw < genset.high_kw else genset.high_kw
        least_kw = self._reserve_load_kw(running, own_least_kw, min(load_kw, size_kw))
        weather_kw = _usable_kw(island.renewables)
        load_kw -= weather_kw
        from_shore_kw = self._charge_batteries(load_kw - least_kw, min(least_kw - load_kw, weather_kw))
        load_kw -= from_shore_kw + sum([battery.target_kw for battery in island.batteries])
        if island.renewables:
            curtailed_kw = clamp(least_kw - load_kw, 0.0, weather_kw)
            _draw_on(island.renewables, weather_kw - curtailed_kw)
            load_kw += curtailed_kw
        if island.shore:
            _draw_on(self._changeover.usable, from_shore_kw)
        if self._batteries.is_depleting:
            load_kw -= self._sail_on_batteries(load_kw - least_kw)
        if island.drives:
            load_kw -= self._use_shaft_machines(load_kw - least_kw)
        if self._shaving and running:
            load_kw -= self._shaving.take_peak(load_kw - least_kw if least_kw > own_least_kw else math.inf)
        return load_kw + self._batteries.top_up(self._start_load * size_kw - load_kw)

    def _reserve_load_kw(self, running: list[Genset], least_kw: float, most_kw: float) -> float:
        """What the sets must give for the reserve. It is not sought while they carry all the load."""
        island = self._island
        reserve = self._ship.reserve
        has_help = island.drives or island.renewables or _usable_kw(self._changeover.usable)
        is_shared = self._batteries.is_depleting or self._shaving or has_help
        if not (is_shared and least_kw < most_kw):
            return least_kw
        return reserve_load_kw(
            running, reserve.beside_gensets(island), reserve.requirement(island), least_kw, most_kw
        )

    def _charge_batteries(self, load_kw: float, surplus_kw: float) -> float:
        """The batteries take what the cable, or else the renewables, have left. Returns the shore power."""
        batteries = self._island.batteries
        shore_kw = _usable_kw(self._changeover.usable)
        recharging_kw = self._batteries.recharging_kw(both_ways=self._shaving is not None)
        if shore_kw > max(load_kw, 0.0) or surplus_kw > max(sum(recharging_kw), 0.0):
            rooms_kw = [0.0 if battery.barred else battery.low_kw for battery in batteries]
            charging_kw = min(shore_kw - load_kw, -sum(rooms_kw))
            _in_proportion(batteries, rooms_kw, -charging_kw)
            return max(load_kw + charging_kw, 0.0)
        for n, battery in enumerate(batteries):
            battery.target_kw = -recharging_kw[n]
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


def _usable_kw(units: Sequence[Unit]) -> float:
    """What those that are not barred could give."""
    kw = 0.0
    for unit in units:
        if not unit.barred:
            kw += unit.high_kw
    return kw


def _draw_on(units: Sequence[Unit], total_kw: float) -> None:
    _in_proportion(units, [0.0 if one.barred else one.high_kw for one in units], total_kw)


def _in_proportion(units: Sequence[Unit], sizes_kw: list[float], total_kw: float) -> None:
    size_kw = sum(sizes_kw)
    for n, unit in enumerate(units):
        unit.target_kw = total_kw * sizes_kw[n] / size_kw if size_kw else 0.0


class Changeover:
    """The rule for a shore connection that may not run in parallel: either the shore or the gensets."""

    def __init__(self, island: Island) -> None:
        self._island = island
        self.interlocked = [one for one in island.shore if one.is_interlocked]
        self.beside_sets = [one for one in island.shore if not one.is_interlocked]
        """The connections that may run with gensets for any time."""
        self._sufficed_s = 0.0 if self._has_set_on_line else math.inf
        self.is_ashore = False
        """No genset is wanted, so that the shore can be used."""

    @property
    def _has_set_on_line(self) -> bool:
        return any(genset.on_line for genset in self._island.gensets)

    @property
    def usable(self) -> list[Shore]:
        """The connections that can give power now."""
        return self.beside_sets if self.interlocked and self._has_set_on_line else self._island.shore

    def review(self, ashore: Need, afloat: Need, step_s: float) -> None:
        """The shore must carry the load with no genset, and keep as much of the reserve as they would."""
        suffices = (
            any(one.high_kw and not one.barred for one in self.interlocked)
            and not any(genset.id in afloat.kept for genset in afloat.usable)
            and ashore.load_kw <= START_AT * ashore.ahead_kw
            and not ashore.unreached_kw((), attrgetter("high_kw"), START_AT)
            and ashore.lacking_reserve_kw(()) <= afloat.lacking_reserve_kw(tuple(afloat.usable))
        )
        self._sufficed_s = self._sufficed_s + step_s if suffices else 0.0
        self.is_ashore = self._sufficed_s >= ASHORE_DELAY_S

    def hand_over(self, running: list[Genset], step_s: float) -> None:
        """While it may run in parallel, the shore keeps the load that the new sets have yet to ramp up to."""
        if not self._has_set_on_line:
            return
        lagging_kw = sum([max(one.target_kw - one.ramp_high_kw, 0.0) for one in running])
        for shore in self.interlocked:
            shore.target_kw = min(lagging_kw, shore.kw) if shore.may_parallel(step_s) else 0.0
            lagging_kw -= shore.target_kw

"""The ship as a whole. Each step: `meet` the conditions, report, perhaps `receive` setpoints, `advance`."""

import math
from collections.abc import Callable, Collection
from typing import Protocol

from ems.plant.plant import Plant
from ems.schema import in_utc
from ems.signals import Mission, PmsTelemetry, Setpoints, Snapshot
from ems.signals.trusted import trusted
from simulators.faults import readings_of
from simulators.ship.accounts import Accounts, MeanTariff, is_plug_in
from simulators.ship.balance import balance
from simulators.ship.devices.prime_mover import CareRecord, State
from simulators.ship.island import NOTHING_KW, RECONNECT_S, Island
from simulators.ship.machinery import Machinery, draw_mismatches
from simulators.ship.meters import LyingMeter, Message, Meters
from simulators.ship.network import Network
from simulators.ship.outside import Telemetry, go_by_network, go_by_units
from simulators.ship.reserve import Reserve
from simulators.ship.safeguards import LoadShedding, Standby, limit_shafts
from simulators.voyage import Conditions, Voyage

SETTLING_S = 3600.0
"""Before the voyage, the PMS has had this long for each of its decisions."""
_trusted_snapshot = trusted(Snapshot)


Commitment = tuple[Collection[str], Collection[str], Collection[str]]
"""The ids of what is to run, of what is to idle, and of the heavy consumers that may start.

An engine idles declutched, and a genset with its breaker open.
"""


class Pms(Protocol):
    """What runs the plant while no setpoints are in force. It has meters of its own, which do not lie."""

    def take_over(self) -> None:
        """Carry on from what is running."""

    def commit(self, now_s: float, step_s: float) -> Commitment:
        """Choose what runs in this step."""

    def share(self) -> None:
        """Give each unit its target."""

    def commit_by_priority(self, orders: Setpoints, now_s: float, step_s: float) -> Commitment:
        """Choose the gensets by its own rules, in the order of the setpoints' priorities."""

    def share_by_load(self, orders: Setpoints) -> None:
        """Give each genset the setpoints' `load`, unless its own rules unload that set."""


class Ship:
    def __init__(
        self, plant: Plant, voyage: Voyage, pms: "Callable[[Ship], Pms]", *, prompt: bool = False
    ) -> None:
        """It begins under way in the voyage's first conditions, as its PMS would run it.

        The gensets and engines of a `prompt` ship are spared start times and ramps, so its
        propellers need no power limit. Its heavy consumers do not wait, and its PMS relieves
        the ties whatever the setpoints are.
        """
        self.plant = plant
        mismatches = draw_mismatches(plant, voyage.mismatch, voyage.seed)
        self.machinery = Machinery(plant, mismatches, voyage.step_s, prompt=prompt)
        self.network = Network(plant, self.machinery, prompt=prompt)
        self.reserve = Reserve(plant, self.network)
        self.rules = plant.rules[None]
        """The rules of the mission's operation."""
        self._mission: Mission | None = None
        self.accounts = Accounts(
            plant, self.machinery, MeanTariff.of(voyage) if is_plug_in(plant) else MeanTariff()
        )
        self.epoch_s = in_utc(voyage.epoch).timestamp()
        """When the ship's clock read zero, in seconds since 1970."""
        self.ledger = self.accounts.ledger
        self.setpoints: Setpoints | None = None
        self.outside: Telemetry | None = None
        """The latest from outside hardware in place of the PMS, PCS or BMS. The ship goes by it."""
        self.load_kw = 0.0
        self.unserved_kw = 0.0
        """In the last step. A shaft that is held back counts only on a log: otherwise the ship is slower."""
        self.short_of_reserve = False
        self._prompt = prompt
        self._expires_s = -math.inf
        self.heeds_ems = True
        """False while the PMS is switched to its own rules."""
        self._takes_priorities = plant.conventional_pms.takes == "priorities" and not prompt
        self._applied_seq: int | None = None
        """None until the first setpoints, and 0 while the PMS follows none."""
        self._was_under_ems = False
        self._blacks_out = voyage.blacks_out
        self._meters = Meters(plant, self.machinery, self.network, voyage)
        self.lying_meters = [LyingMeter(one, readings_of(plant)[one.reading]) for one in voyage.meter_faults]
        self._shedding = LoadShedding(plant.load_weights)
        self._standby = Standby()
        self._interlocked = [shore for shore in self.machinery.shore if shore.is_interlocked]
        self._settled_in: tuple[object, ...] | None = None
        """What the network and the units last met, if meeting it again would change nothing."""
        self._pms = pms(self)
        self._get_under_way(next(iter(voyage)))

    def meet(self, conditions: Conditions) -> None:
        """Let the load, the lever and any faults take effect."""
        self.conditions = conditions
        if conditions.mission is not self._mission:
            self._take_mission(conditions.mission)
        machinery = self.machinery
        for shore in machinery.shore:
            shore.tariff = conditions.price_per_kwh
        for source in machinery.renewables:
            source.weather = conditions.weather
        circumstances = (conditions.closed_ties, conditions.shore, conditions.duration_s, conditions.faults)
        if circumstances == self._settled_in and not self.outside:
            self._carry_on(conditions)
        else:
            self._meet_anew(conditions)
            self._settled_in = circumstances if self._has_settled(conditions) else None
        for mover in machinery.movers:
            if not mover.is_at_rest:
                mover.sequence(conditions.now_s)

    def messages(self) -> dict[str, Message]:
        """What the PMS, PCS and BMS send. With a faulty meter, a message may not be valid."""
        systems = self._meters.read(itemised=self.conditions.pulsed, applied_seq=self._applied_seq)
        messages = {name: telemetry.model_dump(exclude_unset=True) for name, telemetry in systems.items()}
        for meter in self.lying_meters:
            meter.falsify(messages, self.conditions.now_s, self.conditions.duration_s)
        return messages

    def telemetry(self) -> Snapshot:
        now = self.conditions
        if self.lying_meters:
            return Snapshot.model_validate({**self.messages(), "mission": now.mission})
        fields = self._meters.read(itemised=now.pulsed, applied_seq=self._applied_seq)
        fields["mission"] = now.mission
        return _trusted_snapshot(fields)

    def receive(self, setpoints: Setpoints, now_s: float) -> None:
        self.setpoints = setpoints
        self._expires_s = now_s + setpoints.valid_for_s if self.heeds_ems else -math.inf

    @property
    def under_ems(self) -> bool:
        return self.conditions.now_s < self._expires_s

    def advance(self) -> None:
        """Run the plant through the step."""
        self.accounts.begin_step()
        orders = self.setpoints if self.under_ems else None
        self.ledger.switchings += self.network.switch(orders.zones if orders else {})
        self._start_and_stop(orders)
        if orders:
            self._take_targets(orders)
        else:
            self._pms.share()
        if self._interlocked and self._interlock_shore():
            self.ledger.shore_interlock_s += self.conditions.duration_s
        self._carry_load(orders)
        self._was_under_ems = orders is not None
        if self.setpoints:
            self._applied_seq = (orders.seq or None) if orders else 0
        self._finish_step(orders)

    def _take_mission(self, mission: Mission) -> None:
        self._mission = mission
        self._meters.forget_resting_units()
        for mover in self.machinery.movers:
            mover.change_over(mission.on_fuel.get(mover.id))
        rules = mission.rules_for(self.plant)
        if rules == self.rules:
            return
        self.rules = rules
        self.reserve.follow(rules)
        for zone in self.network.zones:
            zone.reclass(rules.vital_fraction)
        for unit in self.machinery.units:
            unit.barred = unit.id in rules.barred

    def _get_under_way(self, first: Conditions) -> None:
        self.machinery.hull.speed_kn = first.speed_kn
        for shaft in self.machinery.shafts:
            shaft.rpm = shaft.rpm_for(first.speed_kn)
        self.meet(first)
        self.network.switch({}, all_live=True)
        for _ in range(3):  # the engines settle the gensets' load, and a handover takes two turns
            running, _, _ = self._pms.commit(first.now_s, SETTLING_S)
            for mover in self.machinery.movers:
                if mover.id in running and mover.can_take_load:
                    mover.put_in(State.ON_LINE)
                elif mover.id in self.rules.keep_running and mover.available:
                    mover.put_in(State.IDLING)
                else:
                    mover.put_in(State.STOPPED)
        self._pms.share()
        self._interlock_shore()
        self._strike_balance(None)
        for mover in self.machinery.movers:
            mover.finish_step(first.now_s - first.duration_s, first.duration_s)
            mover.care = CareRecord(mover.spec)  # that step was no part of the voyage

    def _carry_on(self, conditions: Conditions) -> None:
        """Only the load, the weather, the shafts' speeds and the batteries' charge can have changed."""
        self.network.take_load(conditions)
        machinery = self.machinery
        if machinery.shafts or conditions.shafts:
            self._steer()
        for shaft in machinery.shafts:
            if shaft.rpm != shaft.sailed_rpm:
                shaft.turn_drives(conditions.duration_s)
        for battery in machinery.batteries:
            battery.find_limits(conditions.duration_s)
        for source in machinery.renewables:
            source.find_limits(conditions.duration_s)

    def _has_settled(self, conditions: Conditions) -> bool:
        """Nothing waits to be reconnected, and no fault acts otherwise from one step to the next."""
        return (
            not self.outside
            and all(fault.kind in ("trip", "derate") for fault in conditions.faults)
            and all(conditions.now_s >= unit.reconnects_s for unit in self.machinery.units)
            and all(conditions.now_s >= tie.recloses_s for tie in self.network.ties)
        )

    def _meet_anew(self, conditions: Conditions) -> None:
        self._meters.forget_resting_units()
        self.network.meet(conditions)
        self.network.take_load(conditions)
        if isinstance(self.outside, PmsTelemetry):
            go_by_network(self.network, self.outside)
        self._steer()
        for unit in self.machinery.units:
            faults = [fault for fault in conditions.faults if fault.unit == unit.id]
            connected = unit.bus is None or self.network.sound[unit.bus]
            if unit.capabilities.purchase and not conditions.shore:
                connected = False
            unit.meet(faults, connected, conditions.now_s)
        if self.outside:
            go_by_units(self.machinery, self.outside)
        for shaft in self.machinery.shafts:
            shaft.turn_drives(conditions.duration_s)
        for unit in self.machinery.units:
            if unit.capabilities.shaft is None:
                unit.find_limits(conditions.duration_s)

    def _steer(self) -> None:
        now = self.conditions
        hull = self.machinery.hull
        if now.shafts:
            hull.speed_kn = now.speed_kn
            for s, (shaft, (kw, rpm)) in enumerate(zip(self.machinery.shafts, now.shafts, strict=True)):
                shaft.go_by(kw, rpm, now.ordered_rpm[s] if now.ordered_rpm else rpm)
        else:
            for shaft in self.machinery.shafts:
                shaft.follow_lever(now.speed_kn, hull.speed_kn, now.wave_factor, now.duration_s)

    def _start_and_stop(self, orders: Setpoints | None) -> None:
        now_s = self.conditions.now_s
        step_s = self.conditions.duration_s
        if orders:
            running, idling, granted = self._as_ordered(orders, now_s, step_s)
        else:
            if self._was_under_ems:
                self._pms.take_over()
            running, idling, granted = self._pms.commit(now_s, step_s)
            self.ledger.fallback_s += step_s
        for consumer in self.network.consumers:
            consumer.granted = consumer.requested and consumer.id in granted
            self.ledger.consumer_wait_s += step_s * consumer.is_waiting
        for mover in self.machinery.movers:
            run = mover.id in running
            idle = mover.id in idling
            if mover.is_as_ordered(run, idle):
                continue
            fuel_g, maintenance = mover.order(run, idle, now_s)
            self.accounts.enter_start(mover, fuel_g / 1000, maintenance)
            mover.sequence(now_s)

    def _as_ordered(self, orders: Setpoints, now_s: float, step_s: float) -> Commitment:
        idling = [name for name, one in orders.engines.items() if one.idle] if self.machinery.engines else []
        if self._takes_priorities:
            sets, cooling, granted = self._pms.commit_by_priority(orders, now_s, step_s)
            engines = [name for name, engine in orders.engines.items() if engine.run]
            return {*sets, *engines}, [*cooling, *idling], granted
        running = set()
        for mover in self.machinery.movers:
            if getattr(orders, mover.group)[mover.id].run:
                running.add(mover.id)
        grants = orders.heavy_consumers
        granted = [name for name, grant in grants.items() if grant.granted] if grants else ()
        return self._standby.add_to(running, self.network.islands, now_s, step_s), idling, granted

    def _take_targets(self, orders: Setpoints) -> None:
        for group, units in self.machinery.by_group.items():
            setpoints = getattr(orders, group)
            for unit in units:
                unit.take(setpoints[unit.id])
        if self._takes_priorities:
            self._pms.share_by_load(orders)

    def _interlock_shore(self) -> bool:
        """True if a connection is kept from giving what it is asked for."""
        is_overridden = False
        for shore in self._interlocked:
            island = self.network.island_of.get(str(shore.bus))
            beside_genset = island is not None and any(genset.on_line for genset in island.gensets)
            is_overridden |= shore.interlock(beside_genset, self.conditions.duration_s)
        return is_overridden

    def _carry_load(self, orders: Setpoints | None) -> None:
        """Strike the balance. An island whose sources cannot accept its vital load blacks out."""
        now = self.conditions
        islands = self.network.islands
        lacking_kw = self._strike_balance(orders)
        served_kw = []
        tripped = []
        for n, island in enumerate(islands):
            served_kw.append(island.served_kw)
            if self._blacks_out and island.protection.trips(lacking_kw[n], served_kw[n], now.duration_s):
                tripped.append(island)
        if tripped:
            self._black_out(tripped)
            self._strike_balance(orders)
            served_kw = [island.served_kw for island in islands]
        for n, island in enumerate(islands):
            if island.protection.goes_dark(served_kw[n] <= NOTHING_KW and island.vital_kw > 0):
                self.ledger.blackouts += 1

    def _black_out(self, islands: list[Island]) -> None:
        for island in islands:
            for unit in (*island.sources, *(machine for _, machine in island.drives)):
                unit.black_out(self.conditions.now_s + RECONNECT_S)
        self._settled_in = None

    def _strike_balance(self, orders: Setpoints | None) -> list[float]:
        """Returns, for each island, the vital load that its sources could not accept."""
        areas = self.network.islands
        for shaft in self.machinery.shafts:
            shaft.drive_limit_kw = math.inf
        lacking_kw = self._balance(areas, orders)
        if not self.network.is_ideal:
            if orders is None or self._prompt:
                areas = self._relieve_ties(areas, orders)
            elif self._hold_shafts_to_limits(orders):
                lacking_kw = self._balance(areas, orders)
            self.network.note_flows(areas)
        return lacking_kw

    def _hold_shafts_to_limits(self, orders: Setpoints) -> bool:
        """A propeller slows to a new power limit in the next step, but its drive does not overload a tie.

        True if a shaft is held back for that.
        """
        limits_kw = {name: one.power_limit_kw for name, one in orders.shafts.items()}
        over = [one for one in self.machinery.shafts if one.kw > limits_kw.get(one.id, math.inf) + NOTHING_KW]
        if not (over and any(island.is_overloaded for island in self.network.islands)):
            return False
        for shaft in over:
            shaft.drive_limit_kw = limits_kw[shaft.id]
        return True

    def _relieve_ties(self, areas: list[Island], orders: Setpoints | None) -> list[Island]:
        """Hold overloaded ties at their limits, and balance the areas between them, until none is left."""
        while len(smaller := [part for area in areas for part in area.areas()]) > len(areas):
            areas = smaller
            self._balance(areas, orders)
        return areas

    def _balance(self, islands: list[Island], orders: Setpoints | None) -> list[float]:
        shafts = self.machinery.shafts
        self._shedding.follow_orders(self.network, orders)
        for shaft in shafts:
            shaft.kw = shaft.demand_kw if shaft.demand_kw < shaft.drive_limit_kw else shaft.drive_limit_kw
        for unit in self.machinery.units:
            if not unit.is_at_rest:
                unit.head_for_target()
        if balance(shafts, islands):
            return [0.0] * len(islands)
        for shaft in shafts:
            shaft.kw = min(shaft.kw, shaft.driving_kw)
        lacking_kw = [self._shedding.cut_deficit(island) for island in islands]
        balance(shafts, islands)  # a machine that was switched off may have left a little over
        return lacking_kw

    def _finish_step(self, orders: Setpoints | None) -> None:
        now = self.conditions
        machinery = self.machinery
        network = self.network
        now_s, step_s = now.now_s, now.duration_s
        self.short_of_reserve = False
        for island in network.islands:
            if self.reserve.is_short(island):
                self.short_of_reserve = True
                self.ledger.short_of_reserve_s += step_s
                break
        self._count_unserved()
        if not network.is_ideal:
            self._heat_ties()
        if machinery.shafts:
            self._drive_hull(orders)
        machinery.finish_step(now_s, step_s)
        self.accounts.enter_units(self.epoch_s + now_s, step_s)
        self.accounts.enter_loads(network.loads, self.load_kw, self.unserved_kw, step_s)

    def _drive_hull(self, orders: Setpoints | None) -> None:
        """Limit the propellers for the next step. Unless a log gives its speed, they drive the hull."""
        shafts = self.machinery.shafts
        if not self._prompt:
            limit_shafts(shafts, self.network.islands, orders)
        if not self.conditions.shafts:
            for shaft in shafts:
                shaft.hold_to(shaft.kw)
            self.machinery.hull.sail(self.conditions.duration_s)

    def _heat_ties(self) -> None:
        now = self.conditions
        for tie in self.network.ties:
            self.ledger.tie_loss_kwh += tie.loss_kw(tie.kw) * now.duration_s / 3600
            if tie.trips(now.now_s, now.duration_s):
                self.ledger.tie_trips += 1
                self._settled_in = None

    def _count_unserved(self) -> None:
        load_kw = unserved_kw = 0.0
        for load in self.network.loads:
            load_kw += load.demand_kw
            lacking_kw = load.demand_kw - load.served_kw
            if lacking_kw > NOTHING_KW:
                load.shed_kw = lacking_kw
                unserved_kw += lacking_kw
            else:
                load.shed_kw = 0.0
        for shaft in self.machinery.shafts:
            held_back_kw = shaft.demand_kw - shaft.kw if self.conditions.shafts else 0.0
            load_kw += shaft.kw + held_back_kw
            if held_back_kw > NOTHING_KW:
                unserved_kw += held_back_kw
        self.load_kw, self.unserved_kw = load_kw, unserved_kw

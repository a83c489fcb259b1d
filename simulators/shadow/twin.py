"""A simulated ship that meets what the real one meets, with batteries and running sets of its own."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from functools import lru_cache

from ems.control.controller import Controller
from ems.control.state import State
from ems.control.tariff import Tariff
from ems.plant.demand_charge import DemandMeter
from ems.plant.plant import Plant
from ems.schema import in_utc
from ems.signals import Mission, PmsTelemetry, Snapshot, UnitReading
from simulators.closed_loop import launch
from simulators.faults import Fault
from simulators.shadow.reported import ReportedShip
from simulators.ship.outside import go_by_bus_loads, go_by_tie_limits
from simulators.voyage import SCENARIO_EPOCH, Conditions


class _Beginning:
    """A voyage of which only the first moment is known."""

    epoch = SCENARIO_EPOCH
    sensor_noise = 0.0
    flow_meter_noise = None
    mismatch = 0.0
    seed = 0
    meter_faults = ()
    blacks_out = False

    def __init__(self, first: Conditions) -> None:
        self.step_s = first.duration_s
        self._first = first

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Conditions]:
        yield self._first


class Twin:
    def __init__(
        self,
        plant: Plant,
        real: ReportedShip,
        first: Conditions,
        meters: Mapping[str, DemandMeter],
        *,
        under_ems: bool,
    ) -> None:
        """It begins as the rule would run it, with the real ship's charge, and with its own month's peaks."""
        self.ship = launch(plant, _Beginning(first))
        self._real = real
        self._controller = Controller(plant, first.duration_s) if under_ems else None
        self.ship.accounts.demand_meters = dict(meters)
        if self._controller and meters:
            self._controller.recall(State(format=1, tariff=Tariff(meters=dict(meters))))
        self._unseen = list(self.ship.machinery.batteries)
        """The batteries whose real charge has not been reported yet."""

    def step(self, conditions: Conditions, snapshot: Snapshot, time: datetime) -> None:
        """What it cannot serve is charged like stored energy, so that serving less is no saving."""
        ship = self.ship
        for battery in [one for one in self._unseen if one.id in self._real.socs]:
            battery.soc = self._real.socs[battery.id]
            self._unseen.remove(battery)
        for battery, real in zip(ship.machinery.batteries, self._real.machinery.batteries, strict=True):
            battery.capacity_kwh = real.capacity_kwh
        for consumer in ship.network.consumers:
            reading = snapshot.pms.heavy_consumers.get(consumer.id)
            consumer.granted |= bool(reading and reading.running)
        ship.epoch_s = in_utc(time).timestamp() - conditions.now_s - conditions.duration_s
        if ship.accounts.cost_per_kwh != self._real.accounts.cost_per_kwh:
            ship.accounts.reprice_stored_energy(self._real.accounts.tariff, ship.ledger.stored_kwh)
        ship.meet(conditions)
        self._go_by_switchboard(snapshot.pms)
        for mover in ship.machinery.movers:
            mover.fuel_gain = self._real.fuel_gain(mover.id)
        if self._controller:
            ship.receive(self._controller.step(ship.telemetry(), conditions.now_s, time), conditions.now_s)
        ship.advance()
        ship.accounts.draw(ship.unserved_kw * conditions.duration_s / 3600)

    def _go_by_switchboard(self, pms: PmsTelemetry) -> None:
        """The real buses' loads say nothing of the twin's while a zone is switched otherwise."""
        network = self.ship.network
        go_by_tie_limits(network, pms)
        if all(pms.zones[one.id].bus in (None, one.bus) for one in network.zones if one.id in pms.zones):
            go_by_bus_loads(network, pms)


def conditions_of(
    plant: Plant, real: ReportedShip, snapshot: Snapshot, now_s: float, step_s: float, *, as_given: bool
) -> Conditions:
    """The load is that which the real ship serves: by its sources' meters, or else `as_given`."""
    pms = snapshot.pms
    readings = dict(zip(plant.index, snapshot.readings(plant), strict=True))
    consumers = {
        name: max(one.power_kw or 0.0, 0.0) * one.running
        for name, one in pms.heavy_consumers.items()
        if one.requested or one.running
    }
    shafts = []
    ordered_rpm = []
    for shaft in real.machinery.shafts if snapshot.pcs else ():
        assert snapshot.pcs is not None
        given = snapshot.pcs.shafts[shaft.id]
        shafts.append((max(given.power_kw if as_given else shaft.driving_kw, 0.0), given.speed_rpm))
        ordered_rpm.append(given.speed_rpm if given.speed_setpoint_rpm is None else given.speed_setpoint_rpm)
    faults = [_bus_fault(name) for name, bus in pms.buses.items() if not bus.available]
    faults += [fault for place in range(len(plant.units)) if (fault := _fault(plant, place, readings))]
    return Conditions(
        now_s=now_s,
        duration_s=step_s,
        aux_kw=(pms.aux_load_kw if as_given else real.bus_load_kw) - sum(consumers.values()),
        mission=_on_real_fuels(snapshot.mission_under_orders, real),
        shore=True,
        faults=tuple(faults),
        shafts=tuple(shafts) or None,
        ordered_rpm=tuple(ordered_rpm),
        closed_ties={name: tie.closed for name, tie in pms.ties.items() if tie.closed is not None},
        heavy_consumers=consumers,
        price_per_kwh=next((shore.tariff for shore in real.machinery.shore), None),
        weather=1.0,
    )


def _on_real_fuels(mission: Mission, real: ReportedShip) -> Mission:
    on_fuel = {mover.id: mover.on_fuel for mover in real.machinery.movers if mover.spec.pilot_fuel}
    return mission if on_fuel == mission.on_fuel else mission.model_copy(update={"on_fuel": on_fuel})


def _fault(plant: Plant, place: int, readings: dict[str, UnitReading]) -> Fault | None:
    """All that keeps a unit from its rating: a cable that is out and the weather, too."""
    name = plant.units[place].id
    able = plant.capabilities[place]
    reading = readings[name]
    if not reading.available or (able.must_report and not reading.is_connected()):
        return _unit_fault(name, None)
    most_kw, _ = reading.live_limits_kw()
    if most_kw < able.rated_kw and not (able.stores and reading.max_kw is None):
        return _unit_fault(name, round(most_kw / able.rated_kw, 3))
    return None


@lru_cache(maxsize=256)
def _unit_fault(name: str, fraction: float | None) -> Fault:
    if fraction is None:
        return Fault(at_s=0, unit=name)
    return Fault(at_s=0, unit=name, kind="derate", fraction=fraction)


def _bus_fault(name: str) -> Fault:
    return Fault(at_s=0, bus=name)

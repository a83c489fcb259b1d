"""The real ship in the simulator's accounts: each unit is put where telemetry says that it is."""

from collections.abc import Mapping, Sequence

from ems.control.flow_meters import ExpectedFlow, FlowWatch, MeasuredCurve, watch_flow
from ems.dispatch.builder import is_plausible
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, UnitReading
from simulators.ship.accounts import Accounts, MeanTariff
from simulators.ship.curves import clamp
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.prime_mover import PrimeMover, State
from simulators.ship.devices.tie import Tie
from simulators.ship.devices.unit import Unit
from simulators.ship.machinery import Machinery, draw_mismatches

WORKING = 0.05
"""A flow meter is compared with the curve above this part of the rating."""
METER_ERROR = 0.1
"""A battery's counted energy may be wrong by this part of itself, through its meter and its losses."""
METER_OFFSET = 0.01
"""A meter may read this part of the battery's rating while no power flows."""
NOISE = 0.003
"""A state of charge may stray from the count by this much beyond its resolution without having jumped."""
COARSEST_STEP = 0.012
"""A BMS that reports whole percents has moved by the time that this part of the capacity is counted."""


class StoredCharge:
    """What has really left a battery's cells, from two witnesses that both err.

    A power meter's error adds up for ever, and a state of charge jumps when the BMS recalibrates. So the
    energy is counted from the power, and the state of charge corrects that count by no more than the meter
    could be wrong. Any other change in the state of charge is a change in the BMS's opinion, and is left out.

    Energies are in kWh, and positive for what leaves the cells.
    """

    def __init__(self, battery: Battery) -> None:
        self._battery = battery
        self._soc: float | None = None
        """The state of charge that was last reported."""
        self._resolution = COARSEST_STEP
        """The least change that the BMS has reported."""
        self._counted_kwh = 0.0
        """By the power, since the count was last compared with the state of charge."""
        self._doubt_kwh = 0.0
        """How wrong `_counted_kwh` could be."""
        self._pending_kwh = 0.0
        """What the state of charge shows beyond the count, and later doubt may yet explain."""
        self._left_out_kwh = 0.0
        """The sum of the jumps."""

    def drawn_kwh(self, soc: float | None, step_s: float, *, is_metered: bool) -> float:
        """In a step at the battery's present power, which is only a guess unless it `is_metered`."""
        battery = self._battery
        hours = step_s / 3600
        counted_kwh = battery.cell_kw(battery.kw) * hours
        if self._soc is None:
            self._soc = soc
            return counted_kwh

        rated_kwh = max(battery.spec.max_discharge_kw, battery.spec.max_charge_kw) * hours
        if is_metered:
            doubt_kwh = min(METER_ERROR * abs(counted_kwh) + METER_OFFSET * rated_kwh, abs(counted_kwh))
        else:
            doubt_kwh = rated_kwh
        coarsest_kwh = COARSEST_STEP * battery.capacity_kwh
        self._counted_kwh += counted_kwh
        self._doubt_kwh = min(self._doubt_kwh, coarsest_kwh) + doubt_kwh
        if soc is None or (soc == self._soc and abs(self._counted_kwh) < coarsest_kwh):
            return counted_kwh
        return counted_kwh + self._correction_kwh(soc, self._soc)

    def _correction_kwh(self, soc: float, last_soc: float) -> float:
        capacity_kwh = self._battery.capacity_kwh
        self._resolution = min(self._resolution, abs(soc - last_soc) or COARSEST_STEP)
        self._pending_kwh += (last_soc - soc) * capacity_kwh - self._counted_kwh
        correction_kwh = 0.0
        if abs(self._pending_kwh) > self._doubt_kwh + (NOISE + self._resolution) * capacity_kwh:
            self._left_out_kwh += self._pending_kwh
            self._pending_kwh = 0.0
        else:
            # No BMS is wrong by more than the capacity, so any further jumps have undone a drift.
            drift_kwh = self._left_out_kwh - clamp(self._left_out_kwh, -capacity_kwh, capacity_kwh)
            correction_kwh = clamp(self._pending_kwh + drift_kwh, -self._doubt_kwh, self._doubt_kwh)
            self._pending_kwh -= correction_kwh
        self._soc = soc
        self._counted_kwh = self._doubt_kwh = 0.0
        return correction_kwh


class ReportedShip:
    def __init__(self, plant: Plant, period_s: float, curves: Mapping[str, MeasuredCurve]) -> None:
        """`curves` are what the flow meters have taught so far."""
        self.machinery = Machinery(plant, draw_mismatches(plant, 0, 0), period_s, prompt=False)
        self.accounts = Accounts(plant, self.machinery, MeanTariff())
        self.is_measured = True
        """Every set and engine that may be running reports its power."""
        self.is_metered = False
        """Some flow meter is believed."""
        self._plant = plant
        self._lossy_ties = [Tie(spec) for spec in plant.ties if any(spec.loss_terms)]
        self._curves = dict(curves)
        self._watches: dict[str, FlowWatch] = {}
        self.begin_anew()

    def begin_anew(self) -> None:
        """After a gap, of which nothing is known."""
        self._is_new = True
        self._first_stored_kwh = self.accounts.ledger.stored_kwh
        self.socs: dict[str, float] = {}
        """As each battery was last reported."""
        self._charges = {battery.id: StoredCharge(battery) for battery in self.machinery.batteries}

    @property
    def bus_load_kw(self) -> float:
        """By the sources' own meters, so that a load meter's error cannot pass for a saving."""
        sources_kw = sum([unit.kw for unit in self.machinery.units if unit.capabilities.shaft is None])
        lost_kw = sum([tie.loss_kw(tie.kw) for tie in self._lossy_ties])
        return sources_kw + sum([machine.bus_kw for machine in self.machinery.machines]) - lost_kw

    def fuel_gain(self, name: str) -> float:
        """What a unit's flow meter reads, over its curve. One without any is taken to be like the rest."""
        curves = [self._curves[name]] if name in self._curves else list(self._curves.values())
        return 1 + sum([curve.excess for curve in curves]) / max(len(curves), 1)

    def step(
        self, snapshot: Snapshot, ordered: Setpoints | None, price: float | None, step_s: float, end_s: float
    ) -> None:
        """What is not reported is taken from the setpoints that it follows, or else from the balance.

        `end_s` is the time of the snapshot, in seconds since 1970.
        """
        machinery = self.machinery
        readings = dict(zip(self._plant.index, snapshot.readings(self._plant), strict=True))
        self.accounts.begin_step()
        self.is_measured = not any(_may_work_unseen(readings[mover.id]) for mover in machinery.movers)
        for shaft in machinery.shafts:
            shaft.rpm = snapshot.pcs.shafts[shaft.id].speed_rpm if snapshot.pcs else 0.0
            shaft.turn_drives(step_s)
        unknown = [unit for unit in machinery.units if not _take_power(unit, readings[unit.id], ordered)]
        for mover in machinery.movers:
            self._take_state(mover, readings[mover.id], snapshot, ordered)
        for tie in self._lossy_ties:
            tie.kw = _flow_kw(tie.id, snapshot, ordered)
        self._balance(snapshot, unknown)
        for shore in machinery.shore:
            shore.tariff = price
        if any(reading.connected for reading in snapshot.pms.shore.values()):
            accounts = self.accounts
            accounts.tariff.add(price, step_s)
            accounts.reprice_stored_energy(
                accounts.tariff, accounts.ledger.stored_kwh - self._first_stored_kwh
            )

        drawn_kwh = self._drawn_kwh(readings, step_s)
        machinery.finish_step(0.0, step_s)
        self.is_metered = False
        for mover in machinery.movers:
            self._go_by_flow_meter(mover, readings[mover.id], step_s)
        self.accounts.enter_units(end_s - step_s, step_s, drawn_kwh)
        self._is_new = False

    def _take_state(
        self, mover: PrimeMover, reading: UnitReading, snapshot: Snapshot, ordered: Setpoints | None
    ) -> None:
        """A start is seen only once it is over, and all its fuel is entered then."""
        order = getattr(ordered, mover.group)[mover.id] if ordered else None
        is_on_line = reading.running or mover.kw > (
            0 if reading.running is None else WORKING * mover.rated_kw
        )
        is_idling = (
            mover.is_turning and reading.available and bool(reading.speed_rpm or getattr(order, "idle", 0))
        )
        is_known = reading.on_fuel in mover.spec.firing.fuels
        mover.change_over(reading.on_fuel if is_known else snapshot.mission.on_fuel.get(mover.id))
        mover.fuel_gain = self.fuel_gain(mover.id)
        if is_on_line and not (mover.is_turning or self._is_new):
            is_metered = reading.fuel_kg_per_h is not None  # so its idling has been counted
            fuel_g = 1000 * mover.spec.start_fuel_kg if is_metered else mover.start_fuel_g
            self.accounts.enter_start(mover, mover.fuel_gain * fuel_g / 1000, mover.start_cost)
        if is_on_line:
            mover.put_in(State.ON_LINE)
        else:
            mover.kw = 0.0
            mover.put_in(State.IDLING if is_idling and mover.capabilities.drives else State.STOPPED)
        if isinstance(mover, Genset):
            mover.target_rpm = reading.speed_rpm or getattr(order, "speed_rpm", None) or 0.0

    def _balance(self, snapshot: Snapshot, unknown: list[Unit]) -> None:
        for shaft in self.machinery.shafts:
            demand_kw = max(snapshot.pcs.shafts[shaft.id].power_kw, 0.0) if snapshot.pcs else 0.0
            _share([one for one in shaft.machines if one in unknown], demand_kw - shaft.driving_kw)
        sources = [one for one in unknown if one.capabilities.shaft is None and not one.capabilities.starts]
        _share(sources, snapshot.pms.aux_load_kw - self.bus_load_kw)

    def _drawn_kwh(self, readings: Mapping[str, UnitReading], step_s: float) -> float:
        drawn_kwh = 0.0
        for battery in self.machinery.batteries:
            reading = readings[battery.id]
            if (health := reading.state_of_health()) and is_plausible(health):
                battery.capacity_kwh = health * battery.spec.capacity_kwh
            if (soc := reading.state_of_charge()) is not None:
                self.socs[battery.id] = battery.soc = soc
            is_metered = soc is None or not _may_work_unseen(reading)
            drawn_kwh += self._charges[battery.id].drawn_kwh(soc, step_s, is_metered=is_metered)
        return drawn_kwh

    def _go_by_flow_meter(self, mover: PrimeMover, reading: UnitReading, step_s: float) -> None:
        """A flow meter that is believed takes the place of the fuel map."""
        if reading.fuel_kg_per_h is None:
            return
        expected = _expected(mover)
        watch = watch_flow(self._watches.get(mover.id), reading.fuel_kg_per_h, expected, step_s)
        self._watches[mover.id] = watch
        if not watch.is_believed:
            return
        if expected.least:
            curve = self._curves.get(mover.id) or MeasuredCurve(curve=0)
            excess = reading.fuel_kg_per_h / expected.least - 1
            self._curves[mover.id] = curve.after(mover.kw / mover.rated_kw, excess, step_s)
        self.is_metered = True
        mover.flow_kg_per_h = max(reading.fuel_kg_per_h, 0.0)
        mover.rates.fuel_g_per_s = mover.flow_kg_per_h / 3.6 / mover.burn.metered_kg
        mover.is_at_rest = False  # so that the next step finds its rates anew, even if it stands still


def _may_work_unseen(reading: UnitReading) -> bool:
    return reading.power_kw is None and reading.available and reading.running is not False


def _take_power(unit: Unit, reading: UnitReading, ordered: Setpoints | None) -> bool:
    """False if it is not known."""
    is_connected = reading.is_connected()
    is_out = is_connected is False or (is_connected is None and unit.capabilities.must_report)
    if reading.power_kw is not None:
        unit.kw = reading.power_kw if unit.capabilities.max_reverse_kw else max(reading.power_kw, 0.0)
    elif is_out or not _may_work_unseen(reading):
        unit.kw = 0.0
    else:
        unit.kw = getattr(ordered, unit.group)[unit.id].power_kw if ordered else 0.0
        return ordered is not None
    return True


def _flow_kw(tie: str, snapshot: Snapshot, ordered: Setpoints | None) -> float:
    reading = snapshot.pms.ties.get(tie)
    if reading and reading.power_kw is not None:
        return reading.power_kw
    return ordered.ties[tie].power_kw if ordered and tie in ordered.ties else 0.0


def _share(units: Sequence[Unit], total_kw: float) -> None:
    for unit in units:
        unit.kw = total_kw * (unit.rated_kw + 1) / sum([one.rated_kw + 1 for one in units])


def _expected(mover: PrimeMover) -> ExpectedFlow:
    def kg_per_h(rpm: float, kw: float) -> float:
        return 3.6 * mover.burn.metered_kg * mover.fuel.at(rpm, mover.flange_kw(rpm, kw))

    at_power = kg_per_h(mover.rpm or mover.spec.nominal_rpm, mover.kw)
    is_working = mover.kw > WORKING * mover.rated_kw
    return ExpectedFlow(at_power * is_working, at_power, kg_per_h(mover.spec.nominal_rpm, mover.rated_kw))

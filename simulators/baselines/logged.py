"""The baseline `logged`: the plant as it really ran, by its log, on the plant file's curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from ems.plant.plant import Plant
from ems.schema import InputError
from simulators.baselines.rule.pms import Rule
from simulators.log_voyage import LoggedRow, LogVoyage
from simulators.ship.curves import clamp
from simulators.ship.devices.prime_mover import PrimeMover, State
from simulators.ship.devices.unit import Unit
from simulators.ship.ship import Ship
from simulators.voyage import Conditions, Voyage

RUNNING = 0.01
"""A set or engine runs while its power is over this part of its rating. Less is a meter's offset."""


@dataclass
class LogCheck:
    """How well the log agrees with itself and with the plant file."""

    surplus_kwh: float = 0.0
    """What the units gave beyond the load, in the rows where they gave more."""
    deficit_kwh: float = 0.0
    """What they gave short of it, in the other rows."""
    metered_s: float = 0.0
    """The time that the fuel meters cover."""
    metered_kg: float = 0.0
    curves_kg: float = 0.0
    """What the plant file's curves give for that same time, without any pilot fuel."""
    overdrawn: set[str] = field(default_factory=set)
    """The batteries whose logged power would have taken them past empty or full."""


def logged_voyage(plant: Plant, voyage: Voyage) -> LogVoyage:
    """Raises `InputError` unless the voyage says how this plant's units ran."""
    if not isinstance(voyage, LogVoyage):
        raise InputError("'logged' replays a ship's log, and a scenario has none")
    if not voyage.profile.logged_kw:
        raise InputError("'logged' needs the units' powers; name each unit's column in reading the log")
    if unknown := [name for name in voyage.profile.logged_kw if name not in plant.index]:
        raise InputError(f"the log has the power of '{unknown[0]}', but the plant has no such unit")
    return voyage


class LoggedShip(Ship):
    """Its units give what the log says, whatever their dwell times, ramps and limits, and no load is shed.

    A set, engine or battery with no column gives nothing. Shaft machines, renewables and shore power
    with none make up what is lacking, as far as they can.
    """

    def __init__(self, plant: Plant, voyage: Voyage) -> None:
        self._voyage = logged_voyage(plant, voyage)
        super().__init__(plant, voyage, partial(Rule, strategy="rule"))
        self.check = LogCheck()
        self._running: set[str] | None = None
        """In the last row. Those that run in the first row were started before the log began."""
        self._logged = set(self._voyage.profile.logged_kw)

    def replay(self) -> Iterator[Ship]:
        """Yield the ship after each step, with each unit at its mean power.

        It goes through every row within a step, so that a long step loses no start and smooths no load.
        """
        for step, rows in self._voyage.steps_by_row():
            self.accounts.begin_step()
            mean_kw = dict.fromkeys(self.machinery.units, 0.0)
            ran: set[str] = set()
            for row in rows:
                self._replay_row(row)
                ran |= self._running or set()
                for unit in mean_kw:
                    mean_kw[unit] += unit.kw * row.conditions.duration_s / step.duration_s
            if len(rows) > 1:
                self._show_step(step, mean_kw, ran)
            yield self

    def _show_step(self, step: Conditions, mean_kw: dict[Unit, float], ran: set[str]) -> None:
        self.conditions = step
        self.load_kw = step.aux_kw + sum([kw for kw, _ in step.shafts or ()])
        for unit, kw in mean_kw.items():
            unit.kw = kw
        for mover in self.machinery.movers:
            if mover.id in ran and not mover.on_line:
                mover.put_in(State.ON_LINE)
                mover.rpm = mover.rpm or mover.spec.nominal_rpm

    def _replay_row(self, row: LoggedRow) -> None:
        now = row.conditions
        self.meet(now)
        burnt_before_kg = self._burnt_kg()
        for unit in self.machinery.units:
            unit.kw = row.unit_kw.get(unit.id, 0.0)
        self._running = {mover.id for mover in self.machinery.movers if self._follow(mover)}
        self._carry_logged_load(now.duration_s)
        self._finish_step(None)
        for battery in self.machinery.batteries:
            if not 0 <= battery.soc <= 1:
                self.check.overdrawn.add(battery.id)
                battery.soc = clamp(battery.soc, 0.0, 1.0)
        if row.metered_kg_per_h is not None:
            self.check.metered_s += now.duration_s
            self.check.metered_kg += row.metered_kg_per_h * now.duration_s / 3600
            self.check.curves_kg += self._burnt_kg() - burnt_before_kg

    def _burnt_kg(self) -> float:
        """So far in this step, as flow meters would see it."""
        spent = self.accounts.spent
        return sum([spent[mover.id].curve_kg * mover.burn.metered_kg for mover in self.machinery.movers])

    def _follow(self, mover: PrimeMover) -> bool:
        """True if it runs. A start is seen only once it is over, and all that it costs is entered then."""
        runs = mover.kw > RUNNING * mover.rated_kw
        if runs and self._running is not None and mover.id not in self._running:
            mover.starts += 1
            self.accounts.enter_start(mover, mover.start_fuel_g / 1000, mover.start_cost)
        if not runs:
            mover.kw = 0.0
        mover.put_in(State.ON_LINE if runs else State.STOPPED)
        return runs

    def _carry_logged_load(self, step_s: float) -> None:
        machinery = self.machinery
        for load in self.network.loads:
            load.served_kw = load.demand_kw
        for shaft in machinery.shafts:
            shaft.kw = shaft.demand_kw
            left_kw = self._make_up(shaft.machines, shaft.kw - shaft.driving_kw)
            self._enter_imbalance(left_kw, step_s)
        lacking_kw = sum([island.deficit_kw for island in self.network.islands])
        lacking_kw = self._make_up(machinery.renewables, lacking_kw)
        self._enter_imbalance(self._make_up(machinery.shore, lacking_kw), step_s)
        if not self.network.is_ideal:
            self.network.note_flows(self.network.islands)

    def _make_up(self, units: Sequence[Unit], lacking_kw: float) -> float:
        """Give what is lacking to those of the units that have no column. Returns what is lacking still."""
        for unit in units:
            if unit.id not in self._logged and unit.on_line:
                unit.kw = clamp(lacking_kw, unit.low_kw, unit.high_kw)
                lacking_kw -= unit.kw
        return lacking_kw

    def _enter_imbalance(self, lacking_kw: float, step_s: float) -> None:
        self.check.deficit_kwh += max(lacking_kw, 0.0) * step_s / 3600
        self.check.surplus_kwh += max(-lacking_kw, 0.0) * step_s / 3600

    def _heat_ties(self) -> None:
        """The ties have their losses, but none trips: the log shows the load as it was carried."""
        for tie in self.network.ties:
            self.ledger.tie_loss_kwh += tie.loss_kw(tie.kw) * self.conditions.duration_s / 3600

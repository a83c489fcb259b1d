"""Sailing by hindsight's values. It reads the ship itself rather than its meters.

Under a demand charge it sails the voyage under several peaks, and keeps the cheapest. One peak holds for the
whole voyage, and is the same part of each charged connection's rating.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ems.jit import Floats
from ems.plant.demand_charge import QUARTER_S, quarter_at
from ems.plant.plant import Plant
from ems.plant.valuation import Valuation
from ems.signals import Setpoints
from simulators.baselines.clearing import Clearing
from simulators.baselines.hindsight.programme import choose_commitment, choose_powers
from simulators.baselines.hindsight.section import Section, ShaftPart, Side, range_kwh, stored_kwh
from simulators.baselines.hindsight.stage_cost import (
    FORBIDDEN_G_PER_S,
    LACKING_G_PER_KWS,
    SHORT_OF_RESERVE_G_PER_S,
    UNRESTED_G_PER_S,
)
from simulators.baselines.hindsight.survey import Period, survey
from simulators.baselines.hindsight.values import Outlook, Values
from simulators.baselines.rule.pms import Rule
from simulators.ship.accounts import refill_g_per_kwh
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.propulsion import Machine
from simulators.ship.devices.supplies import Shore
from simulators.ship.devices.unit import Unit
from simulators.ship.island import NOTHING_KW
from simulators.ship.ship import Ship
from simulators.ship.transport import by_bus
from simulators.voyage import Voyage

PEAK_TOLERANCE = 0.005
"""The cheapest peak is found to within about this part of the connections' rating."""


class _ByValues:
    """Commands a ship by a value function that has been worked out for her whole voyage."""

    def __init__(self, ship: Ship, values: Values) -> None:
        self._ship = ship
        self._movers = {mover.id: mover for mover in ship.machinery.movers}
        self._gensets = {genset.id: genset for genset in ship.machinery.gensets}
        self._outlooks = values.forwards()
        self._orders: dict[str, dict[str, float]] = {}
        """This step's, by unit."""
        self._clearing = Clearing()
        self._seq = 0

    def decide(self) -> Setpoints:
        ship = self._ship
        self._orders = {name: {"run": False, "power_kw": 0.0} for name in ship.plant.index}
        period, outlooks = next(self._outlooks)
        for outlook in outlooks:
            self._decide_section(outlook)
        self._seq += 1
        groups: dict[str, dict[str, dict[str, float]]] = {}
        for unit in ship.machinery.units:
            groups.setdefault(unit.group, {})[unit.id] = self._orders[unit.id]
        return Setpoints.model_validate(
            {
                "seq": self._seq,
                "valid_for_s": ship.conditions.duration_s,
                "zones": {name: {"bus": bus} for name, bus in period.zones.items()},
                **groups,
            }
        )

    def _decide_section(self, outlook: Outlook) -> None:
        section, steps, step, *_, machines_kw = outlook
        machinery = self._ship.machinery
        batteries = [battery for battery in machinery.batteries if battery.id in section.ranges_kwh]
        level = sum(map(stored_kwh, batteries)) / section.store.level_kwh
        c, after = self._commit(outlook, level)
        tables = section.commitments, section.reserves, section.store, steps, step, after
        counts, engines = section.choices[c]
        sets = self._pick_sets(outlook, counts)
        accepted_kw = sum(genset.accepted_kw for _, genset in sets)
        battery_kw, genset_kw, position, load_kw = choose_powers(*tables, c, accepted_kw, level)
        self._order_gensets(outlook, counts, sets, genset_kw)
        if any(genset.accepted_kw < section.reserves.floor_kw[group] - 1e-6 for group, genset in sets):
            self._hold_back_stops(outlook)
        shares = [
            stored_kwh(one) if battery_kw > 0 else range_kwh(one) - stored_kwh(one) for one in batteries
        ]
        for battery, share in zip(batteries, shares, strict=True):
            self._orders[battery.id]["power_kw"] = battery_kw * share / max(sum(shares), 1e-12)
        self._clear_low_load([genset for _, genset in sets], batteries)
        ways = np.arange(machines_kw.shape[1])
        runs = iter(section.engine_choices[engines])
        for n, part in enumerate(section.shafts):
            flange_kw = float(np.interp(position, ways, machines_kw[engines, :, n]))
            self._order_shaft(part, {engine.id for engine in part.engines if next(runs)}, flange_kw)
        drive_kw = steps.drive_kw[step, engines]
        left_kw = load_kw - battery_kw - genset_kw - np.interp(position, ways, drive_kw)
        free_kw = min(max(left_kw, 0.0), steps.renewable_kw[step])
        self._share(outlook, machinery.renewables, "power_limit_kw", free_kw)
        outside_kw = steps.shore_kw[step] * section.commitments.shore_part[c] + steps.renewable_kw[step]
        able_kw = accepted_kw + sum(one.high_kw for one in batteries) + outside_kw + drive_kw[-1]
        self._cover(outlook, load_kw - able_kw)
        if section.sides:
            self._cover_sides(outlook, float(drive_kw[-1]))
        self._share(outlook, self._usable_shore(section), "power_kw", left_kw - free_kw)
        for side in section.sides:
            self._load_side(side, section, sets)

    def _load_side(self, side: Side, section: Section, sets: list[tuple[int, Genset]]) -> None:
        """Move load onto a side's own sets until its ties can bring the rest, as the plan has assumed."""
        lacking_kw = sum([one.demand_kw for one in self._ship.network.loads if one.bus in side.buses])
        lacking_kw -= side.import_kw
        for unit in self._ship.machinery.units:
            if unit.bus in side.buses:
                kw = self._orders[unit.id].get("power_limit_kw", self._orders[unit.id]["power_kw"])
                lacking_kw -= unit.to_bus_kw(kw) if isinstance(unit, Machine) else kw
        if lacking_kw <= 0:
            return
        rises_kw = {}
        falls_kw = {}
        for group, one in sets:
            kw = self._orders[one.id]["power_kw"]
            if one.bus in side.buses:
                rises_kw[one.id] = max(min(one.accepted_kw, one.steady_kw) - kw, 0.0)
            else:
                falls_kw[one.id] = max(kw - max(float(section.reserves.floor_kw[group]), one.least_kw), 0.0)
        moved_kw = min(lacking_kw, sum(rises_kw.values()), sum(falls_kw.values()))
        for sign, rooms_kw in ((1, rises_kw), (-1, falls_kw)) if moved_kw else ():
            for name, room_kw in rooms_kw.items():
                self._orders[name]["power_kw"] += sign * moved_kw * room_kw / sum(rooms_kw.values())

    def _running(self, section: Section) -> list[Genset]:
        """Those that have been ordered to."""
        return [
            one for one in self._gensets.values() if one.bus in section.buses and self._orders[one.id]["run"]
        ]

    def _usable_shore(self, section: Section) -> list[Shore]:
        return [
            one for one in self._ship.machinery.shore if not (one.is_interlocked and self._running(section))
        ]

    def _commit(self, outlook: Outlook, level: float) -> tuple[int, Floats]:
        """The commitment, and the values after the step.

        The values know nothing of least run times. So before a start is made, the value that it leads to is
        worked out again with the unit kept on for that time, and the choice is made again.
        """
        section = outlook.section
        running = {mover.id for mover in self._movers.values() if mover.on_line or mover.is_coming}
        counts = np.array([len(running.intersection(group.ids)) for group in section.groups])
        change_g = section.start_g(running) + self._dwell_g(section)
        after = outlook.values[outlook.step + 1].copy()
        tables = section.commitments, section.reserves, section.store, outlook.steps, outlook.step
        checked = set()
        while (c := choose_commitment(*tables, after, change_g, level)) not in checked:
            started = np.maximum(section.counts[c] - counts, 0)
            if not started.any():
                break
            checked.add(c)
            run_s = min(
                self._movers[section.groups[g].ids[0]].spec.min_run_s for g in np.flatnonzero(started)
            )
            after[c] = outlook.after_if_kept((section.counts >= started).all(axis=1), run_s)[c]
        return c, after

    def _dwell_g(self, section: Section) -> Floats:
        """By commitment: the price of cutting short a least run, or a least rest."""
        now = self._ship.conditions
        groups = [[self._movers[name] for name in group.ids] for group in section.groups]
        least = [sum([not one.has_run_enough(now.now_s) for one in group]) for group in groups]
        most = [sum([one.has_rested(now.now_s) for one in group]) for group in groups]
        cut_runs = np.maximum(least - section.counts, 0).sum(axis=1)
        cut_rests = np.maximum(section.counts - most, 0).sum(axis=1)
        return np.asarray(now.duration_s * (FORBIDDEN_G_PER_S * cut_runs + UNRESTED_G_PER_S * cut_rests))

    def _clear_low_load(self, sets: list[Genset], batteries: list[Battery]) -> None:
        powers_kw: dict[Unit, float] = {one: self._orders[one.id]["power_kw"] for one in (*sets, *batteries)}
        for unit, kw in self._clearing.powers_kw(sets, batteries, powers_kw).items():
            self._orders[unit.id]["power_kw"] = kw

    def _share(self, outlook: Outlook, units: Sequence[Unit], key: str, total_kw: float) -> None:
        """Among those of the section, by what each can give."""
        usable = [one for one in units if one.bus in outlook.section.buses and one.high_kw and not one.barred]
        for unit in usable:
            self._orders[unit.id][key] = total_kw * unit.high_kw / sum(one.high_kw for one in usable)

    def _pick_sets(self, outlook: Outlook, counts: tuple[int, ...]) -> list[tuple[int, Genset]]:
        """Each with its group. Of like sets, those that must run stay, and then the most loaded."""
        now_s = self._ship.conditions.now_s

        def turn(one: Genset) -> tuple[float, ...]:
            return one.has_run_enough(now_s), not one.on_line, not one.has_rested(now_s), -one.kw

        sets = []
        for n, (group, count) in enumerate(zip(outlook.section.gensets.groups, counts, strict=True)):
            alike = sorted((self._gensets[name] for name in group.ids), key=turn)
            sets += [(n, genset) for genset in alike[:count]]
        return sets

    def _order_gensets(
        self, outlook: Outlook, counts: tuple[int, ...], sets: list[tuple[int, Genset]], total_kw: float
    ) -> None:
        choices = outlook.section.gensets
        sharing = choices.sharings[counts]
        nearest = min(int(sharing.kw.searchsorted(total_kw)), len(sharing.kw) - 1)
        each_kw = (sharing.each_kw[nearest] * total_kw / max(sharing.kw[nearest], 1e-9)).tolist()
        each_kw = _raised(each_kw, [float(outlook.section.reserves.floor_kw[group]) for group, _ in sets])
        largest_first = sorted((group, -kw) for (group, _), kw in zip(sets, each_kw, strict=True))
        for (group, genset), (_, minus_kw) in zip(sets, largest_first, strict=True):
            rpm = choices.best_rpm(group, -minus_kw) if genset.spec.envelope else 0.0
            self._orders[genset.id] = {"run": True, "power_kw": -minus_kw, "speed_rpm": rpm}

    def _hold_back_stops(self, outlook: Outlook) -> None:
        """A set that has just started is not yet at the load that the reserve needs of it."""
        for genset in self._gensets.values():
            if genset.on_line and genset.bus in outlook.section.buses and not self._orders[genset.id]["run"]:
                self._orders[genset.id] = {"run": True, "power_kw": genset.least_kw}

    def _order_shaft(self, part: ShaftPart, running: set[str], machines_kw: float) -> None:
        shaft = next(shaft for shaft in self._ship.machinery.shafts if shaft.id == part.shaft.id)
        machines = [one for one in shaft.machines if any(one.id == own.id for own in part.machines)]
        able_kw = [machine.high_kw if machines_kw > 0 else machine.low_kw for machine in machines]
        for machine, own_kw in zip(machines, able_kw, strict=True):
            self._orders[machine.id]["power_kw"] = machines_kw * own_kw / (sum(able_kw) or 1.0)
        engines = [engine for engine in shaft.engines if engine.id in running]
        able_kw = [engine.most_shaft_kw(shaft.rpm) for engine in engines]
        for engine, own_kw in zip(engines, able_kw, strict=True):
            shaft_kw = (part.share * shaft.demand_kw - machines_kw) * own_kw / (sum(able_kw) or 1.0)
            self._orders[engine.id] = {"run": True, "power_kw": engine.gearbox.input_kw(engine.rpm, shaft_kw)}

    def _cover(self, outlook: Outlook, lacking_kw: float) -> None:
        """A set that has just started can accept only one load step. Until it can take more, others help."""
        if lacking_kw <= 1e-6:
            return
        for genset in self._spare_sets(outlook.section):
            if lacking_kw > 1e-6:
                self._orders[genset.id] = {"run": True, "power_kw": min(lacking_kw, genset.accepted_kw)}
                lacking_kw -= genset.accepted_kw

    def _cover_sides(self, outlook: Outlook, drives_kw: float) -> None:
        """Likewise behind a full tie. `drives_kw` is the most that the shaft machines can give the buses."""
        section = outlook.section
        ship = self._ship
        others = (*ship.machinery.batteries, *ship.machinery.renewables, *self._usable_shore(section))
        machines = [one for part in section.shafts for one in part.machines]
        powers = [(one.bus, one.accepted_kw) for one in self._running(section)]
        powers += [(one.bus, one.high_kw) for one in others if not one.barred]
        powers += [
            (one.bus, drives_kw * one.rated_kw / sum(m.rated_kw for m in machines)) for one in machines
        ]
        powers += [(load.bus, -load.demand_kw) for load in ship.network.loads]
        lacking_kw = section.transport.lacking_kw(by_bus(powers))
        for genset in self._spare_sets(section) if lacking_kw > NOTHING_KW else ():
            helped = [*powers, (genset.bus, genset.accepted_kw)]
            left_kw = section.transport.lacking_kw(by_bus(helped))
            if left_kw < lacking_kw - NOTHING_KW:
                self._orders[genset.id] = {"run": True, "power_kw": lacking_kw - left_kw}
                powers, lacking_kw = helped, left_kw

    def _spare_sets(self, section: Section) -> list[Genset]:
        """Those that could run and have not been ordered to, with the first to be called on first."""
        spare = [
            genset
            for genset in self._gensets.values()
            if genset.bus in section.buses
            and genset.can_take_load
            and (genset.on_line or genset.will_start)
            and not self._orders[genset.id]["run"]
        ]
        return sorted(
            spare, key=lambda one: (one.barred, one.spec.standby_only, not one.on_line, one.start_fuel_g)
        )


class Hindsight(_ByValues):
    def __init__(self, ship: Ship, twin: Ship, voyage: Voyage, valuation: Valuation) -> None:
        """Both ships are `prompt`, and about to sail the voyage. The twin is used up in surveying it."""
        plant = ship.plant
        g_per_kwh = refill_g_per_kwh(plant, ship.machinery, valuation, ship.accounts.tariff)
        periods = survey(twin, voyage, valuation)
        if plant.demand_prices and valuation.cost:
            rated_kw = sum([plant.capabilities[i].rated_kw for i in plant.demand_prices])
            hold_to_best_peak(
                periods, rated_kw, lambda: _trial_g(plant, voyage, valuation, Values(periods, g_per_kwh))
            )
        super().__init__(ship, Values(periods, g_per_kwh))


def _trial_g(plant: Plant, voyage: Voyage, valuation: Valuation, values: Values) -> float:
    """The bill of a spare ship that sails by these values, plus penalties for lost load and reserve."""
    ship = Ship(plant, voyage, Rule, prompt=True)
    controller = _ByValues(ship, values)
    for conditions in voyage:
        ship.meet(conditions)
        ship.receive(controller.decide(), conditions.now_s)
        ship.advance()
    ledger = ship.ledger
    penalties_g = LACKING_G_PER_KWS * 3600 * round(ledger.unserved_kwh, 6)
    penalties_g += SHORT_OF_RESERVE_G_PER_S * ledger.short_of_reserve_s
    return valuation.g_per_money * (ledger.cost or 0.0) + penalties_g


def _raised(each_kw: list[float], floors_kw: list[float]) -> list[float]:
    """The same total, with each set at the load that the reserve needs of it, as far as the total goes."""
    above_kw = [max(kw - floor_kw, 0.0) for kw, floor_kw in zip(each_kw, floors_kw, strict=True)]
    spare_kw = sum(each_kw) - sum(floors_kw)
    if spare_kw < -1e-3:
        return each_kw
    part = max(spare_kw, 0.0) / (sum(above_kw) or 1.0)
    return [floor_kw + part * kw for floor_kw, kw in zip(floors_kw, above_kw, strict=True)]


def hold_to_best_peak(periods: list[Period], rated_kw: float, cost_g: Callable[[], float]) -> None:
    """Limit the periods' shore power to the cheapest peak. `cost_g` sails them under the present limits.

    Each peak is sailed, and not read from the value function, because interpolation between levels of charge
    smears the penalty for running empty. The value function would therefore shun a peak that is just enough.
    """
    demands = [demand for period in periods for demand in period.demands]
    time_s, duration_s, load_kw, charged_kw = np.hstack([demand.at_the_meter() for demand in demands])
    if not charged_kw.any():
        return
    ends = np.cumsum([len(demand) for demand in demands])
    _, quarter_of = np.unique([quarter_at(one) for one in time_s.tolist()], return_inverse=True)
    served_kw = np.clip(load_kw, 0.0, charged_kw)
    room_kw = charged_kw - served_kw
    served_kws = np.bincount(quarter_of, served_kw * duration_s)[quarter_of]
    room_kws = np.bincount(quarter_of, room_kw * duration_s)[quarter_of]

    def hold_to(part: float) -> None:
        """A quarter hour's energy goes to the load first, and the rest is spread over the room to charge."""
        allowed_kws = part * rated_kw * np.maximum(QUARTER_S, duration_s)
        for_load = np.minimum(allowed_kws / np.maximum(served_kws, 1e-9), 1.0)
        for_batteries = np.clip((allowed_kws - served_kws) / np.maximum(room_kws, 1e-9), 0.0, 1.0)
        forgone_kw = (1 - for_load) * served_kw + (1 - for_batteries) * room_kw
        for demand, own_kw in zip(demands, np.split(forgone_kw, ends[:-1]), strict=True):
            demand.forgone_shore_kw = own_kw

    costs_g: dict[float, float] = {}

    def tried(part: float) -> float:
        hold_to(part)
        costs_g[part] = cost_g()
        return costs_g[part]

    from scipy.optimize import minimize_scalar  # every command starts sooner without SciPy

    best = minimize_scalar(tried, bounds=(0, 1), options={"xatol": PEAK_TOLERANCE}).x
    if abs(best - round(best)) < 2 * PEAK_TOLERANCE:  # the search never tries its bounds
        tried(round(best))
    hold_to(min(costs_g, key=costs_g.__getitem__))

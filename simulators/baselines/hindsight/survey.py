"""Looking through a voyage: what each island must supply in each step, with all the power it needs."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, product, tee, zip_longest

import numpy as np

from ems.jit import Floats
from ems.plant.valuation import Valuation
from simulators.baselines.hindsight.drives import Drive, Options, ShaftLog, no_shafts, together
from simulators.baselines.hindsight.section import CoverKey, Section, covers_of
from simulators.baselines.hindsight.stage_cost import SHORE_G_PER_KWS
from simulators.baselines.hindsight.tables import Steps
from simulators.faults import Fault
from simulators.ship.devices.prime_mover import State
from simulators.ship.island import Island, Protection
from simulators.ship.ship import Ship
from simulators.voyage import Conditions, Voyage

BUS_COLUMNS = 8
"""Those of `Steps` that have one number a step."""


class Demand:
    """What one section is asked for, step by step."""

    def __init__(self, section: Section) -> None:
        self.section = section
        self._bus = array("d")
        self._covers = array("d")
        self._sides = array("d")
        self._shore = array("d")
        self._shafts = [array("d") for _ in section.shafts]
        self._metered = array("d")
        self.forgone_shore_kw: Floats | None = None
        """By step: the shore power that is left unused, for the sake of a demand charge."""

    def __len__(self) -> int:
        return len(self._bus) // BUS_COLUMNS

    def note(self, ship: Ship, island: Island) -> None:
        shore = [one for one in island.shore if not one.barred]
        shore_kw = [one.high_kw for one in shore]
        requirement = ship.reserve.requirement(island)
        self._bus.extend((ship.conditions.duration_s, island.demand_kw, island.vital_kw))
        self._bus.extend((requirement.vital_kw, sum(shore_kw), max(shore_kw, default=0.0)))
        prices = [one.worth(self.section.valuation, one.price_per_kwh) for one in shore if one.high_kw]
        renewable_kw = sum([one.high_kw for one in island.renewables if not one.barred])
        price = max(prices, default=0.0)
        self._bus.extend((price if price < 0 else max(price, SHORE_G_PER_KWS), renewable_kw))
        if ship.plant.demand_prices:
            now = ship.conditions
            charged_kw = sum([one.high_kw for one in shore if one.purchase.demand_price_per_kw])
            left_kw = island.demand_kw - renewable_kw - (sum(shore_kw) - charged_kw)
            self._metered.extend((ship.epoch_s + now.now_s, now.duration_s, left_kw, charged_kw))
        covers_kw = {CoverKey(buses): kw for buses, kw in requirement.covers}
        for delivery in requirement.deliveries:
            for key, kw in covers_of(delivery):
                covers_kw[key] = max(covers_kw.get(key, 0.0), kw)
        self._covers.extend([covers_kw.get(key, 0.0) for key in self.section.covers])
        for side in self.section.sides:
            self._sides.append(sum([load.demand_kw for load in island.loads if load.bus in side.buses]))
        self._shore.extend([sum([one.high_kw for one in shore if one.bus == bus]) for bus in island.buses])
        for part, row in zip(self.section.shafts, self._shafts, strict=True):
            row.extend((part.share * part.shaft.demand_kw, abs(part.shaft.rpm)))
            row.extend([engine.rpm for engine in part.engines])
            row.extend([engine.high_kw for engine in part.engines])
            row.extend([machine.low_kw for machine in part.machines])
            row.extend([machine.high_kw for machine in part.machines])

    def at_the_meter(self) -> Floats:
        """Four rows by step: time, length, and the load and rating of connections with a demand charge."""
        return np.frombuffer(self._metered).reshape(-1, 4).T

    def steps(self, rows: slice, g_per_kws: float) -> tuple[Steps, Floats]:
        """Some of the steps, and the machines' powers by step, choice of engines, way and shaft."""
        columns = np.frombuffer(self._bus).reshape(-1, BUS_COLUMNS)[rows].T.copy()
        duration_s, load_kw, vital_kw, reserve_kw, shore_kw, largest_shore_kw, price, renewable_kw = columns
        if self.forgone_shore_kw is not None:
            shore_kw = np.maximum(shore_kw - self.forgone_shore_kw[rows], 0.0)
        drives = [self._drives(rows, engines, g_per_kws) for engines in self.section.engine_choices]
        drive_kw, drive_g_per_s, machines_kw = (
            np.stack(arrays, axis=1) for arrays in zip(*(options for options, _ in drives), strict=True)
        )
        needed_kw = np.maximum((load_kw - shore_kw - renewable_kw)[:, None] - drive_kw[:, :, -1], 0.0)
        steps = Steps(
            duration_s,
            load_kw,
            vital_kw,
            reserve_kw,
            np.array(self._covers).reshape(len(self), len(self.section.covers))[rows],
            np.array(self._sides).reshape(len(self), len(self.section.sides))[rows],
            np.array(self._shore).reshape(len(self), len(self.section.buses))[rows],
            shore_kw,
            largest_shore_kw,
            price,
            renewable_kw,
            _rise_kw(needed_kw, math.ceil(self.section.recovery_s / duration_s[0] - 1e-6)),
            drive_kw,
            drive_g_per_s,
            np.stack([firm_kw for _, firm_kw in drives], axis=1),
        )
        return steps, machines_kw

    def _drives(self, rows: slice, running: tuple[int, ...], g_per_kws: float) -> tuple[Options, Floats]:
        """The ways to run all shafts with some of the engines, and their part in the reserve by bus."""
        section = self.section
        count = len(range(len(self))[rows])
        options = no_shafts(count)
        firm_kw = np.zeros((count, len(section.buses)))
        runs = iter(running)
        for part, numbers in zip(section.shafts, self._shafts, strict=True):
            table = np.frombuffer(numbers).reshape(len(self), -1)[rows]
            widths = [len(part.engines), len(part.engines), len(part.machines)]
            log = ShaftLog(table[:, 0], table[:, 1], *np.hsplit(table[:, 2:], np.cumsum(widths)))
            engines = {n: engine for n, engine in enumerate(part.engines) if next(runs)}
            drive = Drive(log, engines, part.machines, section.engine_costs)
            options = together(options, drive.options(), g_per_kws)
            for machine, own_kw in zip(part.machines, drive.firm_kw(), strict=True):
                firm_kw[:, section.buses.index(str(machine.bus))] += own_kw
        return options, firm_kw


def _rise_kw(kw: Floats, window: int) -> Floats:
    """Above the lowest of the last few steps."""
    lowest_kw = kw.copy()
    for back in range(1, min(window + 1, len(kw))):
        lowest_kw[back:] = np.minimum(lowest_kw[back:], kw[:-back])
    return kw - lowest_kw


@dataclass
class Period:
    """A stretch in which the islands, the operation, and the condition of every unit stay the same."""

    zones: dict[str, str]
    """Each one's bus."""
    demands: list[Demand] = field(default_factory=list)


def _handover_s(ship: Ship) -> float:
    """The time in which any set can take on its whole rating."""
    steps = [genset.load_step for genset in ship.machinery.gensets]
    return max((math.ceil(1 / step.fraction) * step.recovery_s for step in steps), default=0.0)


def _with_coming_faults(voyage: Voyage, ahead_s: float) -> Iterator[tuple[Conditions, tuple[Fault, ...]]]:
    """A set that is about to be lost is planned without, so that the others take its load over in time."""
    present, future = tee(voyage)
    ahead = islice(future, math.ceil(ahead_s / voyage.step_s) if ahead_s > voyage.step_s else 0, None)
    for conditions, later in zip_longest(present, ahead):
        yield conditions, later.faults if later else ()


def survey(ship: Ship, voyage: Voyage, valuation: Valuation) -> list[Period]:
    """Take a spare ship through the voyage with every unit on line, and no power balance to hold it back."""
    periods: list[Period] = []
    sections: dict[tuple[object, ...], list[Section]] = {}
    last = None
    for conditions, coming in _with_coming_faults(voyage, _handover_s(ship)):
        ship.meet(conditions)
        for mover in ship.machinery.movers:
            mover.put_in(State.ON_LINE if mover.can_take_load and not mover.barred else State.STOPPED)
        for fault, genset in product(coming, ship.machinery.gensets):
            genset.will_last &= not (
                fault.kind == "trip" and (fault.unit == genset.id or fault.bus == genset.bus)
            )
        ship.network.switch({})
        islands = ship.network.islands or [Island((), ship.machinery, Protection([]))]  # to hold the engines
        zones = {zone.id: zone.bus for zone in ship.network.zones if ship.plant.zones}
        ties = tuple([tuple(one.transport.ties) for one in islands if not one.transport.is_ideal])
        layout = tuple(island.buses for island in islands), ties, tuple(zones.values())
        fuels = tuple([mover.on_fuel for mover in ship.machinery.movers])
        condition = layout, ship.rules, fuels, conditions.faults, coming
        if last != condition:
            last = condition
            if condition not in sections:
                sections[condition] = [Section(ship, island, voyage.step_s, valuation) for island in islands]
            periods.append(Period(zones, [Demand(section) for section in sections[condition]]))
        for demand, island in zip(periods[-1].demands, islands, strict=True):
            demand.note(ship, island)
        for genset in ship.machinery.gensets if coming else ():
            genset.will_last = True  # until it next meets a fault
        if not conditions.shafts:
            for shaft in ship.machinery.shafts:
                shaft.hold_to(shaft.engines_most_kw + sum(machine.high_kw for machine in shaft.machines))
            ship.machinery.hull.sail(conditions.duration_s)
    return periods

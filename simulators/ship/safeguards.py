"""What the PMS does to keep the buses alive, whoever is in command.

It starts a standby set when those ordered cannot carry the load, sheds the load that no source can accept,
and limits the power that each propeller may ask for.
"""

from ems.plant.network import CLASSES, PROPULSION, STEERAGE, VITAL, LoadWeights
from ems.signals import Setpoints
from simulators.ship.balance import BALANCED_KW, deficits_kw, engines_room_kw, shift_machines
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.loads import Load
from simulators.ship.devices.propulsion import Shaft
from simulators.ship.devices.unit import FORCED, IDLE, SUDDEN
from simulators.ship.island import Island
from simulators.ship.network import Network

STANDBY_DELAY_S = 3.0
"""A standby set is started once the sets that are ordered have been too few for this long."""


class Standby:
    def __init__(self) -> None:
        self._started: list[Genset] = []
        """The sets that it has started unasked. They are kept for their least run time."""
        self._short_s: dict[tuple[str, ...], float] = {}
        """How long each island has been short of sets, by its buses."""

    def add_to(self, running: set[str], islands: list[Island], now_s: float, step_s: float) -> set[str]:
        """`running` are the units that the EMS orders to run."""
        if self._started or self._short_s:
            return self._review(running, islands, now_s, step_s)
        for island in islands:
            if _is_short(island, running):
                return self._review(running, islands, now_s, step_s)
        return running

    def _review(self, running: set[str], islands: list[Island], now_s: float, step_s: float) -> set[str]:
        self._started = [one for one in self._started if one.is_coming or not one.has_run_enough(now_s)]
        running = running | {genset.id for genset in self._started}
        self._short_s = {
            island.buses: self._short_s.get(island.buses, 0.0) + step_s
            for island in islands
            if _is_short(island, running)
        }
        for island in islands:
            if self._short_s.get(island.buses, 0.0) < STANDBY_DELAY_S:
                continue
            spare = [
                genset
                for genset in island.gensets
                if genset.id not in running and genset.can_take_load and not genset.is_suspect(now_s)
            ]
            if spare:
                self._started.append(max(spare, key=lambda genset: _fitness(genset, now_s)))
                running.add(self._started[-1].id)
        return running


def _fitness(genset: Genset, now_s: float) -> tuple[bool, ...]:
    return not genset.barred, genset.on_line, genset.has_rested(now_s), not genset.spec.standby_only


def _is_short(island: Island, running: set[str]) -> bool:
    """The sets that are to run, with all the other sources, cannot carry the island's load."""
    sets_kw = 0.0
    for genset in island.gensets:
        if genset.id in running:
            sets_kw += genset.high_kw
    supply_kw = sets_kw
    for battery in island.batteries:
        supply_kw += battery.high_kw
    for shore in island.shore:
        if not (sets_kw and shore.is_interlocked):
            supply_kw += shore.high_kw
    for source in island.renewables:
        supply_kw += source.high_kw
    lacking_kw = island.demand_kw - supply_kw - 1e-3
    return lacking_kw > 0 and lacking_kw > island.shaft_generators_kw


class LoadShedding:
    def __init__(self, weights: LoadWeights) -> None:
        by_rank = weights.as_list()
        self._priority = sorted(range(len(by_rank)), key=lambda rank: (by_rank[rank], -rank))
        """The classes of load and the two parts of propulsion, with the first to go first."""

    def follow_orders(self, network: Network, orders: Setpoints | None) -> None:
        """Put on line all load that has a bus, less what is ordered shed: by zone, by class, or in total."""
        for load in network.loads:
            load.served_kw = load.demand_kw if load.bus in network.island_of else 0.0
        if orders and orders.shed_kw:
            self._shed_as_ordered(network, orders)

    def _shed_as_ordered(self, network: Network, orders: Setpoints) -> None:
        by_zone = [
            orders.zones[zone.id].shed_kw.as_list() for zone in network.zones if zone.id in orders.zones
        ]
        if len(by_zone) == len(network.zones) and any(map(any, by_zone)):
            for zone, shed_kw in zip(network.zones, by_zone, strict=True):
                for load in zone.loads:
                    _cut([load], shed_kw[load.rank])
        elif network.is_whole:  # a total does not say where
            self._shed_total(network.islands[0], orders)

    def _shed_total(self, island: Island, orders: Setpoints) -> None:
        by_class_kw = orders.shed_by_class_kw.as_list()
        left_kw = orders.shed_kw
        for rank in self._priority:
            if rank < len(CLASSES):
                left_kw -= _cut(_of_class(island, rank), by_class_kw[rank] if any(by_class_kw) else left_kw)

    def cut_deficit(self, island: Island) -> float:
        """Cut loads, the lightest first, until the rest is supplied. Returns the vital load that was cut."""
        vital_kw = 0.0
        for rank in self._priority:
            for deficit_kw in deficits_kw(island):
                if deficit_kw <= BALANCED_KW:
                    return vital_kw
                if rank in (PROPULSION, STEERAGE):
                    _hold_back_propellers(island, deficit_kw, keep_steerage=rank == PROPULSION)
                elif rank == VITAL:
                    vital_kw += _cut(_of_class(island, rank), deficit_kw)
                else:
                    _cut(_of_class(island, rank), deficit_kw)
        return vital_kw


def _of_class(island: Island, rank: int) -> list[Load]:
    return [load for load in island.loads if load.rank == rank]


def _cut(loads: list[Load], wanted_kw: float) -> float:
    """Take an equal part off each. Returns how much that is."""
    served_kw = sum(load.served_kw for load in loads)
    if served_kw <= 0:
        return 0.0
    cut_kw = min(wanted_kw, served_kw)
    for load in loads:
        load.served_kw *= 1 - cut_kw / served_kw
    return cut_kw


def _hold_back_propellers(island: Island, deficit_kw: float, *, keep_steerage: bool) -> None:
    def slack_kw(shaft: Shaft) -> float:
        return max(shaft.kw - shaft.steerage_kw * keep_steerage, 0.0)

    for shaft, taken_kw in shift_machines(island, FORCED, deficit_kw, slack_kw):
        shaft.kw -= taken_kw


def limit_shafts(shafts: list[Shaft], islands: list[Island], orders: Setpoints | None) -> None:
    """Set the power that each propeller may ask for in the next step.

    That is what it takes now, what its engines have left, and an equal part of what the bus can spare.
    """
    engines_kw = {}
    for shaft in shafts:
        engines_kw[shaft] = engines_room_kw(shaft, SUDDEN, 1.0)
        shaft.limit_kw = shaft.kw + engines_kw[shaft]
    for island in islands:
        if island.drives:
            spare_kw = _spare_kw(island, engines_kw) / len(island.drives)
            for shaft, machine in island.drives:
                room_kw = machine.room_kw(IDLE, 1.0)
                shaft.limit_kw += room_kw if room_kw < spare_kw else spare_kw
    if orders:
        for shaft in shafts:
            if (order := orders.shafts.get(shaft.id)) and order.power_limit_kw < shaft.limit_kw:
                shaft.limit_kw = order.power_limit_kw


def _spare_kw(island: Island, engines_kw: dict[Shaft, float]) -> float:
    """What the island's own sources have left, and the engines behind its shaft generators."""
    spare_kw = 0.0
    for unit in island.sources:
        if unit.on_line:
            spare_kw += unit.high_kw - unit.kw
    for shaft, machine in island.drives:
        if left_kw := engines_kw[shaft]:
            spare_kw += min(-machine.room_kw(IDLE, -1.0), left_kw)
    return spare_kw if spare_kw > 0 else 0.0

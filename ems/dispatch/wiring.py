"""What the PMS reports of the network: the islands, the zone switches, and the load by zone and class."""

from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter

import numpy as np

from ems.dispatch import bus_loads
from ems.frozen import Frozen
from ems.jit import Floats, Ints
from ems.plant.grid import DARK, Grid, Topology
from ems.plant.model import Model
from ems.plant.network import CLASSES, VITAL
from ems.signals import PmsTelemetry, Snapshot


class Layout(Frozen):
    """How the loads hang on the network."""

    topology: Topology
    """The islands that the sound buses and the closed ties form."""
    switches: Sequence[int]
    """The bus that each zone is on."""
    pattern_kw: Floats
    """The demand by zone and class, divided by `scale`. Read `load_kw` for the demand itself."""
    cells: Ints
    """The island that feeds each zone and class."""
    total_kw: list[float]
    """The whole ship's demand, by class."""
    scale: float = 1.0
    """The factor on `pattern_kw`. It lets cycles with the usual spread of load share one array."""
    usual: "UsualLoad | None" = None
    """The shared spread that this layout was made from, if the load is spread as the plant file has it."""

    @classmethod
    def of(cls, grid: Grid, topology: Topology, switches: Sequence[int], load_kw: Floats) -> "Layout":
        cells = grid.cell_islands(topology, tuple(switches))
        return cls(topology, switches, load_kw, cells, _by_class(load_kw))

    @property
    def load_kw(self) -> Floats:
        """Demand, by zone and class."""
        return self.pattern_kw if self.scale == 1 else self.scale * self.pattern_kw

    def at(self, load_kw: Floats) -> "Layout":
        """The same network with another demand, by zone and class."""
        return Layout(self.topology, self.switches, load_kw, self.cells, _by_class(load_kw))

    def class_kw(self, island: int) -> list[float]:
        """One island's demand, by class."""
        return self.total_kw if self.topology.is_whole else _by_class(self.load_kw * (self.cells == island))

    def by_bus_kw(self, grid: Grid, load_kw: Floats) -> Floats:
        """Sum a load that is by zone and class into one that is by bus and class."""
        cells = grid.cell_buses(tuple(self.switches)) * len(CLASSES) + np.arange(len(CLASSES))
        by_bus_kw = np.bincount(cells.ravel(), load_kw.ravel(), len(grid.buses) * len(CLASSES))
        return np.asarray(by_bus_kw.reshape(-1, len(CLASSES)), float)


class UsualLoad:
    """A whole network whose load is spread as the plant file has it, as it is in most cycles.

    What follows from the spread alone is then worked out once, for a load of one kW.
    """

    def __init__(
        self, grid: Grid, topology: Topology, switches: tuple[int, ...], vital_fraction: float | None
    ) -> None:
        self.of_one_kw = Layout.of(grid, topology, switches, grid.shares_under(vital_fraction))

    def at(self, load_kw: float) -> Layout:
        one = self.of_one_kw
        by_class_kw = [load_kw * share for share in one.total_kw]
        return Layout(one.topology, one.switches, one.pattern_kw, one.cells, by_class_kw, load_kw, self)


usual_load = lru_cache(maxsize=64)(UsualLoad)
"""Gives the same `UsualLoad` for the same network, so that caches can be keyed by it."""


def tells_where_the_load_is(pms: PmsTelemetry) -> bool:
    """Whether telemetry says more of the load than its total: by class, zone, consumer or meter."""
    if pms.demand_kw or pms.heavy_consumers:
        return True
    return bool(pms.zones or pms.buses or pms.ties) and (_is_itemised(pms) or bus_loads.has_meters(pms))


def _is_itemised(pms: PmsTelemetry) -> bool:
    return any(map(attrgetter("demand_kw"), pms.zones.values()))


def _by_class(load_kw: Floats) -> list[float]:
    """Sum a load over the zones. For so few numbers, lists are quicker than arrays."""
    return list(map(sum, load_kw.T.tolist()))


def read_layout(
    model: Model, snapshot: Snapshot, ordered: Sequence[int], vital_fraction: float | None = None
) -> Layout:
    """The network and its loads as telemetry shows them.

    A zone is on the bus that the PMS reports or, with no report, on the bus in `ordered`. If that bus is
    faulted, the zone is taken to be on its other bus.
    """
    grid = model.grid
    pms = snapshot.pms
    topology = read_topology(grid, pms)
    switches = read_switches(grid, pms, ordered)
    if topology.is_whole and not tells_where_the_load_is(pms):
        usual = usual_load(grid, topology, tuple(switches), vital_fraction)
        return usual.at(max(pms.aux_load_kw + pms.shed_kw, 0.0))
    switches = off_faulted_buses(grid, topology, switches)
    load_kw = read_loads(grid, pms, topology, vital_fraction)
    if len(topology.islands) > 1 or bus_loads.has_meters(pms):
        around = bus_loads.sections(model, snapshot, snapshot.readings(model.plant), topology)
        on_kw = bus_loads.metered_kw(grid, pms, topology, around)
        load_kw = bus_loads.as_metered(grid, pms, switches, on_kw, load_kw)
    return Layout.of(grid, topology, switches, load_kw)


def read_topology(grid: Grid, pms: PmsTelemetry) -> Topology:
    if not (pms.buses or pms.ties):
        return grid.normal
    sound = tuple([name not in pms.buses or pms.buses[name].available for name in grid.buses])
    told = {name: reading.closed for name, reading in pms.ties.items() if reading.closed is not None}
    closed = tuple([told.get(tie.id, tie.closed) for tie in grid.plant.ties])
    return grid.topology(sound, closed)


def read_switches(grid: Grid, pms: PmsTelemetry, otherwise: Sequence[int]) -> list[int]:
    """The bus that each zone is reported to be on or, with no report, its bus in `otherwise`."""
    switches = list(otherwise)
    for z, zone in enumerate(grid.zones):
        if (reading := pms.zones.get(zone.id)) and reading.bus is not None:
            switches[z] = grid.buses.index(reading.bus)
    return switches


def off_faulted_buses(grid: Grid, topology: Topology, switches: Sequence[int]) -> list[int]:
    """Each zone's bus, after moving every zone whose bus is faulted and whose other bus is sound."""
    return [
        next((one for one in (bus, *feeds) if topology.island_of[one] != DARK), bus)
        for bus, feeds in zip(switches, grid.feeds, strict=True)
    ]


def read_loads(
    grid: Grid, pms: PmsTelemetry, topology: Topology, vital_fraction: float | None = None
) -> Floats:
    """Demand by zone and class.

    Load that telemetry does not itemise is spread like the plant file's typical loads, over the zones that
    can be fed.
    """
    total_kw = max(pms.aux_load_kw + pms.shed_kw, 0.0)
    typical = _typical(grid, topology, grid.shares_under(vital_fraction))
    if not (pms.demand_kw or _is_itemised(pms)):
        return (
            _with_heavy_consumers(grid, pms, total_kw, typical) if pms.heavy_consumers else total_kw * typical
        )
    itemised = [pms.zones[zone.id].demand_kw if zone.id in pms.zones else None for zone in grid.zones]
    load_kw = np.array([one.as_list() if one else [0.0] * len(CLASSES) for one in itemised])
    unitemised = typical * np.array([one is None for one in itemised])[:, None]
    if not unitemised.any():
        unitemised = typical
    if pms.demand_kw:
        spread = np.where(unitemised.any(axis=0), unitemised, unitemised.sum(axis=1, keepdims=True))
        load_kw += spread / spread.sum(axis=0) * np.maximum(pms.demand_kw.as_list() - load_kw.sum(axis=0), 0)
    rest_kw = total_kw - load_kw.sum()
    if rest_kw > 0:
        load_kw += unitemised * (rest_kw / unitemised.sum())
    elif rest_kw < 0 and topology.is_whole:  # after a fault, the total may leave out what has gone dark
        load_kw *= total_kw / load_kw.sum()
    return _vital_at_least(load_kw, vital_fraction) if vital_fraction else load_kw


def _with_heavy_consumers(grid: Grid, pms: PmsTelemetry, total_kw: float, typical: Floats) -> Floats:
    """Put each heavy consumer's measured power in its own zone, and spread the rest as is typical."""
    load_kw = np.zeros_like(typical)
    for consumer in grid.plant.heavy_consumers:
        zone = grid.plant.zone_of(consumer)
        reading = pms.heavy_consumers.get(consumer.id)
        if reading and reading.power_kw and typical[zone].any():
            kw = min(max(reading.power_kw, 0.0), total_kw)
            load_kw[zone] += kw * typical[zone] / typical[zone].sum()
            total_kw -= kw
    return load_kw + total_kw * typical


def _vital_at_least(load_kw: Floats, fraction: float) -> Floats:
    """Raise each zone's vital load to the operation's `fraction`, at the expense of its other classes."""
    total_kw = load_kw.sum(axis=1)
    others_kw = total_kw - load_kw[:, VITAL]
    kept = np.minimum((1 - fraction) * total_kw / np.maximum(others_kw, 1e-9), 1.0)
    raised_kw: Floats = load_kw * kept[:, None]
    raised_kw[:, VITAL] = total_kw - kept * others_kw
    return raised_kw


def _typical(grid: Grid, topology: Topology, shares: Floats) -> Floats:
    """The typical shares of load by zone and class, leaving out the loads that no sound bus can feed."""
    if DARK not in topology.island_of:
        return shares
    fed = shares * grid.reachable(topology)
    return fed / fed.sum() if fed.any() else shares

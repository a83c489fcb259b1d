"""What the PMS reports of the network: the islands, the zone switches, and the load by zone and class."""

import numpy as np

from ems.jit import Floats
from ems.plant.grid import DARK, Grid, Topology
from ems.signals import PmsTelemetry


def read_topology(grid: Grid, pms: PmsTelemetry) -> Topology:
    if not (pms.buses or pms.ties):
        return grid.normal
    sound = tuple(name not in pms.buses or pms.buses[name].available for name in grid.buses)
    return grid.topology(sound, tuple(pms.ties.get(tie.id, tie).closed for tie in grid.plant.ties))


def read_switches(grid: Grid, pms: PmsTelemetry, otherwise: list[int]) -> list[int]:
    """Each zone's bus."""
    told = (pms.zones[zone.id].bus if zone.id in pms.zones else None for zone in grid.zones)
    return [
        bus if name is None else grid.buses.index(name) for name, bus in zip(told, otherwise, strict=True)
    ]


def read_loads(grid: Grid, pms: PmsTelemetry, topology: Topology) -> Floats:
    """Demand by zone and class. What is not itemised is spread like the typical loads that can be fed."""
    total_kw, typical = max(pms.aux_load_kw + pms.shed_kw, 0.0), _typical(grid, topology)
    told = [pms.zones[zone.id].demand_kw if zone.id in pms.zones else None for zone in grid.zones]
    if not (pms.demand_kw or any(told)):
        return total_kw * typical
    load_kw = np.array([one.as_list() if one else [0.0] * typical.shape[1] for one in told])
    untold = typical if all(told) else typical * np.array([one is None for one in told])[:, None]
    untold = untold if untold.any() else typical
    if pms.demand_kw:
        spread = np.where(untold.any(axis=0), untold, untold.sum(axis=1, keepdims=True))
        load_kw += spread / spread.sum(axis=0) * np.maximum(pms.demand_kw.as_list() - load_kw.sum(axis=0), 0)
    rest_kw = total_kw - load_kw.sum()
    if rest_kw > 0:
        load_kw += untold * (rest_kw / untold.sum())
    elif rest_kw < 0 and topology.is_whole:  # after a fault, the total may leave out what has gone dark
        load_kw *= total_kw / load_kw.sum()
    return load_kw


def _typical(grid: Grid, topology: Topology) -> Floats:
    if DARK not in topology.island_of:
        return grid.shares
    shares = grid.shares * grid.reachable(topology)
    return shares / shares.sum() if shares.any() else grid.shares

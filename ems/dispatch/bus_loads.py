"""How much load is on each bus.

A bus's own meter is used first. Without one, the load is worked out from the meters of the sources and ties
around the bus. Without those, it is estimated from the typical loads of the bus's zones.
"""

import math
from collections.abc import Sequence

import numpy as np

from ems.frozen import Frozen
from ems.jit import Floats
from ems.plant.grid import Grid, Topology
from ems.plant.model import Model
from ems.signals import PmsTelemetry, Snapshot, UnitReading

METER_TOLERANCE = 0.05
"""A power meter may be off by 5 % of its reading."""


class Section(Frozen):
    """Buses that are joined by ties with no meter, so that only their total load can be measured."""

    buses: tuple[int, ...]
    """The buses of the section."""
    inflows_kw: list[float] | None
    """What each unit and metered tie gives the section. None if a unit that may be working has no meter."""
    ties: list[tuple[int, float]]
    """The metered ties at the section's edge, each with +1 if a positive reading flows in, and else -1."""


def has_meters(pms: PmsTelemetry) -> bool:
    """Whether any bus or tie has a power meter."""
    for bus in pms.buses.values():
        if bus.load_kw is not None:
            return True
    return bool(pms.ties) and any(tie.power_kw is not None for tie in pms.ties.values())


def own_meters_kw(grid: Grid, pms: PmsTelemetry, topology: Topology) -> dict[int, float]:
    """The reading of each sound bus that has a load meter of its own."""
    sound = [(bus, pms.buses.get(name)) for bus, name in enumerate(grid.buses) if topology.sound[bus]]
    return {bus: one.load_kw for bus, one in sound if one and one.load_kw is not None}


def sections(
    model: Model, snapshot: Snapshot, readings: Sequence[UnitReading], topology: Topology
) -> list[Section]:
    """Cut the network at its metered ties, and list the measured inflows of each piece."""
    grid = model.grid
    told = [snapshot.pms.ties.get(tie.id) for tie in grid.plant.ties]
    flows_kw = {
        t: one.power_kw
        for t, one in enumerate(told)
        if one and one.power_kw is not None and topology.joins[t]
    }
    unmetered = tuple([closed and t not in flows_kw for t, closed in enumerate(topology.closed)])
    parts = grid.topology(topology.sound, unmetered)
    found = []
    for part in parts.islands:
        given_kw = [_given_kw(model, snapshot, i, readings[i]) for i in sorted(part.units)]
        known_kw = [kw for kw in given_kw if kw is not None]
        found.append(Section(part.buses, known_kw if len(known_kw) == len(given_kw) else None, []))
    for t, kw in flows_kw.items():
        for bus, sign in zip(grid.tie_ends[t], (-1.0, 1.0), strict=True):
            section = found[parts.island_of[bus]]
            section.ties.append((t, sign))
            if section.inflows_kw is not None:
                section.inflows_kw.append(min(sign * kw, grid.plant.ties[t].arriving_kw(abs(kw))))
    return found


def _given_kw(model: Model, snapshot: Snapshot, i: int, reading: UnitReading) -> float | None:
    """What a unit is measured to give its bus. None if it may be working, but reports no power."""
    able = model.plant.capabilities[i]
    if not (able.on_bus and reading.available):
        return 0.0
    if reading.power_kw is None:
        is_connected = reading.is_connected()
        is_absent = not (is_connected or able.starts or able.converts)
        return 0.0 if reading.running is False or is_absent else None
    if able.shaft is None or snapshot.pcs is None:
        return reading.power_kw
    rpm = abs(snapshot.pcs.shafts[able.shaft].speed_rpm) * able.gear_ratio
    return model.machine_bus_kw(i, rpm, reading.power_kw)


def metered_kw(
    grid: Grid, pms: PmsTelemetry, topology: Topology, around: Sequence[Section]
) -> dict[tuple[int, ...], float]:
    """The load that is switched on, for each bus or group of buses for which the meters show it.

    Loads that are worked out from the sources are used only while they add up to the ship's whole load,
    within `METER_TOLERANCE`. Otherwise only the buses' own meters are believed.
    """
    own_kw = own_meters_kw(grid, pms, topology)
    own: dict[tuple[int, ...], list[float]] = {(bus,): [kw] for bus, kw in own_kw.items()}
    terms_kw = dict(own)
    for buses, inflows_kw, _ in around:
        others = tuple([bus for bus in buses if bus not in own_kw])
        if others and inflows_kw and any(inflows_kw):  # a dead bus shows nothing of what it asks for
            terms_kw[others] = inflows_kw + [-own_kw[bus] for bus in buses if bus in own_kw]
    every_kw = [kw for terms in terms_kw.values() for kw in terms]
    missing_kw = pms.aux_load_kw - sum(every_kw)
    slack_kw = METER_TOLERANCE * (abs(pms.aux_load_kw) + sum(map(abs, every_kw)))
    is_complete = sum(map(len, terms_kw)) == sum(topology.sound)
    if missing_kw < -slack_kw or (is_complete and missing_kw > slack_kw):
        return {buses: max(kw, 0.0) for buses, (kw,) in own.items()}
    # The difference from the ship's total is shared by the squares of the readings, as least squares
    # would share it, since a meter's error grows with its reading.
    doubts = {buses: math.fsum(kw * kw for kw in terms) for buses, terms in terms_kw.items()}
    part = missing_kw * is_complete / (sum(doubts.values()) or 1.0)
    return {buses: max(sum(terms) + part * doubts[buses], 0.0) for buses, terms in terms_kw.items()}


def as_metered(
    grid: Grid,
    pms: PmsTelemetry,
    switches: Sequence[int],
    on_kw: dict[tuple[int, ...], float],
    load_kw: Floats,
    gains: Floats | float = 1.0,
) -> Floats:
    """Move demand between the buses to agree with the metered `on_kw`, keeping the total.

    `load_kw` and the result are by zone and class. `gains` are the ratios of metered to typical load when the
    meters last showed it, and they place the load that no meter sees now. A zone that reports its own demand
    keeps that demand.
    """
    cells = grid.cell_buses(tuple(switches))
    told = [pms.zones.get(zone.id) for zone in grid.zones]
    is_free = np.array([[not (one and one.demand_kw)] for one in told])
    free_kw = load_kw * is_free
    total_kw = free_kw.sum()
    if total_kw <= 0:
        return load_kw
    expected_kw = free_kw * gains * (total_kw / (free_kw * gains).sum())
    group_of = np.full(len(grid.buses), len(on_kw))  # the last group is of all the buses with no meter
    for n, buses in enumerate(on_kw):
        group_of[list(buses)] = n
    groups = group_of[cells]
    usual_kw = np.bincount(groups.ravel(), expected_kw.ravel(), len(on_kw) + 1)
    itemised_kw = np.bincount(groups.ravel(), (load_kw - free_kw).ravel(), len(on_kw) + 1)
    group_kw = np.maximum([*on_kw.values(), 0.0] - itemised_kw, 0.0) * (usual_kw > 0)
    # Demand that no meter sees is on the buses without a meter, or has been shed. Shed load is put on the
    # buses whose meters read less than usual.
    unseen_kw = np.maximum(usual_kw - group_kw, 0.0)
    if not pms.shed_kw:
        unseen_kw[:-1] = 0.0
    if unseen_kw.any():
        group_kw += max(total_kw - group_kw.sum(), 0.0) * unseen_kw / unseen_kw.sum()
    if not group_kw.any():
        return np.asarray(load_kw - free_kw + expected_kw)
    factors = group_kw * (total_kw / group_kw.sum()) / np.maximum(usual_kw, 1e-12)
    return np.asarray(load_kw - free_kw + expected_kw * factors[groups])

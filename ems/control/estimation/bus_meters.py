"""The meters of the buses and ties: whether they add up, and so where the load is."""

from collections.abc import Mapping

import numpy as np

from ems.control import tuning
from ems.control.bus_transfer import ZoneState
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import Finding, Path
from ems.dispatch import bus_loads
from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.frozen import Frozen
from ems.jit import Floats

LEAST_GAIN = 0.01
"""No gain is lower, so that a zone last seen with no load can still be given load that no meter places."""


class BusMeterWatch(Frozen):
    """What is remembered of whether the meters of the buses and ties add up."""

    agreed_kw: tuple[tuple[Path, float], ...] = ()
    """The meters' readings when they last added up."""
    culprit: Path = ()
    """The meter that is suspected, if any."""
    failed_s: float = 0.0
    """How long the meters have failed to add up."""
    sound_s: float = 0.0
    """How long the meters have added up since they last failed to."""


class MeteredPlacement(Frozen):
    """What is remembered of where on the ship the meters have found the load."""

    gains: tuple[tuple[float, ...], ...] = ()
    """By zone and class: the ratio of the load as last metered to the load by the plant file's shares."""
    switchboard: tuple[int, ...] = ()
    """The state of every bus, tie and zone switch."""
    unchanged_s: float = 0.0
    """How long `switchboard` has been as it is."""


ONE_ISLAND = MeteredPlacement(switchboard=(0,))
"""The placement while the ship is one island and no meter has told where the load is."""


class _Balance(Frozen):
    """The balance of the whole load, or of one section of the switchboard."""

    signs: dict[Path, float]
    """The sign with which each bus or tie meter's reading adds to the balance."""
    residual_kw: float
    closes: bool


def check(
    setup: Setup, before: BusMeterWatch, cycle: CycleInputs, floor_kw: float, *, sources_agree: bool
) -> tuple[BusMeterWatch, list[Finding]]:
    """Find the bus or tie meter that does not add up, and the value to use instead.

    A meter is blamed only while `sources_agree` with the whole load, since only then can the sources judge
    it.
    """
    if not bus_loads.has_meters(cycle.snapshot.pms):
        return BusMeterWatch(), []
    read_kw, balances = _balances(setup, cycle, floor_kw)
    now = before if before.culprit in read_kw else BusMeterWatch(before.agreed_kw)
    if all(one.closes for one in balances):
        now = now._replace(agreed_kw=(*read_kw.items(),), sound_s=now.sound_s + cycle.passed_s)
        if now.failed_s < tuning.BLAME_S or now.sound_s >= tuning.RECENT_S:
            return BusMeterWatch(now.agreed_kw), []
    elif sources_agree and (errors_kw := _errors_kw(balances)):
        agreed_kw = read_kw | dict(now.agreed_kw)
        likeliest = min(errors_kw, key=lambda one: abs(read_kw[one] - agreed_kw[one] - errors_kw[one]))
        if now.culprit not in errors_kw:
            now = BusMeterWatch(now.agreed_kw, likeliest)
        now = now._replace(failed_s=now.failed_s + min(cycle.elapsed_s, tuning.BLAME_S / 2), sound_s=0.0)
    judge = next((one for one in balances if now.culprit in one.signs), None)
    if judge is None:
        return now, []
    true_kw = read_kw[now.culprit] - judge.residual_kw / judge.signs[now.culprit]
    why = "it does not add up with the meters around it" if now.failed_s >= tuning.BLAME_S else ""
    return now, [Finding(now.culprit, true_kw, why)]


def _balances(setup: Setup, cycle: CycleInputs, floor_kw: float) -> tuple[dict[Path, float], list[_Balance]]:
    """The readings, and the balance of the whole load and of each section that has all its meters."""
    grid = setup.grid
    pms = cycle.snapshot.pms
    topology = read_topology(grid, pms)
    own_kw = bus_loads.own_meters_kw(grid, pms, topology)
    paths: dict[int, Path] = {bus: ("pms", "buses", grid.buses[bus], "load_kw") for bus in own_kw}
    read_kw = {paths[bus]: kw for bus, kw in own_kw.items()}
    whole = bus_loads.Section(
        (*own_kw,), [pms.aux_load_kw] if len(own_kw) == sum(topology.sound) else None, []
    )
    balances = []
    for buses, inflows_kw, ties in (
        whole,
        *bus_loads.sections(setup.model, cycle.snapshot, cycle.readings, topology),
    ):
        if inflows_kw is None or not own_kw.keys() >= {*buses}:
            continue
        signs = {paths[bus]: -1.0 for bus in buses}
        for t, sign in ties:
            name = grid.plant.ties[t].id
            path = ("pms", "ties", name, "power_kw")
            read_kw[path] = pms.ties[name].power_kw or 0.0
            signs[path] = signs.get(path, 0.0) + sign
        terms_kw = inflows_kw + [-own_kw[bus] for bus in buses]
        closes = abs(sum(terms_kw)) <= floor_kw + tuning.METER_TOLERANCE * sum(map(abs, terms_kw))
        balances.append(_Balance({path: sign for path, sign in signs.items() if sign}, sum(terms_kw), closes))
    return read_kw, balances


def _errors_kw(balances: list[_Balance]) -> dict[Path, float]:
    """For each meter whose error alone would explain every balance: how much too high it would read."""
    failed = [one for one in balances if not one.closes]
    errors_kw = {}
    for path, sign in failed[0].signs.items():
        error_kw = failed[0].residual_kw / sign
        theirs_kw = [one.residual_kw / one.signs[path] for one in balances if path in one.signs]
        is_in_all = all(path in one.signs for one in failed)
        if is_in_all and all(abs(kw - error_kw) < abs(error_kw) / 2 for kw in theirs_kw):
            errors_kw[path] = error_kw
    return errors_kw


def place_load(
    setup: Setup, before: MeteredPlacement, cycle: CycleInputs, zones: Mapping[str, ZoneState]
) -> tuple[MeteredPlacement, Floats]:
    """Place the load by the meters. Returns what to remember, and the demand by zone and class.

    Just after a breaker has moved the sources' meters are not used, as they may still show the flows from
    before.
    """
    grid = setup.grid
    pms = cycle.snapshot.pms
    topology = read_topology(grid, pms)
    load_kw = read_loads(grid, pms, topology, cycle.terms.rules.vital_fraction)
    if len(topology.islands) == 1 and not (before.gains or bus_loads.has_meters(pms)):
        return ONE_ISLAND, load_kw
    ordered = {name: zone.bus for name, zone in zones.items()}
    homes = zip(grid.zones, grid.home, strict=True)
    last = [
        grid.buses.index(ordered[zone.id]) if ordered.get(zone.id) in zone.buses else bus
        for zone, bus in homes
    ]
    switches = read_switches(grid, pms, last)
    switchboard = (*topology.sound, *topology.closed, *switches)
    unchanged_s = cycle.aged(before.unchanged_s) * (switchboard == before.switchboard)
    unchanged_s = unchanged_s if before.switchboard else tuning.BLAME_S
    is_settled = unchanged_s > tuning.SKEW_S
    around = bus_loads.sections(setup.model, cycle.snapshot, cycle.readings, topology) if is_settled else []
    on_kw = bus_loads.metered_kw(grid, pms, topology, around)
    gains = before.gains
    placed_kw = bus_loads.as_metered(grid, pms, switches, on_kw, load_kw, np.array(gains or 1.0))
    if on_kw and not pms.shed_kw and all(topology.sound) and load_kw.any():
        ratios = np.where(load_kw > 0, placed_kw / np.maximum(load_kw, 1e-9), 1.0)
        gains = tuple(map(tuple, np.maximum(ratios, LEAST_GAIN).tolist()))
    return MeteredPlacement(gains, tuple(map(int, switchboard)), unchanged_s), placed_kw

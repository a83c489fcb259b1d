"""What the operation keeps in hand: the reserve for a failure, the margin, and the least sets.

Only power that can reach the load counts. So each failure, and the rise in load, has flows of its own.
"""

import math
from collections.abc import Iterator

import numpy as np

from ems.jit import Ints
from ems.planning.flows import Demand, Flow, Moved, add_contingency_flows, demands, inflow_kw, vital_after
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, FirmPower, ModelBuilder
from ems.planning.nodes import Subnetwork, equivalent, node_network
from ems.planning.programme import Terms, negated, scaled
from ems.plant.grid import Topology
from ems.plant.network import VITAL


class _Cover:
    """Requires power to cover a demand, and adds what is lacking to an aim."""

    def __init__(self, inputs: Inputs, builder: ModelBuilder, aim: Aim, peak_kw: float) -> None:
        """No branch will need to deliver more than the peak."""
        self._programme = builder.programme
        self._hours = inputs.hours
        self._aim = builder.aims[aim]
        self._peak_kw = peak_kw
        self._worst_kw = self._lacking_kw()

    def require(self, island: Subnetwork, able_kw: dict[int, Terms], wanted: dict[int, Demand]) -> None:
        """Both are by node.

        A lone node is judged by its worst failure. Among several, each shortfall counts by itself, or one
        that a tie makes unavoidable would excuse the others.
        """
        network, members, efficiency = equivalent(island, self._peak_kw)
        flows = add_contingency_flows(self._programme, network)
        for node, merged in members.items():
            lacking_kw = self._lacking_kw() if island.branches else self._worst_kw
            supply_kw = [term for one in merged for term in able_kw[one]] + inflow_kw(flows, node)
            change_kw = [term for one in merged for term in wanted[one].change_kw]
            self._programme.require(
                [*scaled(supply_kw, efficiency), *negated(change_kw), (1, lacking_kw)],
                low=sum(wanted[one].unmoved_kw for one in merged),
            )

    def _lacking_kw(self) -> Ints:
        lacking_kw = self._programme.variables()
        self._aim.append((self._hours, lacking_kw))
        return lacking_kw


def keep_source_reserve(
    inputs: Inputs, builder: ModelBuilder, island: Subnetwork, vital: dict[int, Demand]
) -> None:
    """N-1: Zhang's constraints 38 and 39. An island's shafts count as one source.

    A shaft counts for what it could generate if its propeller gave way, and shore power for its rating.
    """
    sums = {node: builder.nodes[node] for node in island.nodes}
    losses_kw = [{node: source.largest_kw} for node in sums for source in sums[node].firm]
    if any(one.shafts_firm for one in sums.values()):
        losses_kw.append({node: _total_kw(one.shafts_firm) for node, one in sums.items()})
    firm_kw = {node: _total_kw(one.firm + one.shafts_firm) for node, one in sums.items()}
    cover = _reserve_cover(inputs, builder)
    for lost_kw in losses_kw:
        cover.require(island, {node: firm_kw[node] + negated(lost_kw.get(node, [])) for node in sums}, vital)


def keep_tie_reserve(inputs: Inputs, builder: ModelBuilder, moved: Moved) -> None:
    """The vital load survives the loss of any branch."""
    for island in inputs.network.islands:
        for branch in island.branches:
            after = _after_tie_loss(inputs, branch.tie)
            _survive(inputs, builder, moved, after, _reserve_cover(inputs, builder))


def keep_bus_reserve(inputs: Inputs, builder: ModelBuilder, moved: Moved) -> None:
    """The vital load survives the loss of any bus."""
    cover = _reserve_cover(inputs, builder)
    for after in _after_bus_faults(inputs):
        _survive(inputs, builder, moved, after, cover)


def keep_margin(inputs: Inputs, builder: ModelBuilder, moved: Moved, island: int, flows: list[Flow]) -> None:
    """The sources on line have room for a rise in the load, and the branches could carry it."""
    subnetwork = inputs.network.islands[island]
    spare_kw = {
        node: builder.nodes[node].spare_kw + negated(inflow_kw(flows, node)) for node in subnetwork.nodes
    }
    cover = _Cover(inputs, builder, Aim.MARGIN_LACKING, peak_kw=math.inf)
    cover.require(subnetwork, spare_kw, _rise(inputs, moved, island))


def keep_sets_running(inputs: Inputs, builder: ModelBuilder, island: int) -> None:
    needed = min(inputs.rules.min_running_sets, len(inputs.sets_in(island)))
    builder.programme.require(builder.islands[island].running_sets, low=needed)


def _total_kw(sources: list[FirmPower]) -> Terms:
    return [term for source in sources for term in source.total_kw]


def _reserve_cover(inputs: Inputs, builder: ModelBuilder) -> _Cover:
    is_required = inputs.rules.reserve == "worst_failure"
    aim = Aim.REQUIRED_RESERVE_LACKING if is_required else Aim.RESERVE_LACKING
    return _Cover(inputs, builder, aim, peak_kw=inputs.load_kw[:, :, VITAL].sum(axis=1).max())


def _survive(inputs: Inputs, builder: ModelBuilder, moved: Moved, after: Topology, cover: _Cover) -> None:
    """Each island that a failure would leave carries its vital load, with that which moves to it."""
    sources = [source for sums in builder.nodes for source in (*sums.firm, *sums.shafts_firm)]
    network = node_network(inputs.grid, after, inputs.tie_limits_kw)
    for island in network.islands:
        left_kw = {}
        for node in island.nodes:
            buses = set(network.nodes.islands[node].buses)
            left_kw[node] = _total_kw([source for source in sources if source.buses <= buses])
        vital = {node: vital_after(inputs, moved, network.nodes, node) for node in island.nodes}
        cover.require(island, left_kw, vital)


def _after_tie_loss(inputs: Inputs, lost: int) -> Topology:
    """Buses that are left with no unit at all are cut off, and their zones change over if they can."""
    now = inputs.topology
    closed = tuple(is_closed and tie != lost for tie, is_closed in enumerate(now.closed))
    islands = inputs.grid.topology(now.sound, closed).islands
    fed = {bus for island in islands if island.units for bus in island.buses}
    return inputs.grid.topology(tuple(bus in fed for bus in range(len(now.sound))), closed)


def _after_bus_faults(inputs: Inputs) -> Iterator[Topology]:
    """For each sound bus, unless it is the last."""
    now = inputs.topology
    if sum(now.sound) < 2:
        return
    for lost in np.flatnonzero(now.sound):
        sound = tuple(is_sound and bus != lost for bus, is_sound in enumerate(now.sound))
        yield inputs.grid.topology(sound, now.closed)


def _rise(inputs: Inputs, moved: Moved, island: int) -> dict[int, Demand]:
    """By node: the margin, spread like the island's load. An island that feeds no zone needs none."""
    now = inputs.topology
    nodes = inputs.network.islands[island].nodes
    margin_kw = inputs.rules.min_margin_kw
    shares = inputs.shares * (inputs.grid.cell_islands(now, tuple(inputs.switches)) == island)
    if len(nodes) == 1 or not shares.any():
        has_load = any(now.island_of[bus] == island for feeds in inputs.grid.feeds for bus in feeds)
        return dict.fromkeys(nodes, Demand(np.full(inputs.periods, has_load * margin_kw / len(nodes)), []))
    rise_kw = np.multiply.outer(np.full(inputs.periods, margin_kw), shares / shares.sum())
    within = {zone: has_moved for zone, has_moved in moved.items() if zone not in now.coupled}
    rise = {}
    for node in nodes:
        by_class = demands(inputs, within, inputs.network.nodes, node, rise_kw)
        unmoved_kw = np.sum([one.unmoved_kw for one in by_class], axis=0)
        rise[node] = Demand(unmoved_kw, [term for one in by_class for term in one.change_kw])
    return rise

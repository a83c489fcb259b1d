"""The load on each node, and the power through the branches: a transport model with limits and losses."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, Block, ModelBuilder, Option
from ems.planning.nodes import FEW_BRANCHES, Branch, Subnetwork
from ems.planning.programme import Programme, Terms
from ems.plant.grid import DARK, Topology
from ems.plant.network import CLASSES, NON_VITAL, VITAL

LOSS_STEPS = 4
"""A square loss is taken as linear within each of these steps. That overstates it by 2 % of its most."""


class Flow(NamedTuple):
    """Through one branch."""

    branch: Branch
    inflow_kw: dict[int, Terms]
    """For the node at each end: what arrives there, less what leaves."""

    def loss_block(self) -> Block:
        """For the cuts. To its island as a whole, a branch is only a loss."""
        bus_kw = -np.append(0.0, self.branch.loss_kw(_operating_points_kw(self.branch)))
        both_ends_kw = [term for inflow_kw in self.inflow_kw.values() for term in inflow_kw]
        return Block([Option(np.zeros_like(bus_kw), bus_kw)], priced_kw=both_ends_kw)


def inflow_kw(flows: list[Flow], node: int) -> Terms:
    return [term for flow in flows for term in flow.inflow_kw.get(node, [])]


def add_flows(builder: ModelBuilder, island: Subnetwork) -> list[Flow]:
    """The scheduled flows."""
    may_idle = sum(branch.constant_loss_kw > 0 for branch in island.branches) <= FEW_BRANCHES
    return [
        _add_lossy(builder, branch, may_idle)
        if any(branch.loss_terms)
        else _add_linear(builder.programme, branch)
        for branch in island.branches
    ]


def add_contingency_flows(programme: Programme, island: Subnetwork) -> list[Flow]:
    """The flows after a failure or a rise in load. There are many of these, so each is kept linear."""
    return [_add_linear(programme, branch) for branch in island.branches]


def _operating_points_kw(branch: Branch) -> Floats:
    """As the power enters."""
    _, _, square_per_kw = branch.loss_terms
    return np.linspace(0, branch.most_kw, LOSS_STEPS + 1 if square_per_kw else 2)


def _add_lossy(builder: ModelBuilder, branch: Branch, may_idle: bool) -> Flow:
    """Each way is a mix of operating points, and the rest of the mix is idle, with no loss.

    To save a constant loss by idling takes binaries. Many of those are too slow, so a branch that may not
    idle is taken to be in use throughout, unless that would cost a higher aim.
    """
    programme = builder.programme
    entering_kw = _operating_points_kw(branch)
    arriving_kw = entering_kw - branch.loss_kw(entering_kw)
    forward, backward = (programme.variables(len(entering_kw)) for _ in branch.ends)
    idle = programme.variables()
    programme.equate([(1, forward), (1, backward), (1, idle)], 1)
    if branch.constant_loss_kw and may_idle:
        for mix in (forward, backward):
            programme.equate([(1, mix), (-1, programme.variables(high=1, integer=True))], 0)
    elif branch.constant_loss_kw:
        builder.aims[Aim.TIES_IDLE].append((1, idle))
    first, second = branch.ends
    return Flow(
        branch,
        {
            first: [(-entering_kw, forward), (arriving_kw, backward)],
            second: [(arriving_kw, forward), (-entering_kw, backward)],
        },
    )


def _add_linear(programme: Programme, branch: Branch) -> Flow:
    """With the efficiency that the branch has at its limit, where the reserve is decided."""
    first, second = branch.ends
    most_kw = branch.most_kw
    if not any(branch.loss_terms):
        kw = programme.variables(low=-most_kw, high=most_kw)
        return Flow(branch, {first: [(-1, kw)], second: [(1, kw)]})
    efficiency = branch.efficiency
    kw = programme.variables(2, high=most_kw)
    return Flow(branch, {first: [([-1, efficiency], kw)], second: [([efficiency, -1], kw)]})


# The load that hangs on each node or island, as the zone switches move it.


Moved: TypeAlias = dict[int, Ints]
"""For each zone that two nodes can feed: whether it has left the bus that it began on."""


class Demand(NamedTuple):
    unmoved_kw: Floats
    """By period, with every zone where it began."""
    change_kw: Terms
    """A term for each zone that can come or go."""


def demands(inputs: Inputs, moved: Moved, topology: Topology, island: int, load_kw: Floats) -> list[Demand]:
    """By class, of a load by period, zone and class. Non-vital load does not move with its zone."""
    begins_here = inputs.grid.cell_islands(topology, tuple(inputs.switches)) == island
    movers = [
        zone
        for zone in topology.coupled
        if zone in moved and any(topology.island_of[bus] == island for bus in inputs.grid.feeds[zone])
    ]
    by_class = []
    for load in range(len(CLASSES)):
        signs = np.where(begins_here[:, load], -1, 1)
        change_kw: Terms = [(signs[zone] * load_kw[:, zone, load], moved[zone]) for zone in movers]
        unmoved_kw = load_kw[:, :, load][:, begins_here[:, load]].sum(axis=1)
        by_class.append(Demand(unmoved_kw, [] if load == NON_VITAL else change_kw))
    return by_class


def vital_after(inputs: Inputs, moved: Moved, after: Topology, island: int) -> Demand:
    """After a failure, with the vital load of the zones that change over."""
    unmoved_kw = np.zeros(inputs.periods)
    change_kw: Terms = []
    for zone, (feeds, bus) in enumerate(zip(inputs.grid.feeds, inputs.switches, strict=True)):
        vital_kw = inputs.load_kw[:, zone, VITAL]
        is_here = _island_after(after, bus, feeds) == island
        unmoved_kw += is_here * vital_kw
        if zone in moved:
            (other_bus,) = set(feeds) - {bus}
            would_be_here = _island_after(after, other_bus, feeds) == island
            change_kw.append(((int(would_be_here) - int(is_here)) * vital_kw, moved[zone]))
    return Demand(unmoved_kw, change_kw)


def _island_after(after: Topology, bus: int, feeds: tuple[int, ...]) -> int:
    """Of a zone that is on this bus. It moves to its other bus only if this one is lost."""
    islands = (after.island_of[one] for one in (bus, *feeds))
    return next((island for island in islands if island != DARK), DARK)

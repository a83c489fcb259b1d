"""What the operation keeps in hand: the reserve for a failure, the margin, and the least sets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, FirmPower, ModelBuilder
from ems.planning.programme import Terms, negated
from ems.plant.grid import DARK, Topology
from ems.plant.network import VITAL


class Demand(NamedTuple):
    """Of one class in one island."""

    unmoved_kw: Floats
    """By period, with every zone where it began."""
    change_kw: Terms
    """A term for each zone that can come or go."""


def keep_source_reserve(inputs: Inputs, builder: ModelBuilder, island: int, vital: Demand) -> None:
    """N-1: Zhang's constraints 38 and 39. The shafts count as one source."""
    sums = builder.islands[island]
    sources = list(sums.firm)
    if shafts_kw := _total_kw(sums.shafts_firm):
        sources.append(FirmPower(shafts_kw, shafts_kw))
    lacking_kw = _lacking_kw(inputs, builder)
    for source in sources:
        _cover(builder, _total_kw(sources) + negated(source.largest_kw), vital, lacking_kw)


def keep_bus_reserve(inputs: Inputs, builder: ModelBuilder, moved: dict[int, Ints]) -> None:
    """Each island that the loss of a bus would leave carries its vital load, with that which moves to it."""
    sources = [source for sums in builder.islands for source in (*sums.firm, *sums.shafts_firm)]
    lacking_kw = _lacking_kw(inputs, builder)
    for after in _after_bus_faults(inputs):
        for n, island in enumerate(after.islands):
            survivors = [source for source in sources if source.buses <= set(island.buses)]
            _cover(builder, _total_kw(survivors), _vital_after(inputs, moved, after, n), lacking_kw)


def keep_margin(inputs: Inputs, builder: ModelBuilder, island: int) -> None:
    """The sources on line have room for a rise in the load, if the island has any."""
    lacking_kw = builder.programme.variables()
    has_load = any(inputs.topology.island_of[bus] == island for feeds in inputs.grid.feeds for bus in feeds)
    spare_kw = builder.islands[island].spare_kw
    builder.programme.require([*spare_kw, (1, lacking_kw)], low=has_load * inputs.rules.min_margin_kw)
    builder.aims[Aim.MARGIN_LACKING].append((inputs.hours, lacking_kw))


def keep_sets_running(inputs: Inputs, builder: ModelBuilder, island: int) -> None:
    usable = [i for i in inputs.usable(lambda able: able.is_set) if inputs.island_of[i] == island]
    needed = min(inputs.rules.min_running_sets, len(usable))
    builder.programme.require(builder.islands[island].running_sets, low=needed)


def _total_kw(sources: list[FirmPower]) -> Terms:
    return [term for source in sources for term in source.total_kw]


def _lacking_kw(inputs: Inputs, builder: ModelBuilder) -> Ints:
    lacking_kw = builder.programme.variables()
    aim = Aim.REQUIRED_RESERVE_LACKING if inputs.rules.reserve == "worst_failure" else Aim.RESERVE_LACKING
    builder.aims[aim].append((inputs.hours, lacking_kw))
    return lacking_kw


def _cover(builder: ModelBuilder, left_kw: Terms, vital: Demand, lacking_kw: Ints) -> None:
    builder.programme.require([*left_kw, *negated(vital.change_kw), (1, lacking_kw)], low=vital.unmoved_kw)


def _after_bus_faults(inputs: Inputs) -> Iterator[Topology]:
    """For each sound bus, unless it is the last."""
    now = inputs.topology
    if sum(now.sound) < 2:
        return
    for lost in np.flatnonzero(now.sound):
        sound = tuple(is_sound and bus != lost for bus, is_sound in enumerate(now.sound))
        yield inputs.grid.topology(sound, now.closed)


def _vital_after(inputs: Inputs, moved: dict[int, Ints], after: Topology, island: int) -> Demand:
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

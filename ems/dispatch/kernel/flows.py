"""The transport model: power goes through the ties from buses that have a surplus to buses that lack power.

Power takes the way of least loss, and another way once a tie on the first is full. This is the method of
successive shortest paths, with each tie's loss taken off as the power passes. `Router` offers the model to
Python.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Record, Records, bound, inner, kernel, record
from ems.plant.grid import Grid
from ems.plant.network import CLASSES

NOTHING_KW = 1e-9
"""A flow, surplus or lack that is smaller than this is rounding."""
SETTLED_KW = 5e-8
"""The buses count as balanced once all of them together lack no more than this."""
EVERY_LACKING_BUS = -1
"""As the `goal` of `find_ways`, this stands for whichever bus that lacks power is nearest."""

BUS = record(
    kw=np.float64,  # the bus's surplus after the ties' flows; negative if it lacks power
    base_kw=np.float64,  # the surplus before any flow, and before the load that `room_kw` adds
    part=np.float64,  # the bus's part of the load that `room_kw` adds
    # The bus's way.
    length=np.float64,  # the summed lengths of the ties on the way; infinite if there is no way
    gain=np.float64,  # the kW at the goal that one kW at this bus makes up for
    tie=np.int64,  # the first tie on the way; -1 at the goal
    is_against=np.bool_,  # the way runs against that tie's present flow, and so reduces it
    passed=np.int64,  # scratch for `send`, which lists the buses of one way in this column
    # For shedding and the reserve. Routing does not use these fields.
    load_kw=np.float64,  # the auxiliary load that is served on this bus
    shed_kw=(np.float64, (len(CLASSES),)),  # the load that is shed on this bus, by class
    is_settled=np.bool_,  # how much this bus sheds has been decided
    largest_kw=np.float64,  # the most that any one source on this bus counts for in the reserve
)
"""One bus. Its "way" is the best path between it and the goal of the last `find_ways`."""
TIE = record(
    place=np.int64,  # the tie's index in the plant file
    first=np.int64,  # the bus at one end
    second=np.int64,  # the bus at the other end
    constant_kw=np.float64,  # the part of the loss that does not depend on the power
    linear=np.float64,  # the loss for each kW that enters
    square_per_kw=np.float64,  # the loss for each square of a kW that enters
    length=np.float64,  # the marginal loss at half load, plus `HOP`
    rated_kw=np.float64,  # the tie's rating, or a lower live limit
    allowed_kw=np.float64,  # `rated_kw`, or more where no dispatch could keep to that
    most_kw=np.float64,  # the limit in the case being studied; zero if the tie is taken to be lost
    kw=np.float64,  # the power that enters; positive from the first bus to the second
)
"""One closed tie."""
IN_USE = record(ties=np.int64)
"""The number of closed ties. It is a record so that it can change inside a `Wiring`."""


class Wiring(NamedTuple):
    """The buses and ties that power is routed through."""

    buses: Records
    """A `BUS` record for each bus of the plant."""
    ties: Records
    """`TIE` records, with the closed ties first."""
    in_use: Record
    """An `IN_USE` record, with the number of closed ties."""


@inner
def _arriving_kw(tie: Record, entering_kw: float) -> float:
    """What leaves a tie. The constant loss takes at most half of a trickle, so an idle tie loses none."""
    loss_kw = min(tie.constant_kw, entering_kw / 2) + entering_kw * (
        tie.linear + entering_kw * tie.square_per_kw
    )
    return float(entering_kw - loss_kw)


@inner
def _entering_kw(tie: Record, arriving_kw: float) -> float:
    """The inverse of `_arriving_kw`."""
    kw = _root(1 - tie.linear, tie.square_per_kw, arriving_kw + tie.constant_kw)
    return kw if kw >= 2 * tie.constant_kw else _root(0.5 - tie.linear, tie.square_per_kw, arriving_kw)


@inner
def _root(linear: float, square: float, value: float) -> float:
    """The x for which `linear` x - `square` x² is the value."""
    return 2 * value / max(linear + math.sqrt(max(linear * linear - 4 * square * value, 0.0)), 1e-3)


@inner
def _marginal_gain(tie: Record) -> float:
    """How much of one more kW would pass through a tie, at its present flow."""
    kw = abs(tie.kw)
    return float(max(1 - tie.linear - 2 * tie.square_per_kw * kw - 0.5 * (kw < 2 * tie.constant_kw), 0.05))


@inner
def find_ways(wiring: Wiring, goal: int, inwards: bool) -> None:
    """Find each bus's shortest way through ties that have room: to the goal if `inwards`, or else from it."""
    buses = wiring.buses
    count = wiring.in_use.ties
    for b in range(len(buses)):
        is_goal = b == goal or (goal == EVERY_LACKING_BUS and buses[b].kw < -NOTHING_KW)
        buses[b].length = 0.0 if is_goal else math.inf
        buses[b].gain = 1.0 if is_goal else 0.0
        buses[b].tie = -1
    for sweep in range(len(buses)):  # Bellman-Ford, to and fro so that a chain takes only a few sweeps
        is_shorter = False
        for n in range(count):
            t = count - 1 - n if sweep % 2 else n
            is_shorter |= _try_tie(wiring, t, wiring.ties[t].first, wiring.ties[t].second, inwards)
            is_shorter |= _try_tie(wiring, t, wiring.ties[t].second, wiring.ties[t].first, inwards)
        if not is_shorter:
            return


@inner
def _try_tie(wiring: Wiring, t: int, further: int, nearer: int, inwards: bool) -> bool:
    """Give the bus `further` a way through tie `t` and the bus `nearer`, if that is shorter.

    True if it is.
    """
    near = wiring.buses[nearer]
    if near.length == math.inf:
        return False
    tie = wiring.ties[t]
    far = wiring.buses[further]
    along_kw = tie.kw if (tie.first == further) == inwards else -tie.kw
    is_against = along_kw < -NOTHING_KW
    length = near.length + (-tie.length if is_against else tie.length)
    if along_kw >= tie.most_kw - NOTHING_KW or length >= far.length - 1e-12:
        return False
    far.length = length
    far.gain = near.gain * _marginal_gain(tie) if is_against != inwards else near.gain / _marginal_gain(tie)
    far.tie = t
    far.is_against = is_against
    return True


@inner
def send(wiring: Wiring, start: int, most_kw: float) -> float:
    """Send up to `most_kw` of new power from the bus `start` along its way, to the bus that lacks power.

    Returns how much was sent. The surplus of `start` itself is left for the caller to lower.
    """
    buses = wiring.buses
    hops = 0
    end = start
    while buses[end].tie >= 0:
        if hops == len(buses):
            return 0.0
        buses[hops].passed = end
        tie = wiring.ties[buses[end].tie]
        end = tie.first + tie.second - end
        hops += 1
    kw = -buses[end].kw
    for hop in range(hops - 1, -1, -1):
        kw = _needed_kw(wiring, buses[hop].passed, kw)
    sent_kw = kw = min(kw, most_kw)
    if sent_kw <= 0:
        return 0.0
    for hop in range(hops):
        kw = _pass_on(wiring, buses[hop].passed, kw)
    buses[end].kw += kw
    return float(sent_kw)


@inner
def _needed_kw(wiring: Wiring, b: int, wanted_kw: float) -> float:
    """What bus `b` must put into the first tie on its way for `wanted_kw` to arrive, up to the limit."""
    bus = wiring.buses[b]
    tie = wiring.ties[bus.tie]
    along_kw = tie.kw if tie.first == b else -tie.kw
    if wanted_kw <= 0 or bus.is_against != (
        along_kw < -NOTHING_KW
    ):  # the flow has reversed since `find_ways`
        return 0.0
    if bus.is_against:
        return _arriving_kw(tie, -along_kw) - _arriving_kw(tie, max(-along_kw - wanted_kw, 0.0))
    along_kw = max(along_kw, 0.0)
    return float(min(_entering_kw(tie, _arriving_kw(tie, along_kw) + wanted_kw), tie.most_kw) - along_kw)


@inner
def _pass_on(wiring: Wiring, b: int, kw: float) -> float:
    """Put `kw` from bus `b` into the first tie on its way. Returns what the next bus gains."""
    bus = wiring.buses[b]
    tie = wiring.ties[bus.tie]
    sign = 1.0 if tie.first == b else -1.0
    before_kw = abs(tie.kw)
    if bus.is_against:
        after_kw = _entering_kw(tie, max(_arriving_kw(tie, before_kw) - kw, 0.0))
        tie.kw = -sign * after_kw
        return float(before_kw - after_kw)
    tie.kw = sign * (before_kw + kw)
    return _arriving_kw(tie, before_kw + kw) - _arriving_kw(tie, before_kw)


@inner
def carry(wiring: Wiring) -> float:
    """Add to the ties' flows until no surplus can reach a bus that lacks power.

    Returns what is still lacking. The buses at which more power would relieve that lack are left with a
    finite `length`.
    """
    buses = wiring.buses
    for _ in range(4 * (len(buses) + wiring.in_use.ties)):
        find_ways(wiring, EVERY_LACKING_BUS, True)
        sent_kw = 0.0
        for b in range(len(buses)):
            if buses[b].kw > NOTHING_KW and buses[b].length < math.inf:
                kw = send(wiring, b, buses[b].kw)
                buses[b].kw -= kw
                sent_kw += kw
        if sent_kw == 0:
            break
    return lacking_kw(wiring)


@inner
def route(wiring: Wiring) -> float:
    """`carry`, beginning with no flow in any tie."""
    for t in range(wiring.in_use.ties):
        wiring.ties[t].kw = 0.0
    return carry(wiring)


@inner
def route_regardless(wiring: Wiring) -> None:
    """`route`, but let the ties carry more than their limits if a bus would otherwise lack power."""
    if route(wiring) > SETTLED_KW:
        for t in range(wiring.in_use.ties):
            wiring.ties[t].most_kw = math.inf
        carry(wiring)


@inner
def lacking_kw(wiring: Wiring) -> float:
    total_kw = 0.0
    for bus in wiring.buses:
        total_kw -= min(bus.kw, 0.0)
    return total_kw


@inner
def surplus_kw(wiring: Wiring) -> float:
    total_kw = 0.0
    for bus in wiring.buses:
        total_kw += max(bus.kw, 0.0)
    return total_kw


@inner
def room_kw(wiring: Wiring, enough_kw: float) -> float:
    """The most load, up to `enough_kw`, that could be added with each bus taking its `part`.

    The result is negative if the buses already lack power. The parts add up to 1. The search is Newton's
    method, starting from the room that there would be with ideal ties.
    """
    room = 0.0
    for bus in wiring.buses:
        room += bus.base_kw
    room = min(room, enough_kw)
    for _ in range(12 + len(wiring.buses)):
        for bus in wiring.buses:
            bus.kw = bus.base_kw - room * bus.part
        short_kw = route(wiring)
        if short_kw <= SETTLED_KW:
            break
        relief = 0.0
        for bus in wiring.buses:
            relief += bus.part * bus.gain
        if relief < 1e-9:  # what lacks is behind a full tie, where none of this load is
            return min(room, -short_kw)
        room -= short_kw / relief
    return room


# The transport model, as Python calls it.


HOP = 1e-6
"""Added to every tie's length, so that of two ways with equal losses the one with fewer ties wins."""


@kernel
def answer(wiring: Wiring, flows_kw: Floats, finds_room: bool) -> None:
    """The compiled half of `Router`.

    It fills `flows_kw` by tie or, if `finds_room`, puts `room_kw` at its end.
    """
    for t in range(wiring.in_use.ties):
        wiring.ties[t].most_kw = wiring.ties[t].rated_kw
    if finds_room:
        flows_kw[-1] = room_kw(wiring, math.inf)
        return
    for bus in wiring.buses:
        bus.kw = bus.base_kw
    route_regardless(wiring)
    flows_kw[:] = 0.0
    for t in range(wiring.in_use.ties):
        flows_kw[wiring.ties[t].place] = wiring.ties[t].kw + 0.0


class Router:
    """The transport model, for Python. Each `limits_kw` is by tie, with zero for a tie that is open."""

    def __init__(self, grid: Grid) -> None:
        self._every_tie = np.zeros(len(grid.tie_ends), TIE)
        for t, (tie, ends) in enumerate(zip(grid.plant.ties, grid.tie_ends, strict=True)):
            _, linear, square_per_kw = tie.loss_terms
            length = max(linear + square_per_kw * (tie.max_kw or 0.0), 0.0) + HOP
            self._every_tie[t] = t, *ends, *tie.loss_terms, length, 0, 0, 0, 0
        self.wiring = Wiring(np.zeros(len(grid.buses), BUS), self._every_tie.copy(), np.zeros(1, IN_USE)[0])
        self.closed = 0
        """The number of ties that are closed."""
        self._limits_kw: Sequence[float] = ()
        self._base_kw = self.wiring.buses["base_kw"]
        self._parts = self.wiring.buses["part"]
        self._answers = np.zeros(len(grid.tie_ends) + 1)
        self._answer = bound(answer, self.wiring, self._answers)

    def close(self, limits_kw: Sequence[float]) -> None:
        """Set the ties' limits, and list the closed ties at the front of `wiring`."""
        if limits_kw != self._limits_kw:
            self._limits_kw = limits_kw
            self._every_tie["rated_kw"] = limits_kw
            closed = self._every_tie[self._every_tie["rated_kw"] > 0]
            self.closed = self.wiring.in_use["ties"] = len(closed)
            self.wiring.ties[: self.closed] = closed

    def flows_kw(self, limits_kw: Sequence[float], surplus_kw: Sequence[float]) -> list[float]:
        """Each tie's flow, given each bus's surplus.

        A tie goes over its limit only if there is no other way.
        """
        self.close(limits_kw)
        self._base_kw[:] = surplus_kw
        self._answer(False)
        return list(self._answers.tolist()[:-1])

    def reach_kw(
        self, limits_kw: Sequence[float], supply_kw: Sequence[float], parts: Sequence[float]
    ) -> float:
        """The most load that could be carried, given each bus's supply and each bus's part of the load."""
        self.close(limits_kw)
        self._base_kw[:] = supply_kw
        self._parts[:] = parts
        self._answer(True)
        return max(float(self._answers[-1]), 0.0)

"""The power balance of each shaft and each island.

Every unit first heads for its target. What is then lacking, or left over, is made up in the order of
`Response`, and shared in proportion to the room that each unit has.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from simulators.ship.devices.propulsion import Shaft
from simulators.ship.devices.unit import GOVERNED, RESPONSES, WORKING, Response, Unit
from simulators.ship.island import Island

BALANCED_KW = 1e-7
"""Supply meets load once they differ by less than this in all."""
NEGLIGIBLE_KW = BALANCED_KW / 100
"""No unit is moved for a deficit this small."""
MOST_ROUNDS = 60
"""A deficit behind lossy ties is made up in at most this many rounds. Each leaves about half at most."""


def balance(shafts: list[Shaft], islands: list[Island]) -> bool:
    """Move the units until supply meets load, as far as they can. True if it does everywhere."""
    for response in RESPONSES:
        missed_kw = 0.0
        for shaft in shafts:
            missed_kw += abs(_balance_shaft(shaft, response))
        for island in islands:
            if island.transport.has_loss:
                for deficit_kw in deficits_kw(island):
                    _balance_island(island, response, deficit_kw)
                missed_kw += abs(island.deficit_kw)
            else:
                missed_kw += abs(_balance_island(island, response, island.deficit_kw))
        if missed_kw <= BALANCED_KW:
            return True
    return False


def deficits_kw(island: Island) -> Iterator[float]:
    """Yields the deficit for the caller to make up, and again while that changes the ties' losses."""
    last_kw = 0.0
    for _ in range(MOST_ROUNDS if island.transport.has_loss else 1):
        deficit_kw = island.deficit_kw
        if min(abs(deficit_kw), abs(deficit_kw - last_kw)) <= BALANCED_KW / 10:
            return
        yield deficit_kw
        last_kw = deficit_kw


def _share(units: Sequence[Unit], response: Response, deficit_kw: float) -> float:
    """Move the units in proportion to their room. Returns the deficit that is left."""
    if -NEGLIGIBLE_KW <= deficit_kw <= NEGLIGIBLE_KW:
        return deficit_kw
    rooms_kw = []
    room_kw = 0.0
    for unit in units:
        if unit.on_line and (own_kw := unit.room_kw(response, deficit_kw)):
            rooms_kw.append((unit, own_kw))
            room_kw += own_kw
    if room_kw * deficit_kw <= 0:
        return deficit_kw
    part = deficit_kw / room_kw
    if part > 1:
        part = 1.0
    for unit, own_kw in rooms_kw:
        unit.move(part * own_kw)
    return deficit_kw - part * room_kw


def _engine_response(shaft: Shaft, response: Response) -> Response:
    """Where no machine is working, the engines' governors answer first."""
    if response is not WORKING:
        return response
    for machine in shaft.machines:
        if machine.target_kw:
            return WORKING
    return GOVERNED


def _balance_shaft(shaft: Shaft, response: Response) -> float:
    deficit_kw = shaft.kw - shaft.driving_kw
    if -NEGLIGIBLE_KW <= deficit_kw <= NEGLIGIBLE_KW:
        return deficit_kw
    deficit_kw = _share(shaft.engines, _engine_response(shaft, response), deficit_kw)
    return _share(shaft.machines, response, deficit_kw)


def _balance_island(island: Island, response: Response, deficit_kw: float) -> float:
    """Its own sources answer first. Then the engines do, through the shaft machines."""
    deficit_kw = _share(island.responding[response], response, deficit_kw)
    if not island.drives or response is WORKING or abs(deficit_kw) <= NEGLIGIBLE_KW:
        return deficit_kw
    slack_kw = partial(engines_room_kw, response=response, wanted_kw=deficit_kw)
    for shaft, lacking_kw in shift_machines(island, response, deficit_kw, slack_kw):
        _share(shaft.engines, response, lacking_kw)
    return island.deficit_kw


def engines_room_kw(shaft: Shaft, response: Response, wanted_kw: float) -> float:
    room_kw = 0.0
    for engine in shaft.engines:
        if engine.on_line:
            room_kw += engine.room_kw(response, wanted_kw)
    return room_kw


def shift_machines(
    island: Island, response: Response, deficit_kw: float, slack_kw: Callable[[Shaft], float]
) -> list[tuple[Shaft, float]]:
    """Let an island's machines drive less or generate more, to cover a deficit; or the reverse.

    `slack_kw` is what each shaft can do without. Returns what each machine has taken from its shaft.
    """
    rooms_kw = [machine.room_kw(response, -deficit_kw) for _, machine in island.drives]
    ends_kw = []
    gains_kw = []
    for (shaft, machine), room_kw in zip(island.drives, rooms_kw, strict=True):
        together_kw = sum(
            kw for (other, _), kw in zip(island.drives, rooms_kw, strict=True) if other is shaft
        )
        usable = min(max(-slack_kw(shaft) / together_kw, 0.0), 1.0) if together_kw else 0.0
        end_kw = machine.kw + usable * room_kw
        if end_kw < 0 <= machine.kw and machine.to_bus_kw(end_kw) <= 0:
            end_kw = 0.0  # generating a trickle would cost the bus more than it gives
        gain_kw = machine.to_bus_kw(end_kw) - machine.bus_kw
        ends_kw.append(end_kw)
        gains_kw.append(gain_kw if gain_kw * deficit_kw > 0 else 0.0)
    if not any(gains_kw):
        return []
    part = deficit_kw / sum(gains_kw)
    taken = []
    for (shaft, machine), end_kw, gain_kw in zip(island.drives, ends_kw, gains_kw, strict=True):
        if gain_kw:
            before_kw = machine.kw
            wanted_kw = machine.flange_for_kw(machine.bus_kw + part * gain_kw) if part < 1 else end_kw
            machine.kw = min(max(wanted_kw, min(before_kw, end_kw)), max(before_kw, end_kw))
            taken.append((shaft, before_kw - machine.kw))
    return taken

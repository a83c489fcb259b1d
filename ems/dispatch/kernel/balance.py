"""The two power balances: each shaft's (the paper's equation 6) and the bus's (equation 7).

Each unit of a point has a *window*, from its `low_kw` to its `high_kw`. Balancing moves units within their
windows, in proportion to the room that each has. A window is *shut* when both ends are at the unit's power,
so a caller decides which units take up a difference by opening their windows.
"""

from ems.dispatch.kernel.flows import find_ways, surplus_kw
from ems.dispatch.kernel.reach import add_unit, clear_buses, has_ties, route_base, take_served_load
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Record, Records, inner
from ems.plant.physics import clamp, engine_flange_kw, engine_shaft_kw, machine_bus_kw, slowest_rpm

FREE = 0
"""The narrowest window: the powers at which a unit bears no penalty."""
ALLOWED = 1
"""A window that gives up steering, but keeps the mission's limits and the continuous load."""
ABOVE_LEAST_LOAD = 2
"""A window that keeps only the least load and the physical limits."""
POSSIBLE = 3
"""The widest window: all that a unit can physically do."""


@inner
def shaft_kw(spec: Record, rpm: float, kw: float) -> float:
    """What an engine or machine that is on gives its shaft."""
    return engine_shaft_kw(spec, rpm, kw) if spec.drives else kw


@inner
def bus_kw(spec: Record, rpm: float, kw: float) -> float:
    """What a unit that is on gives the bus."""
    if spec.converts:
        return machine_bus_kw(spec, rpm, kw)
    return 0.0 if spec.drives else kw


@inner
def bus_deficit_kw(problem: Packed, point: Records) -> float:
    """The served load less what the units give, with all buses taken as one. Negative for a surplus."""
    deficit_kw: float = problem.island.served_kw
    for i in range(len(point)):
        if point[i].on:
            deficit_kw -= bus_kw(problem.specs[i], point[i].rpm, point[i].kw)
    return deficit_kw


@inner
def shaft_deficit_kw(problem: Packed, point: Records, shaft: int) -> float:
    deficit_kw: float = problem.shafts[shaft].served_kw
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft == shaft:
            deficit_kw -= shaft_kw(problem.specs[i], point[i].rpm, point[i].kw)
    return deficit_kw


@inner
def _room_kw(spec: Record, setting: Record, direction: float) -> float:
    """How much more a unit's window lets it give its shaft or the bus.

    If `direction` is negative, the result is how much less the unit can give, as a negative number.
    """
    end_kw = max(setting.high_kw, setting.kw) if direction > 0 else min(setting.low_kw, setting.kw)
    if end_kw == setting.kw or not setting.on:
        return 0.0
    return shaft_kw(spec, setting.rpm, end_kw) - shaft_kw(spec, setting.rpm, setting.kw)


@inner
def _in_group(spec: Record, shaft: int, engines: bool) -> bool:
    """Whether a unit is in a group: the units on the bus, one shaft's engines, or one shaft's machines."""
    return bool(spec.shaft == shaft and spec.drives == engines)


@inner
def _group_room_kw(problem: Packed, point: Records, shaft: int, engines: bool, direction: float) -> float:
    room_kw = 0.0
    for i in range(len(point)):
        if _in_group(problem.specs[i], shaft, engines):
            room_kw += _room_kw(problem.specs[i], point[i], direction)
    return room_kw


@inner
def _spread(problem: Packed, point: Records, shaft: int, engines: bool, deficit_kw: float) -> float:
    """Share a deficit within a group, and return what is left of it."""
    if abs(deficit_kw) <= 1e-10:
        return deficit_kw
    room_kw = _group_room_kw(problem, point, shaft, engines, deficit_kw)
    if room_kw == 0:
        return deficit_kw
    share = min(deficit_kw / room_kw, 1.0)
    for i in range(len(point)):
        if _in_group(problem.specs[i], shaft, engines):
            _move(problem.specs[i], point[i], share * _room_kw(problem.specs[i], point[i], deficit_kw))
    return deficit_kw - share * room_kw


@inner
def _move(spec: Record, setting: Record, step_kw: float) -> None:
    """Let a unit give its shaft or the bus `step_kw` more, within its window."""
    if step_kw == 0:
        return
    kw = shaft_kw(spec, setting.rpm, setting.kw) + step_kw
    if spec.drives:
        kw = engine_flange_kw(spec, setting.rpm, kw)
    kw = clamp(kw, min(setting.low_kw, setting.kw), max(setting.high_kw, setting.kw))
    setting.kw = kw if abs(kw) > 1e-9 else 0.0


@inner
def balance_shaft(problem: Packed, point: Records, shaft: int) -> float:
    """Balance a shaft by its engines, and then by its machines. Returns the deficit that is left."""
    deficit_kw = shaft_deficit_kw(problem, point, shaft)
    deficit_kw = _spread(problem, point, shaft, True, deficit_kw)
    return _spread(problem, point, shaft, False, deficit_kw)


@inner
def _bus_gain_kw(problem: Packed, point: Records, shaft: int, direction: float, share: float) -> float:
    """What the bus gains if a shaft's machines use this share of their room."""
    gain_kw = 0.0
    for i in range(len(point)):
        spec = problem.specs[i]
        setting = point[i]
        if spec.converts and spec.shaft == shaft and setting.on:
            moved_kw = setting.kw + share * _room_kw(spec, setting, direction)
            gain_kw += machine_bus_kw(spec, setting.rpm, moved_kw) - machine_bus_kw(
                spec, setting.rpm, setting.kw
            )
    return gain_kw


@inner
def _trade(problem: Packed, point: Records, shaft: int, deficit_kw: float) -> None:
    """Cover a deficit on the bus by moving load from a shaft's machines to its engines, or the reverse."""
    machine_room_kw = _group_room_kw(problem, point, shaft, False, -deficit_kw)
    engine_room_kw = _group_room_kw(problem, point, shaft, True, deficit_kw)
    if machine_room_kw == 0 or engine_room_kw == 0:
        return
    most = min(-engine_room_kw / machine_room_kw, 1.0)
    share = most
    gain_kw = _bus_gain_kw(problem, point, shaft, -deficit_kw, share)
    if gain_kw / deficit_kw <= 0:
        return
    if gain_kw / deficit_kw > 1:
        last_share = 0.0
        last_gain_kw = 0.0
        for _ in range(12):  # the secant method, on a curve that is almost straight
            if abs(gain_kw - deficit_kw) < 1e-9 or gain_kw == last_gain_kw:
                break
            guess = share + (deficit_kw - gain_kw) * (share - last_share) / (gain_kw - last_gain_kw)
            last_share = share
            last_gain_kw = gain_kw
            share = clamp(guess, 0.0, most)
            gain_kw = _bus_gain_kw(problem, point, shaft, -deficit_kw, share)
    _spread(problem, point, shaft, False, share * machine_room_kw)
    _spread(problem, point, shaft, True, -share * machine_room_kw)


@inner
def balance(problem: Packed, point: Records) -> float:
    """Meet both balances as far as the windows allow, and return the kW by which they are missed."""
    missed_kw = 0.0
    for shaft in range(len(problem.shafts)):
        missed_kw += abs(balance_shaft(problem, point, shaft))
    missed_kw += _balance_through_ties(problem, point) if has_ties(problem) else _balance_bus(problem, point)
    for i in range(len(point)):
        if problem.specs[i].is_set and point[i].on:
            _fit_speed(problem, i, point[i])
    return missed_kw


@inner
def _balance_bus(problem: Packed, point: Records) -> float:
    """Balance by the units on the bus, and then by trading on each shaft. Returns the kW still missed."""
    deficit_kw = _spread(problem, point, THE_BUS, False, bus_deficit_kw(problem, point))
    for shaft in range(len(problem.shafts)):
        if abs(deficit_kw) > TOLERANCE_KW / 10:
            _trade(problem, point, shaft, deficit_kw)
            deficit_kw = bus_deficit_kw(problem, point)
    return abs(deficit_kw)


@inner
def buses_miss_kw(problem: Packed, point: Records) -> float:
    """By how much the buses are out of balance, once the ties have carried what they can."""
    if not has_ties(problem):
        return abs(bus_deficit_kw(problem, point))
    clear_buses(problem)
    take_served_load(problem)
    for i in range(len(point)):
        if point[i].on:
            add_unit(problem, i, bus_kw(problem.specs[i], point[i].rpm, point[i].kw))
    return route_base(problem) + surplus_kw(problem.wiring)


@inner
def _balance_through_ties(problem: Packed, point: Records) -> float:
    """Relieve one bus at a time, and route anew: a move changes the losses, and may fill a tie."""
    missed_kw = buses_miss_kw(problem, point)
    for _ in range(16 + 2 * problem.island.ties):
        if missed_kw <= TOLERANCE_KW / 5 or not (
            _relieve(problem, point, 1.0) or _relieve(problem, point, -1.0)
        ):
            break
        missed_kw = buses_miss_kw(problem, point)
    return missed_kw


@inner
def _relieve(problem: Packed, point: Records, direction: float) -> bool:
    """Move the units that can reach one unbalanced bus through the ties. Returns whether any unit moved.

    With a positive `direction` they rise for a bus that lacks power, and otherwise they fall for a bus with a
    surplus.
    """
    buses = problem.wiring.buses
    for goal in range(len(buses)):
        if -direction * buses[goal].kw <= TOLERANCE_KW / 5 / len(buses):
            continue
        find_ways(problem.wiring, goal, direction > 0)
        deficit_kw = 0.0
        for bus in buses:
            deficit_kw += direction * max(-direction * bus.kw, 0.0) * bus.gain
        if _spread_within_reach(problem, point, deficit_kw) or _trade_within_reach(
            problem, point, deficit_kw
        ):
            return True
    return False


@inner
def _spread_within_reach(problem: Packed, point: Records, deficit_kw: float) -> bool:
    """Share a deficit among the bus units that `find_ways` found a way for. False if none has room."""
    buses = problem.wiring.buses
    room_kw = 0.0
    for i in range(len(point)):
        spec = problem.specs[i]
        if spec.shaft == THE_BUS:
            room_kw += buses[spec.bus].gain * _room_kw(spec, point[i], deficit_kw)
    if abs(room_kw) < 1e-8:
        return False
    share = min(deficit_kw / room_kw, 1.0)
    for i in range(len(point)):
        spec = problem.specs[i]
        if spec.shaft == THE_BUS and buses[spec.bus].gain > 0:
            _move(spec, point[i], share * _room_kw(spec, point[i], deficit_kw))
    return True


@inner
def _trade_within_reach(problem: Packed, point: Records, deficit_kw: float) -> bool:
    """`_trade` on the first shaft whose machine has a way to the unbalanced bus. False if none moves."""
    for i in range(len(point)):
        spec = problem.specs[i]
        gain = problem.wiring.buses[spec.bus].gain
        if spec.converts and gain > 0 and _room_kw(spec, point[i], -deficit_kw):
            before_kw = point[i].kw
            _trade(problem, point, spec.shaft, deficit_kw / gain)
            if abs(point[i].kw - before_kw) > 1e-9:
                return True
    return False


@inner
def _fit_speed(problem: Packed, i: int, setting: Record) -> None:
    """Keep a set's speed within its envelope at the power that the set now gives."""
    spec = problem.specs[i]
    if problem.units[i].is_fixed:
        setting.rpm = problem.units[i].fixed_rpm
    else:
        setting.rpm = clamp(setting.rpm, slowest_rpm(problem.pool, spec, setting.kw), spec.max_rpm)


@inner
def place(problem: Packed, point: Records, i: int, on: bool, kw: float) -> None:
    """Put a unit at a power within its hard limits, with its window shut."""
    unit = problem.units[i]
    setting = point[i]
    setting.on = on
    setting.kw = clamp(kw, unit.low_kw, unit.high_kw) if on else 0.0
    setting.low_kw = setting.high_kw = setting.kw
    if not problem.specs[i].is_set:
        setting.rpm = unit.rpm
    elif setting.rpm == 0:
        setting.rpm = problem.specs[i].rated_rpm


@inner
def open_window(unit: Record, setting: Record, width: int) -> None:
    """Let balancing move a unit over one of its ranges."""
    if width == FREE:
        setting.low_kw = unit.free_low_kw
        setting.high_kw = unit.free_high_kw
    elif width == ALLOWED:
        setting.low_kw = max(unit.min_kw, unit.allowed_low_kw)
        setting.high_kw = unit.allowed_high_kw
    else:
        setting.low_kw = unit.min_kw if width == ABOVE_LEAST_LOAD else unit.low_kw
        setting.high_kw = unit.high_kw


@inner
def balance_anyhow(problem: Packed, point: Records) -> float:
    """Balance within the windows or, failing that, within ever wider ranges of every unit.

    Returns the kW by which the balances are still missed.
    """
    missed_kw = balance(problem, point)
    for width in range(POSSIBLE + 1):
        if missed_kw <= TOLERANCE_KW:
            break
        for i in range(len(point)):
            open_window(problem.units[i], point[i], width)
        missed_kw = balance(problem, point)
    return missed_kw

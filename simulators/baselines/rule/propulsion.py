"""The rule for a shaft: which engines run, and what its machines do."""

from simulators.baselines.rule.start_stop import START_AT, STOP_AT
from simulators.ship.devices.propulsion import Engine, Machine, Shaft

ARRIVED = 1.05
"""A shaft that slows down has reached its ordered speed once it is within this of it."""


def steady_shaft_kw(engine: Engine, most_kw: float) -> float:
    """As much of what it could give the shaft as its continuous load allows."""
    if not engine.has_continuous_limit:
        return most_kw
    return min(most_kw, engine.to_shaft_kw(engine.continuous_kw))


def _engines_steady_kw(shaft: Shaft) -> float:
    kw = 0.0
    for engine in shaft.engines:
        if engine.on_line:
            kw += steady_shaft_kw(engine, engine.high_shaft_kw)
    return kw


def _duty_kw(engine: Engine, shaft_rpm: float) -> float:
    """What `START_AT` and `STOP_AT` are parts of."""
    most_kw = engine.most_shaft_kw(shaft_rpm)
    return min(most_kw, steady_shaft_kw(engine, most_kw) / START_AT)


def engines_to_run(shaft: Shaft, kept: frozenset[str], bus_kw: float, now_s: float) -> list[Engine]:
    """The fewest for the ordered speed, with the same margins as gensets.

    Those that are `kept` run anyway. `bus_kw` is the load of a ship that has only shaft generators. An engine
    that is to stop stays in until its relief is, and until the shaft has come down to the ordered speed.
    """
    if not shaft.engines:
        return []
    needed_kw = max(shaft.ordered_kw, shaft.demand_kw) + bus_kw
    sizes_kw = {engine: _duty_kw(engine, shaft.ordered_rpm) for engine in shaft.engines}
    wanted = [engine for engine in shaft.engines if engine.id in kept]
    in_turn = shaft.engines
    if len(in_turn) > 1:
        in_turn = sorted(
            in_turn,
            key=lambda one: (one.spec.standby_only, not one.on_line, -sizes_kw[one], one.care.running_h),
        )
    for engine in in_turn:
        if engine in wanted or engine.barred or sizes_kw[engine] <= 0:
            continue
        loading = STOP_AT if engine.on_line else START_AT
        is_fit = engine.has_rested(now_s) and not engine.is_suspect(now_s)
        if is_fit and needed_kw > loading * sum(sizes_kw[one] for one in wanted):
            wanted.append(engine)
    if len(wanted) == len(shaft.engines):
        return wanted
    has_arrived = abs(shaft.rpm) <= ARRIVED * abs(shaft.ordered_rpm)
    relieved = has_arrived and all(engine.on_line or not sizes_kw[engine] for engine in wanted)
    return [
        engine
        for engine in shaft.engines
        if engine in wanted or (engine.on_line and not (relieved and engine.has_run_enough(now_s)))
    ]


def share_among_engines(shaft: Shaft) -> None:
    """The engines give what the machines leave of the propeller's demand, in proportion to their size."""
    wanted_kw = shaft.demand_kw
    for machine in shaft.machines:
        if machine.on_line:
            wanted_kw -= machine.target_kw
    most_kw = _engines_steady_kw(shaft)
    part = wanted_kw / most_kw if most_kw > 0 else 0.0
    for engine in shaft.engines:
        shaft_kw = part * steady_shaft_kw(engine, engine.high_shaft_kw)
        engine.target_kw = engine.gearbox.input_kw(engine.rpm, shaft_kw)


def motoring_kw(shaft: Shaft, machine: Machine) -> float:
    """Its part of what the engines cannot give the propeller for any time."""
    lacking_kw = shaft.demand_kw - _engines_steady_kw(shaft)
    if lacking_kw <= 0 or machine.high_kw <= 0:
        return 0.0
    return machine.high_kw * min(lacking_kw / sum(one.high_kw for one in shaft.machines), 1.0)


def shaft_generator_kw(shaft: Shaft, machine: Machine) -> float:
    """What it can give the bus, both now and at the ordered speed. Gensets start as the lever moves."""
    if shaft.rpm * shaft.ordered_rpm <= 0 or machine.low_kw >= 0 or machine.barred:
        return 0.0
    then_kw = sum(
        [steady_shaft_kw(one, one.most_shaft_kw(shaft.ordered_rpm)) for one in shaft.engines if one.on_line]
    )
    spare_kw = min(_engines_steady_kw(shaft) - shaft.demand_kw, then_kw - shaft.ordered_kw)
    slowed_kw = machine.to_bus_kw(machine.limits_at_kw(abs(shaft.ordered_rpm))[0])
    return max(min(shaft.generated_kw(machine, spare_kw), slowed_kw), 0.0)

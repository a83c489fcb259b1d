"""States that the power flows contradict: what gives power is on line, and its bus is alive."""

from collections.abc import Iterator, Sequence

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import Finding, path_of

_WHY = "power flows through it"


def contradicted(
    setup: Setup, cycle: CycleInputs, last_kw: Sequence[float], slack_kw: float
) -> list[Finding]:
    """The reported states that the power flows contradict: a unit that gives power is on line, on a live bus.

    This is only for a cycle whose balance closes, so that the powers can be trusted to within `slack_kw`.
    """
    findings = [*_breakers(setup, cycle, last_kw, slack_kw), *_shaft_speeds(setup, cycle)]
    return list(dict.fromkeys(findings)) if findings else findings


def _breakers(
    setup: Setup, cycle: CycleInputs, last_kw: Sequence[float], slack_kw: float
) -> Iterator[Finding]:
    """Overrule a stopped unit, an open breaker or a dead bus through which power flows.

    A unit that is also reported unavailable is left alone: in a true fault, a late meter may still show
    power.
    """
    buses = cycle.snapshot.pms.buses
    has_fault = bool(buses) and not all(bus.available for bus in buses.values())
    for i, reading in enumerate(cycle.readings):
        if not (reading.available and reading.power_kw) or abs(reading.power_kw) < setup.working_kw[i]:
            continue
        if last_kw and not last_kw[i] and abs(reading.power_kw) < slack_kw:
            continue  # it was not asked for, and the balance may close without it
        if reading.running is False:
            yield Finding(path_of(setup.plant, i, "running"), True, _WHY)
        elif reading.is_connected() is False:
            yield Finding(path_of(setup.plant, i, "connected"), True, _WHY)
        elif has_fault and setup.capabilities[i].on_bus:
            bus = setup.grid.buses[setup.model.specs["bus"][i]]
            if bus in buses and not buses[bus].available:
                yield Finding(("pms", "buses", bus, "available"), True, _WHY)


def _shaft_speeds(setup: Setup, cycle: CycleInputs) -> Iterator[Finding]:
    """Overrule a shaft speed that the loaded engine on it contradicts, or the engine would be declutched."""
    pcs = cycle.snapshot.pcs
    for i in setup.engines:
        reading = cycle.readings[i]
        if not (reading.speed_rpm and (reading.power_kw or 0) > setup.working_kw[i]):
            continue
        able = setup.capabilities[i]
        if not (pcs and able.shaft):
            continue
        geared_rpm = abs(pcs.shafts[able.shaft].speed_rpm) * able.gear_ratio
        is_possible = tuning.SLOWEST_SHAFT * able.rated_rpm < geared_rpm < 1.2 * able.rated_rpm
        if able.rated_rpm and not is_possible and not 0.5 < geared_rpm / reading.speed_rpm < 1.2:
            path = ("pcs", "shafts", able.shaft, "speed_rpm")
            yield Finding(path, reading.speed_rpm / able.gear_ratio, "its engine turns at another speed")

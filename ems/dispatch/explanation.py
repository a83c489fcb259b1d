"""A decision in words: what changed, what it gained, which limit binds, and whether the plant is ready."""

from collections.abc import Sequence

from ems.dispatch.builder import Terms
from ems.dispatch.islands import ShipDispatch
from ems.dispatch.problem import UnitSet
from ems.dispatch.solution import UnitLimit
from ems.plant.grid import DARK, Topology
from ems.plant.network import CLASSES
from ems.plant.objectives import EQUIVALENT_FUEL, FUEL, OBJECTIVES, place_of
from ems.plant.plant import Plant
from ems.signals.limits import CEILINGS
from ems.signals.setpoints import Readiness

NEAR_KW = 0.5
"""A tie within half a kW of its limit is said to be at it, and a smaller shortage is not mentioned."""
NEAR_LIMIT = 1.03
"""A shaft is said to be limited if its limit is less than 3 % above its demand.

A propeller that is held back asks for just about its limit, and not for what the bridge ordered.
"""

_AT_CEILING = {
    one.name: f"{OBJECTIVES[place_of(str(one.ceiling_on))].in_words} at its ceiling" for one in CEILINGS
}
"""The words for a ceiling that binds, by the limit's name."""
_AT_LIMIT: dict[UnitLimit, str] = {
    "max_kw": "at its upper limit",
    "min_kw": "at least load",
    "max_charge_kw": "at its charging limit",
    "max_generating_kw": "at its generating limit",
    "battery_steering": "steered to its state of charge",
    "curtailed": "curtailed",
}
"""The words for each limit that a unit can be at."""


def explain(plant: Plant, ship: ShipDispatch, change: str, gained: str = "") -> str:
    """Join the caller's words for the `change` and what it `gained` with any damage, shortage and limits."""
    parts = [change, _damage(plant, ship.layout.topology), gained, _shortage(plant, ship)]
    if ship.unmet:
        parts.append(f"cannot keep {', '.join(ship.unmet)}")
    parts.append(_binding(plant, ship))
    return "; ".join(filter(None, parts))


def running_units(plant: Plant, running: UnitSet) -> str:
    return f"run {plant.ids_of(running)}" if running else "run no engine"


def gains(ship: ShipDispatch) -> str:
    """Each weighted objective against the baseline, in words.

    Only the steady answer says this. Under way, one moment of charging or discharging shows no real gain.
    """
    weights = ship.islands[0].problem.goals.weights
    parts = []
    is_compared = False
    for place, weight in enumerate(weights):
        if weight > 0 and ship.baseline[place] > 0:
            parts.append(_gain(ship, place))
            is_compared |= not parts[-1].startswith("no ")
    return ", ".join(parts) + (" against baseline" if is_compared else "")


def _gain(ship: ShipDispatch, place: int) -> str:
    value = ship.objectives[place]
    baseline = ship.baseline[place]
    name = OBJECTIVES[place].in_words
    if OBJECTIVES[place].total == "loudest":
        return f"{name} {value - baseline:+z.0f} dB" if value else f"no engine {name}"
    if place == EQUIVALENT_FUEL and value != ship.objectives[FUEL]:
        name = f"equivalent {name}"
    return f"{name} {value / baseline - 1:+z.1%}"


def _damage(plant: Plant, topology: Topology) -> str:
    if topology.is_whole:
        return ""
    parts = [
        f"bus {name} faulted" for name, n in zip(plant.bus_ids, topology.island_of, strict=True) if n == DARK
    ]
    if len(topology.islands) > 1:
        parts.append(f"{len(topology.islands)} islands")
    return ", ".join(parts)


def _shortage(plant: Plant, ship: ShipDispatch) -> str:
    parts = []
    for s, shaft in enumerate(plant.shafts):
        demand_kw = sum([island.problem.shafts[s].demand_kw for island in ship.islands])
        if ship.shaft_limits_kw[s] + NEAR_KW < NEAR_LIMIT * demand_kw:
            short_kw = ship.short_kw(s)
            parts.append(f"limit {shaft.id} shaft" + f", {short_kw:.0f} kW short" * (short_kw > NEAR_KW))
    if ship.shed_kw is not None:
        classes = reversed(list(zip(CLASSES, ship.shed_kw.sum(axis=0), strict=True)))
        parts += [f"shed {kw:.0f} kW {name.replace('_', '-')}" for name, kw in classes if kw > NEAR_KW]
    return ", ".join(parts)


def _binding(plant: Plant, ship: ShipDispatch) -> str:
    limits: list[str] = []
    units: dict[int, UnitLimit] = {}
    for island in ship.islands:
        limits += [_AT_CEILING.get(name, name) for name in island.solution.binding if name not in ship.unmet]
        units |= island.solution.binding_units
    flows = zip(plant.ties, ship.tie_kw, ship.tie_limits_kw, strict=True)
    limits += [f"{tie.id} at its limit" for tie, kw, most_kw in flows if abs(abs(kw) - most_kw) < NEAR_KW]
    limits += [f"{plant.units[i].id} {_AT_LIMIT[units[i]]}" for i in sorted(units)]
    return f"binding: {', '.join(dict.fromkeys(limits))}" if limits else ""


# Readiness for the mission's operation.


_IN_WORDS = {
    "reserve": "the reserve does not cover the vital load",
    "min_running_sets": "too few sets are on line",
    "barred": "a barred unit is in use",
}
"""The limits that a plant must keep to be ready for an operation, with the words for each when unmet."""


def readiness(
    plant: Plant, terms: Terms, ship: ShipDispatch, turning: UnitSet, also: Sequence[str] = ()
) -> Readiness | None:
    """Whether the plant is ready for the mission's operation, or None if the mission names no operation.

    `turning` holds the units that are on line, or that idle and can be clutched in. `also` lists, in words,
    whatever else the caller knows to be lacking.
    """
    if terms.mission.operation is None:
        return None
    lacking = [words for name, words in _IN_WORDS.items() if name in ship.unmet]
    kept = [i for i, unit in enumerate(terms.conditions) if unit.must_run]
    lacking += [f"{plant.units[i].id} is not running" for i in kept if i not in turning]
    margin_kw = terms.rules.min_margin_kw
    if margin_kw and any(island.solution.service.spare_kw[0] < margin_kw for island in ship.islands):
        lacking.append(f"less than {margin_kw:g} kW is to spare")
    lacking += also
    return Readiness(name=terms.mission.operation, ready=not lacking, lacking=lacking)

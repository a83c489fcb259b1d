"""Whether the plant is ready for the mission's operation."""

from collections.abc import Sequence

from ems.dispatch.builder import Terms
from ems.dispatch.islands import ShipDispatch
from ems.dispatch.problem import UnitSet
from ems.plant.plant import Plant
from ems.signals.setpoints import Readiness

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

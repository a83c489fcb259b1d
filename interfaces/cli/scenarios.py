"""What a flag changes in a scenario."""

from simulators.scenario import Leg, Scenario, in_operation


def all_in(scenario: Scenario, operation: str | None) -> Scenario:
    """With every leg in one operation, if one is given. An empty name is none."""
    if operation is None:
        return scenario
    given = {key: getattr(scenario, key) for key in scenario.model_fields_set}
    return Scenario.model_validate(given | {"legs": [_leg_in(leg, operation) for leg in scenario.legs]})


def _leg_in(leg: Leg, operation: str) -> Leg:
    if leg.legs:
        return leg.model_copy(update={"legs": [_leg_in(one, operation) for one in leg.legs]})
    mission = leg.mission and in_operation(leg.mission, operation or None)
    return leg.model_copy(update={"operation": operation, "mission": mission})

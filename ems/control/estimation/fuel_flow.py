"""A flow meter, checked against the fuel curve at the unit's power.

An engine wears by a few percent. A reading much further from the curve is the meter's fault.
"""

from typing import NamedTuple

from ems.control import tuning


class Expected(NamedTuple):
    """What a unit's curve gives, in kg/h."""

    least: float
    most: float
    """They are the same for a unit that is on line at a known power."""
    rated: float


class FlowWatch(NamedTuple):
    least: float
    most: float
    """Of what was expected lately, since a flow meter may lag its engine."""
    read: float
    expected_then: float
    """When the reading last changed."""
    is_believed: bool = True
    """This very reading."""
    wrong_s: float = 0.0
    """It counts up while readings are wrong, and down while they are right."""
    why: str = ""
    """The meter is blamed."""


def watch(before: FlowWatch | None, read: float, expected: Expected, elapsed_s: float) -> FlowWatch:
    before = before or FlowWatch(expected.least, expected.most, read, expected.most)
    faded = min(elapsed_s / tuning.FLOW_LAG_S, 1.0)
    least = min(expected.least, before.least + faded * (expected.least - before.least))
    most = max(expected.most, before.most + faded * (expected.most - before.most))
    expected_then = before.expected_then if read == before.read else expected.most
    now = FlowWatch(least, most, read, expected_then)

    why = _fault(now, expected)
    counted_s = min(elapsed_s, tuning.FLOW_BLAME_S / 2)
    if why:
        wrong_s = min(before.wrong_s + counted_s, tuning.FLOW_LAG_S)
        is_blamed = before.why or wrong_s >= tuning.FLOW_BLAME_S or read > 2 * expected.rated
        wrong_s = max(wrong_s, tuning.FLOW_BLAME_S * bool(is_blamed))
        return now._replace(is_believed=False, wrong_s=wrong_s, why=why if is_blamed else "")
    wrong_s = max(before.wrong_s - counted_s, 0.0)
    why = before.why if wrong_s else ""
    return now._replace(is_believed=not why, wrong_s=wrong_s, why=why)


def _fault(now: FlowWatch, expected: Expected) -> str:
    floor = tuning.METER_FLOOR * expected.rated
    if now.read > (1 + tuning.FLOW_TOLERANCE) * now.most + floor:
        return "it is far above the fuel curve"
    if now.read < (1 - tuning.FLOW_TOLERANCE) * now.least - floor:
        return "it is far below the fuel curve"
    moved = abs(expected.most - now.expected_then)
    if expected.least == expected.most and moved > tuning.FLOW_FROZEN * expected.rated:
        return "it stands still while the load moves"
    return ""

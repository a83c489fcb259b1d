"""The order in which the sets are to start, for a PMS that takes priorities and no start orders."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

from ems.dispatch.problem import UnitCondition, UnitSet
from ems.plant.model import Model
from ems.signals import UnitReading


def starting_order(
    model: Model,
    conditions: Sequence[UnitCondition],
    wanted: UnitSet,
    running: UnitSet,
    running_h: Mapping[int, float],
) -> list[int]:
    """Every set, from the first to start to the first to stop, for a PMS that takes no start orders.

    Such a PMS runs as many sets from the head of this order as its own rules ask for, and swaps sets when the
    head changes. So the wanted sets lead. Any other set that runs comes next, or the PMS would swap it for a
    set at rest. Barred and unusable sets come last. Among equals, `standby_only` sets follow the others, the
    thriftier set comes first, and then the set with fewer hours.
    """

    def place(i: int) -> tuple[float, ...]:
        unit = conditions[i]
        is_unusable = unit.local or not unit.available
        return i not in wanted, is_unusable, unit.barred, i not in running, *merits[i], running_h.get(i, 0.0)

    merits = _merits(model)
    return sorted(merits, key=place)


def hours_as_read(readings: Sequence[UnitReading]) -> dict[int, float]:
    """The running hours of each unit that reports an hour counter of its own."""
    return {
        i: one.running_h for i, one in enumerate(readings) if one.running_h is not None and one.running_h >= 0
    }


@lru_cache(maxsize=8)
def _merits(model: Model) -> dict[int, tuple[bool, float]]:
    """For each set: whether it is only for standby, and its best fuel rate."""
    sets = model.plant.where(lambda able: able.is_set)
    return {i: (bool(model.specs[i]["standby_only"]), model.best_rates[i]) for i in sets}

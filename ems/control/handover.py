"""Who commands: whether the PMS follows the setpoints, and how far the controller may count on that.

Setpoints may be ignored: the PMS is switched to its own rules, or the gateway is down. And a PMS that takes
only priorities always starts and stops the sets by itself. An order that nobody takes is no unit's fault. So
the controller then goes by what is measured, and its setpoints lead on from there whenever they are taken up.

A PMS that takes priorities judges by the load on the sets. The batteries can move that load, so the
controller holds it under the PMS's start load, and takes it past either threshold to get a start or a stop.
It keeps `tuning.LEAST_JUMP` clear of each threshold, so that noise does not cross it.
"""

from collections.abc import Iterable, Sequence

from ems.control import tuning
from ems.frozen import Frozen
from ems.plant.plant import Plant, with_changed_units

FOLLOWS_NONE = 0
"""The `applied_seq` of a PMS that runs the plant by itself."""


class Echo(Frozen):
    """The last `applied_seq` that the PMS has reported."""

    seq: int | None
    still_s: float
    """How long the number has stood still."""

    def after(self, applied_seq: int | None, passed_s: float, *, is_first: bool) -> "Echo":
        """The echo after one more cycle.

        A number found in the first cycle is an earlier daemon's, so counts as stale.
        """
        if applied_seq in (None, FOLLOWS_NONE, self.seq):
            return Echo(self.seq, 0.0 if self.seq is None else self.still_s + passed_s)
        return Echo(applied_seq, tuning.RECENT_S if is_first else 0.0)

    def shows_no_following(self, applied_seq: int | None, valid_for_s: float) -> bool:
        """Whether the PMS ignores the setpoints. A PMS that has never echoed is taken to follow them."""
        return applied_seq == FOLLOWS_NONE or self.still_s >= max(tuning.ACKNOWLEDGE_S, valid_for_s)


def as_steered(plant: Plant) -> Plant:
    """The plant to plan for, given the habits of its PMS.

    A PMS that takes priorities starts another set above its start load, and only after its start delay. So
    each set's continuous load is lowered to just under the start load, and the delay is added to its start
    time.
    """
    pms = plant.conventional_pms
    if pms.takes == "kw":
        return plant
    most = pms.start_load - tuning.LEAST_JUMP
    changes = {
        unit.id: {
            "max_continuous_load": min(unit.max_continuous_load, max(most, unit.least_kw / unit.rated_kw)),
            "start_time_s": unit.start_time_s + pms.start_delay_s,
        }
        for unit in plant.movers
        if plant.capabilities[plant.index[unit.id]].is_set
    }
    return with_changed_units(plant, changes)


def under_stop_load_kw(plant: Plant, sets: Iterable[int]) -> dict[int, float]:
    """By set: the most that it may give, for a PMS that takes priorities to stop another."""
    most = plant.conventional_pms.stop_load - tuning.LEAST_JUMP
    return {i: most * plant.capabilities[i].rated_kw for i in sets}


def over_start_load_kw(
    plant: Plant, sets: Iterable[int], continuous_loads: Sequence[float]
) -> dict[int, float]:
    """By set: the least that it must give, for a PMS that takes priorities to start another."""
    least = plant.conventional_pms.start_load + tuning.LEAST_JUMP
    return {i: min(least, continuous_loads[i]) * plant.capabilities[i].rated_kw for i in sets}

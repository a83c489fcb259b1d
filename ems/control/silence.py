"""Batteries that have stopped reporting."""

from ems.dispatch.problem import Problem
from ems.jit import Records
from ems.plant.model import Model
from ems.signals import Snapshot


class Silence:
    """A silent battery is out of the plan at once. But it may be what is carrying the ship, so until a set
    can have taken over it still serves what would otherwise be shed, on a reckoned state of charge.
    """

    def __init__(self, model: Model, grace_s: float) -> None:
        self._batteries, self._grace_s = (
            list(zip(model.batteries, model.plant.batteries, strict=True)),
            grace_s,
        )
        self._last: dict[int, tuple[float, float, float]] = {}
        """When each usable battery was last heard, its state of charge, and its live limit."""
        self.silent: list[str] = []
        self.bridging: list[int] = []

    def apply(self, problem: Problem, snapshot: Snapshot, now_s: float) -> None:
        self.silent, self.bridging = [], []
        for i, battery in self._batteries:
            state = problem.states[i]
            if snapshot.bms and battery.id in snapshot.bms.batteries:
                self._last[i] = (
                    now_s if state["available"] else now_s - self._grace_s,
                    state["soc"],
                    state["max_kw"],
                )
                continue
            self.silent.append(battery.id)
            if i in self._last and now_s - self._last[i][0] < self._grace_s:
                self.bridging.append(i)
                state["available"] = state["barred"] = True
                _, state["soc"], state["max_kw"] = self._last[i]

    def reckon(self, problem: Problem, cell_kw: Records, elapsed_s: float) -> None:
        for i in self.bridging:
            heard_s, soc, max_kw = self._last[i]
            self._last[i] = (
                heard_s,
                soc - cell_kw[i] * elapsed_s / 3600 / problem.specs["capacity_kwh"][i],
                max_kw,
            )

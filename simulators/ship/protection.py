"""When an island blacks out. The figures are notional.

The PMS holds back propellers and trips lesser loads by itself, fast enough to save the bus. It does not trip
vital load. If that alone is more than the sources can give, they trip, unless the EMS has ordered it shed.
After a blackout the load is put back only as far as it can be carried.
"""

from ems.dispatch.islands import shed_by_class
from ems.dispatch.problem import Problem
from ems.plant.network import VITAL

OVERLOAD, OVERLOAD_S = 0.1, 10.0
"""Sources trip at once above this overload, and after this long at any."""
RECONNECT_S = 10.0
"""Batteries, shaft machines and shore power are back this long after a blackout. Gensets must start again."""


class Protection:
    def __init__(self) -> None:
        self.recovering = False
        self._overloaded_s = 0.0

    def trips(self, problem: Problem, step_s: float) -> bool:
        """For an island's prepared problem, with its commitment locked."""
        lacking_kw = shed_by_class(problem, problem.shed_kw)[VITAL] if problem.shed_kw > 1e-3 else 0.0
        if lacking_kw <= 1e-3:
            self._overloaded_s = 0.0
            self.recovering = self.recovering and problem.asks["served_kw"].item() < 1e-6
            return False
        self._overloaded_s += step_s
        severe = lacking_kw > OVERLOAD * problem.asks["served_kw"].item()
        if self.recovering or not (severe or self._overloaded_s > OVERLOAD_S):
            return False
        self.recovering = True
        return True

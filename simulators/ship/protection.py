"""When an island blacks out. The figures are notional.

The PMS holds back propellers and trips lesser loads by itself, fast enough to save the bus. It does not trip
vital load. If the sources cannot accept that alone, they trip, unless the EMS has ordered it shed.
After a blackout the load is put back only as far as it can be carried.
"""

OVERLOAD = 0.1
"""Sources trip at once above this overload, ..."""
OVERLOAD_S = 10.0
"""... and after this long at any."""
RECONNECT_S = 10.0
"""Batteries, shaft machines and shore power are back this long after a blackout. Gensets must start again."""
NOTHING_KW = 1e-3


class Protection:
    def __init__(self, parents: "list[Protection]") -> None:
        """A new island is still in a blackout if all those that it comes from were."""
        self._recovering: bool = bool(parents) and all(parent._recovering for parent in parents)
        self._dark: bool = any(parent._dark for parent in parents)
        self._overloaded_s = 0.0

    def trips(self, lacking_kw: float, served_kw: float, step_s: float) -> bool:
        """`lacking_kw` is the vital load that the sources cannot accept."""
        if lacking_kw <= NOTHING_KW:
            self._overloaded_s = 0.0
            self._recovering &= served_kw <= NOTHING_KW
            return False
        self._overloaded_s += step_s
        if self._recovering or (lacking_kw <= OVERLOAD * served_kw and self._overloaded_s <= OVERLOAD_S):
            return False
        self._recovering = True
        return True

    def goes_dark(self, vital_kw: float, served_kw: float) -> bool:
        """True as the island is first found with vital load and nothing served."""
        was_dark = self._dark
        self._dark = vital_kw > 0 and served_kw <= NOTHING_KW
        return self._dark and not was_dark

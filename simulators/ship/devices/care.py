"""How a genset or an engine has been treated, against its maker's limits."""

import math

from ems.plant.components import prime_mover

LOADED = 0.05
"""Above this part of its rating it is not cooling down."""
LOAD_SLACK = 0.02
"""Of its rating: a load this near to `max_continuous_load` or `clear_load` counts as that."""


class CareRecord:
    def __init__(self, spec: prime_mover.PrimeMover) -> None:
        self._spec = spec
        self.running_h = 0.0
        """On line or idling."""
        self.low_load_h = 0.0
        """Those that no run at high load has cleared. They are counted only if it has a `low_load`."""
        self.beyond_low_load_h = 0.0
        """The time that it has run with more of those than its maker allows."""
        self.over_continuous_s = 0.0
        self.hot_stops = 0
        self.loaded_s = -math.inf
        """When it last carried load."""

    def enter(self, kw: float, now_s: float, step_s: float) -> None:
        """It has run through a step at this power."""
        load = kw / self._spec.rated_kw
        self.running_h += step_s / 3600
        if load > LOADED:
            self.loaded_s = now_s + step_s
        if load > self._spec.max_continuous_load + LOAD_SLACK:
            self.over_continuous_s += step_s
        if limit := self._spec.low_load:
            self._enter_low_load(limit, load, step_s)

    def _enter_low_load(self, limit: prime_mover.LowLoad, load: float, step_s: float) -> None:
        if load < limit.below - 1e-9:
            self.low_load_h += step_s / 3600
        elif load >= limit.clear_load - LOAD_SLACK:
            self.low_load_h = max(self.low_load_h - step_s * limit.max_h / limit.clear_s, 0.0)
        if self.low_load_h > limit.max_h + 1e-9:
            self.beyond_low_load_h += step_s / 3600

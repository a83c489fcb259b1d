"""Each unit's fuel curve, corrected slowly by its flow meter.

The ratio of metered fuel to the curve is fitted as a straight line in the load. The dispatch is given that
line in steps, so that like sets stay alike, and take turns, unless they really differ.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from ems.control import tuning
from ems.schema import NonNegative, Number

Gains = tuple[float, float]
"""What a unit really burns over its curve: at no load, and at full load."""

AS_IN_FILE: Gains = (1.0, 1.0)


@dataclass(frozen=True, slots=True)
class MeasuredCurve:
    """Fading means of the load, as a part of the rating, and of the excess of metered fuel over the curve."""

    curve: int
    """Names the plant file's curve. What was measured against another is dropped."""
    measured_s: NonNegative = 0.0
    load: Number = 0.0
    excess: Number = 0.0
    load_variance: Number = 0.0
    covariance: Number = 0.0
    age_s: NonNegative = 0.0
    """Since the last reading that was used."""
    gains: Gains | None = None
    """Those in use. None until enough is measured."""
    has_drifted: bool = False

    def after(self, load: float, excess: float, elapsed_s: float) -> "MeasuredCurve":
        weight_s = min(elapsed_s, tuning.FLOW_SAMPLE_S)
        if weight_s <= 0:
            return self
        measured_s = min(self.measured_s + weight_s, tuning.CURVE_MEMORY_S)
        part = weight_s / measured_s
        off_load = load - self.load
        off_excess = excess - self.excess
        mean_excess = self.excess + part * off_excess
        drift = tuning.DRIFT - tuning.CURVE_STEP * self.has_drifted
        return MeasuredCurve(
            curve=self.curve,
            measured_s=measured_s,
            load=self.load + part * off_load,
            excess=mean_excess,
            load_variance=(1 - part) * (self.load_variance + part * off_load**2),
            covariance=(1 - part) * (self.covariance + part * off_load * off_excess),
            gains=self.gains,
            has_drifted=measured_s >= tuning.CURVE_EVIDENCE_S and abs(mean_excess) > drift,
        )

    def stepped(self, alike: Iterable[Gains]) -> "MeasuredCurve":
        """With new gains, once the fit has left those in use. `alike` are those of its like."""
        if self.measured_s < tuning.CURVE_EVIDENCE_S:
            return self
        fitted = self._fitted()
        if self.gains and self._distance(fitted, self.gains) <= tuning.CURVE_STEP:
            return self
        near = [one for one in (*alike, AS_IN_FILE) if self._distance(fitted, one) <= tuning.CURVE_STEP]
        return replace(self, gains=near[0] if near else fitted)

    def _fitted(self) -> Gains:
        """It has no slope until the load has varied."""
        slope = self.covariance / (self.load_variance + tuning.CURVE_SPREAD**2)
        no_load, full_load = (self.excess + slope * (load - self.load) for load in (0.0, 1.0))
        return _bounded_gain(no_load), _bounded_gain(full_load)

    def _distance(self, first: Gains, second: Gains) -> float:
        """Over the loads at which the unit has been measured."""
        spread = math.sqrt(self.load_variance)
        loads = (self.load - spread, self.load + spread)
        return max(abs(gain_at(first, load) - gain_at(second, load)) for load in loads)


def gain_at(gains: Gains, load: float) -> float:
    no_load, full_load = gains
    return no_load + (full_load - no_load) * load


def _bounded_gain(excess: float) -> float:
    return round(1 + min(max(excess, -tuning.MOST_CORRECTION), tuning.MOST_CORRECTION), 3)


def untried_gains(alike: Iterable[Gains]) -> Gains:
    """A unit that has not been measured is taken to be as good as the best of its like, so it gets a turn."""
    return min((AS_IN_FILE, *alike), key=sum)

"""Flow meters: which are believed, and how they slowly correct each unit's fuel curve.

An engine wears by a few percent, so a reading much further from the curve is the meter's fault.
The ratio of metered fuel to the curve is fitted as a straight line in the load. The dispatch is given that
line in steps, so that like sets stay alike, and take turns, unless they really differ.
"""

import math
import zlib
from collections.abc import Iterable, Mapping

from ems.control import tuning
from ems.control.cycle import CycleInputs, Setup
from ems.control.estimation.findings import Finding, path_of
from ems.dispatch.builder import is_on_pilot_fuel
from ems.dispatch.problem import Problem
from ems.frozen import Frozen, FrozenByName
from ems.plant.components.prime_mover import PrimeMover
from ems.schema import NonNegative, Number

Gains = tuple[float, float]
"""The ratio of what a unit really burns to its fuel curve: at no load, and at full load."""

AS_IN_FILE: Gains = (1.0, 1.0)
"""The gains of a unit that burns just what the plant file says."""
_CURVE_KEYS = {"rated_kw", "fuel", "sfc", "fuel_flow", "sfc_map", "fuel_flow_map"}
"""The keys of the plant file that make up a fuel curve. A change to any drops what was measured."""


class MeasuredCurve(FrozenByName):
    """Fading means of the load, as a part of the rating, and of the excess of metered fuel over the curve."""

    curve: int
    """A checksum of the plant file's curve. What was measured against another curve is dropped."""
    measured_s: NonNegative = 0.0
    """The running time that the means cover, up to `CURVE_MEMORY_S`."""
    load: Number = 0.0
    excess: Number = 0.0
    load_variance: Number = 0.0
    covariance: Number = 0.0
    age_s: NonNegative = 0.0
    """The time since the last reading that was used."""
    gains: Gains | None = None
    """The gains that the dispatch uses. None until enough has been measured."""
    has_drifted: bool = False

    def after(self, load: float, excess: float, elapsed_s: float) -> "MeasuredCurve":
        weight_s = min(elapsed_s, tuning.RECENT_S)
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
        """Take new gains once the fit has moved away from those in use.

        `alike` are the gains of the unit's sisters. One of those, or the plant file's, is taken if it is near
        enough.
        """
        if self.measured_s < tuning.CURVE_EVIDENCE_S:
            return self
        fitted = self._fitted()
        if self.gains and self._distance(fitted, self.gains) <= tuning.CURVE_STEP:
            return self
        near = [one for one in (*alike, AS_IN_FILE) if self._distance(fitted, one) <= tuning.CURVE_STEP]
        return self._replace(gains=near[0] if near else fitted)

    def _fitted(self) -> Gains:
        """The gains of the fitted line.

        Its slope is damped, so that it stays flat until the load has varied.
        """
        slope = self.covariance / (self.load_variance + tuning.REAL_MOVE**2)
        no_load, full_load = (self.excess + slope * (load - self.load) for load in (0.0, 1.0))
        return _bounded_gain(no_load), _bounded_gain(full_load)

    def _distance(self, first: Gains, second: Gains) -> float:
        """The most that two pairs of gains differ, over the loads at which the unit has been measured."""
        spread = math.sqrt(self.load_variance)
        loads = (self.load - spread, self.load + spread)
        return max(abs(gain_at(first, load) - gain_at(second, load)) for load in loads)


def gain_at(gains: Gains, load: float) -> float:
    no_load, full_load = gains
    return no_load + (full_load - no_load) * load


def _bounded_gain(excess: float) -> float:
    return round(1 + min(max(excess, -tuning.FLOW_TOLERANCE), tuning.FLOW_TOLERANCE), 3)


def untried_gains(alike: Iterable[Gains]) -> Gains:
    """Gains for an unmeasured unit: the best of its sisters' and the plant file's, so that it gets a turn."""
    return min((AS_IN_FILE, *alike), key=sum)


class ExpectedFlow(Frozen):
    """The flow that a unit's fuel curve leads one to expect, in kg/h."""

    least: float
    """The least flow: zero for a unit that may be at rest."""
    most: float
    """The most flow. It equals `least` for a unit that is working at a known power."""
    rated: float
    """The flow at rated power."""


class FlowWatch(Frozen):
    """What is remembered of one flow meter. Flows are in kg/h."""

    least: float
    """The least flow that was expected lately.

    The range fades slowly, since a flow meter may lag its engine.
    """
    most: float
    """The most flow that was expected lately."""
    read: float
    """The latest reading."""
    expected_then: float
    """The flow that was expected when the reading last changed, by which a frozen meter is found."""
    is_believed: bool = True
    """The latest reading is believed."""
    wrong_s: float = 0.0
    """A timer that counts up while the readings are wrong, and down while they are right."""
    why: str = ""
    """Why the meter is blamed. Empty while it is not."""


def watch_flow(before: FlowWatch | None, read: float, expected: ExpectedFlow, elapsed_s: float) -> FlowWatch:
    """Judge one reading.

    A meter is blamed after `DEVIATION_S` of wrong readings, or at once for a wild one.
    """
    before = before or FlowWatch(expected.least, expected.most, read, expected.most)
    faded = min(elapsed_s / tuning.MEAN_S, 1.0)
    least = min(expected.least, before.least + faded * (expected.least - before.least))
    most = max(expected.most, before.most + faded * (expected.most - before.most))
    expected_then = before.expected_then if read == before.read else expected.most
    now = FlowWatch(least, most, read, expected_then)

    why = _fault(now, expected)
    counted_s = min(elapsed_s, tuning.DEVIATION_S / 2)
    if why:
        wrong_s = min(before.wrong_s + counted_s, tuning.MEAN_S)
        is_blamed = before.why or wrong_s >= tuning.DEVIATION_S or read > 2 * expected.rated
        wrong_s = max(wrong_s, tuning.DEVIATION_S * bool(is_blamed))
        return now._replace(is_believed=False, wrong_s=wrong_s, why=why if is_blamed else "")
    wrong_s = max(before.wrong_s - counted_s, 0.0)
    why = before.why if wrong_s else ""
    return now._replace(is_believed=not why, wrong_s=wrong_s, why=why)


def _fault(now: FlowWatch, expected: ExpectedFlow) -> str:
    floor = tuning.METER_FLOOR * expected.rated
    if now.read > (1 + tuning.FLOW_TOLERANCE) * now.most + floor:
        return "it is far above the fuel curve"
    if now.read < (1 - tuning.FLOW_TOLERANCE) * now.least - floor:
        return "it is far below the fuel curve"
    moved = abs(expected.most - now.expected_then)
    if expected.least == expected.most and moved > tuning.REAL_MOVE * expected.rated:
        return "it stands still while the load moves"
    return ""


class FlowFindings(Frozen):
    """What the flow meters have shown up to this cycle."""

    watches: dict[int, FlowWatch]
    curves: dict[str, MeasuredCurve]
    """Each metered unit's measured curve, by id."""
    suspects: tuple[Finding, ...] = ()

    @property
    def drifted(self) -> dict[str, float]:
        return {name: round(one.excess, 3) for name, one in self.curves.items() if one.has_drifted}


_NONE = FlowFindings({}, {})


class FlowMeters:
    """Checks the flow meters, and learns each unit's fuel curve from those that are believed."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._curve_names = {unit.id: _curve_name(unit) for unit in setup.plant.movers}

    def read(
        self, watches: Mapping[int, FlowWatch], curves: Mapping[str, MeasuredCurve], cycle: CycleInputs
    ) -> FlowFindings:
        """Check and learn from this cycle's flow readings.

        The cycle must have the powers as they are believed.
        """
        setup = self._setup
        reads = {i: read for i in setup.plant.burns if (read := cycle.readings[i].fuel_kg_per_h) is not None}
        if not (reads or curves):
            return _NONE

        kept = self._still_valid(curves, cycle.passed_s)
        watched = {}
        suspects = []
        for i, read in reads.items():
            name = setup.ids[i]
            expected = self._expected(i, cycle)
            watch = watched[i] = watch_flow(watches.get(i), read, expected, cycle.elapsed_s)
            load = (cycle.readings[i].power_kw or 0.0) / setup.capabilities[i].rated_kw
            if watch.why:
                used = expected.least * gain_at(self._gains(i, kept), load)
                suspects.append(Finding(path_of(setup.plant, i, "fuel_kg_per_h"), used, watch.why))
            if watch.wrong_s >= tuning.MEAN_S:  # the meter may long have been spoiling the curve
                kept.pop(name, None)
            if watch.is_believed and self._can_learn(cycle, expected, load):
                curve = kept.get(name) or MeasuredCurve(self._curve_names[name])
                curve = curve.after(load, read / expected.most - 1, min(cycle.elapsed_s, setup.valid_for_s))
                kept[name] = curve.stepped(self._gains_alike(i, kept))
        return FlowFindings(watched, kept, tuple(suspects))

    def gains(self, curves: Mapping[str, MeasuredCurve]) -> dict[int, Gains]:
        """The gains of each unit that does not burn what the plant file says."""
        units = self._setup.plant.burns if curves else ()
        return {i: gains for i in units if (gains := self._gains(i, curves)) != AS_IN_FILE}

    def corrected(self, problem: Problem, curves: Mapping[str, MeasuredCurve]) -> Problem:
        changed = {
            i: problem.units[i]._replace(no_load_gain=no_load, full_load_gain=full_load)
            for i, (no_load, full_load) in self.gains(curves).items()
        }
        return problem.with_units(changed) if changed else problem

    def _still_valid(self, curves: Mapping[str, MeasuredCurve], passed_s: float) -> dict[str, MeasuredCurve]:
        return {
            name: one._replace(age_s=one.age_s + passed_s)
            for name, one in curves.items()
            if one.curve == self._curve_names.get(name) and one.age_s + passed_s < tuning.CURVE_LAPSE_S
        }

    def _gains(self, i: int, curves: Mapping[str, MeasuredCurve]) -> Gains:
        own = curves.get(self._setup.ids[i])
        return own.gains if own and own.gains else untried_gains(self._gains_alike(i, curves))

    def _gains_alike(self, i: int, curves: Mapping[str, MeasuredCurve]) -> list[Gains]:
        """The gains of the other units of the same design, as far as they have been measured."""
        setup = self._setup
        alike = [setup.ids[j] for j in setup.plant.burns if j != i and setup.designs[j] == setup.designs[i]]
        return [gains for name in alike if name in curves and (gains := curves[name].gains)]

    def _can_learn(self, cycle: CycleInputs, expected: ExpectedFlow, load: float) -> bool:
        """A curve is learnt only from a unit that is working, and while every power reading is believed."""
        is_sure = not (cycle.is_doubtful or any(one.path[-1].endswith("_kw") for one in cycle.suspects))
        return is_sure and load >= tuning.METER_TOLERANCE and 0 < expected.least == expected.most

    def _expected(self, i: int, cycle: CycleInputs) -> ExpectedFlow:
        setup = self._setup
        able = setup.capabilities[i]
        reading = cycle.readings[i]
        burn = setup.plant.burns[i][is_on_pilot_fuel(setup.plant, i, reading, cycle.snapshot.mission)]
        scale = 3.6 * burn.metered_kg
        rated = scale * setup.full_g_per_kws[i] * able.rated_kw
        if reading.power_kw is None and reading.running is not False:
            return ExpectedFlow(0.0, rated, rated)

        kw = max(reading.power_kw or 0.0, 0.0)
        at_power = scale * setup.model.curve_g_per_s(i, reading.speed_rpm or able.rated_rpm, kw)
        is_working = kw > setup.working_kw[i]  # otherwise the unit may be at rest, starting or idling
        return ExpectedFlow(at_power * is_working, at_power, rated)


def _curve_name(unit: PrimeMover) -> int:
    return zlib.crc32(unit.model_dump_json(include=_CURVE_KEYS, exclude_defaults=True).encode())

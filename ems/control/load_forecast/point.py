"""An operating point: all that the cost of running an island rests on, apart from its units."""

from collections.abc import Sequence
from typing import NamedTuple

from ems.control import tuning
from ems.dispatch.problem import Problem, ShaftDemand


class Point(NamedTuple):
    class_kw: tuple[float, ...]
    margin_kw: float
    vital_margin_kw: float
    shafts: tuple[ShaftDemand, ...]
    is_ashore: bool
    to_spare: float = tuning.TO_SPARE
    """A change that merely pays must leave the plant ready for this part of the load on top."""
    feared_kw: float = 0.0
    """The last engine is stopped only if the batteries could carry this."""
    engined_shafts: tuple[int, ...] = ()
    """Those that keep an engine, as they may soon need more than their motors give."""
    vital_noise_kw: float = 0.0
    renewable_kw: float = 0.0
    """What the weather would give."""

    @property
    def total_kw(self) -> float:
        return sum(self.class_kw) + sum([shaft.demand_kw for shaft in self.shafts])

    @property
    def net_kw(self) -> float:
        """What the renewables leave to the other sources."""
        return self.total_kw - self.renewable_kw

    def towards(self, other: "Point", part: float) -> "Point":
        def between(own: Sequence[float], theirs: Sequence[float]) -> tuple[float, ...]:
            return tuple([a + (b - a) * part for a, b in zip(own, theirs, strict=True)])

        def scalars(point: Point) -> tuple[float, ...]:
            return point.margin_kw, point.vital_margin_kw, point.vital_noise_kw, point.to_spare

        margin_kw, vital_margin_kw, noise_kw, to_spare = between(scalars(self), scalars(other))
        shafts = zip(self.shafts, other.shafts, strict=True)
        return other._replace(
            class_kw=between(self.class_kw, other.class_kw),
            margin_kw=margin_kw,
            vital_margin_kw=vital_margin_kw,
            shafts=tuple([ShaftDemand(*between(own, theirs)) for own, theirs in shafts]),
            vital_noise_kw=noise_kw,
            to_spare=to_spare,
            renewable_kw=self.renewable_kw + (other.renewable_kw - self.renewable_kw) * part,
        )

    def applied_to(self, problem: Problem) -> Problem:
        reserve = problem.reserve._replace(
            margin_kw=self.margin_kw,
            vital_margin_kw=self.vital_margin_kw,
            vital_noise_kw=self.vital_noise_kw,
            may_lean=True,
        )
        return problem._replace(
            load=problem.load.with_classes(self.class_kw), shafts=self.shafts, reserve=reserve
        )

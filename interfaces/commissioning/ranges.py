"""One signal by itself: the likely cause of values that are out of its range."""

from collections.abc import Iterator
from typing import NamedTuple

from ems.signals.live_limits import LIMIT_FIELDS
from ems.signals.watts import OVERLOAD, TIMES_RATING
from interfaces.commissioning.listeners import Heard
from interfaces.mqtt.signal_list import Span

SLACK = 0.03
"""Of the range: a meter's offset, or a set that motors a little."""
TINY = 1e-9
"""No measurement is so small without being zero, but a float that is read the wrong way may be."""
WORD = 65_536

IN_WATTS = "it is in W, not kW; scale it by 0.001"
REVERSED = "its sign is reversed; scale it by -1"


class Doubt(NamedTuple):
    cause: str
    mended: list[float] | None = None
    """The values as they would be with the cause mended, if it is known."""


def out_of_range(name: str, span: Span, heard: list[Heard]) -> Doubt | None:
    field = name.rpartition(".")[2]
    slack = SLACK * (span[1] - span[0])
    stretch = OVERLOAD if "_kw" in name else 1.0
    low, high = stretch * span[0] - slack, stretch * span[1] + slack
    if field in LIMIT_FIELDS:  # either sign will do, and one above the rating does no harm
        low, high = -TIMES_RATING * span[1], TIMES_RATING * span[1]

    def fits(values: list[float]) -> bool:
        return all(low <= value <= high and not 0 < abs(value) < TINY for value in values)

    values = [one.value for one in heard]
    if fits(values):
        return None
    wild = [value for value in values if not fits([value])]
    if len(wild) < len(values) / 10:
        return Doubt(f"it read {wild[0]:.6g} now and then; is that a code for no value?")
    for cause, mended in _suspicions(name, heard, span):
        if fits(mended):
            return Doubt(cause, mended)
    return Doubt(f"it is outside {span[0]:z.6g} to {span[1]:.6g}; check its address, type and scale")


def _suspicions(name: str, heard: list[Heard], span: Span) -> Iterator[tuple[str, list[float]]]:
    """The likeliest first."""
    values = [one.value for one in heard]

    def times(factor: float) -> list[float]:
        return [factor * value for value in values]

    for cure in heard[0].otherwise:
        mended = [one.otherwise.get(cure) for one in heard]
        if None not in mended:
            yield cure, [one or 0.0 for one in mended]
    if not heard[0].otherwise and max(map(abs, values)) < WORD**2:
        for steps in (1, 10, 100, 1000):
            if all(abs(value * steps / WORD - round(value * steps / WORD)) < 1e-9 for value in values):
                yield "its words look swapped, as each value is a multiple of 65,536", times(1 / WORD)
    yield REVERSED, times(-1)
    if name.endswith(".soc"):
        yield "it is in percent, not a fraction; scale it by 0.01", times(0.01)
    if "_kw" in name and max(map(abs, values)) > TIMES_RATING * span[1]:
        yield IN_WATTS, times(1e-3)
        yield "it is in W, not kW, and its sign is reversed; scale it by -0.001", times(-1e-3)
    for factor in (10, 100, 1000, 10_000):
        yield f"it is about {factor:,} times too large; check its scale", times(1 / factor)

"""From what was heard to a verdict on each signal."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from ems.jit import Floats
from ems.plant.plant import Plant
from interfaces.commissioning.agreement import disagreements
from interfaces.commissioning.listeners import Frame, Heard
from interfaces.commissioning.ranges import out_of_range
from interfaces.mqtt.fields import choices_of, telemetry_field
from interfaces.mqtt.signal_list import Listed, telemetry_of

State = Literal["good", "missing", "stale", "doubtful"]


class SignalVerdict(NamedTuple):
    signal: str
    state: State
    value: Any = None
    """The last that was heard."""
    cause: str = ""
    is_optional: bool = False

    @property
    def needs_mending(self) -> bool:
        return self.state != "good" and not (self.state == "missing" and self.is_optional)


def verdicts_on(
    plant: Plant, frames: list[Frame], why_absent: Callable[[str], str], notes: list[str]
) -> list[SignalVerdict]:
    """For each signal that is wanted, mapped or heard. The frames are evenly spread over the time."""
    listed = {one.name: one for one in telemetry_of(plant)}
    names = [name for name, one in listed.items() if one.is_wanted or name in frames[-1]]
    names += [name for name in frames[-1] if name not in listed]
    verdicts = {}
    series: dict[str, Floats] = {}
    cures: dict[str, dict[str, Floats]] = {}
    for name in names:
        heard = [frame.get(name) or Heard(fault=why_absent(name)) for frame in frames]
        one = listed.get(name, Listed(name))
        verdict, values = _by_itself(plant, one, heard)
        verdicts[name] = verdict._replace(is_optional=not one.is_wanted)
        if values is not None:
            series[name] = values
        if verdict.state != "doubtful":
            others = {cure for moment in heard for cure in moment.otherwise}
            cures[name] = {
                cure: np.array([at.otherwise.get(cure, np.nan) for at in heard]) for cure in sorted(others)
            }
    for name, cause in disagreements(plant, series, cures, notes).items():
        if name not in cures:
            cause = f"{verdicts[name].cause}. Even so, {cause}"
        verdicts[name] = verdicts[name]._replace(state="doubtful", cause=cause)
    return list(verdicts.values())


def _by_itself(plant: Plant, listed: Listed, heard: list[Heard]) -> tuple[SignalVerdict, Floats | None]:
    """Also its values, mended if need be, unless they are of no use."""
    name = listed.name
    fresh = [one for one in heard if not one.fault]
    last = next((one.value for one in reversed(heard) if one.value is not None), None)
    if garbled := next((one for one in heard if one.is_garbled), None):
        return SignalVerdict(name, "doubtful", last, garbled.fault), None
    if not fresh:
        return SignalVerdict(name, "missing" if last is None else "stale", last, heard[-1].fault), None

    verdict = SignalVerdict(name, "good", last)
    since_first = heard[heard.index(fresh[0]) :]
    if faults := [one.fault for one in since_first if one.fault]:
        verdict = SignalVerdict(
            name, "stale", last, f"for {len(faults) / len(since_first):.0%} of the time: {faults[-1]}"
        )
    if isinstance(last, str):
        choices = choices_of(telemetry_field(name, plant), plant)
        if choices and last not in choices:
            verdict = SignalVerdict(name, "doubtful", last, f"expected {' or '.join(choices)}")
        return verdict, None

    values = [float(one.value) for one in fresh]
    if listed.span and (doubt := out_of_range(name, listed.span, fresh)):
        verdict = SignalVerdict(name, "doubtful", last, doubt.cause)
        if doubt.mended is None:
            return verdict, None
        values = doubt.mended
    series = np.full(len(heard), np.nan)
    series[[not one.fault for one in heard]] = values
    return verdict, series

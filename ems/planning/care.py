"""The care of gensets and engines in the programme. Each limit is an aim, so that it yields to the load."""

from ems.planning.inputs import Inputs
from ems.planning.model_builder import Aim, ModelBuilder
from ems.planning.programme import Terms, scaled


def take_care(inputs: Inputs, builder: ModelBuilder, i: int, running: Terms, power_kw: Terms) -> None:
    """Of a unit, or of several like it that share their load equally."""
    able = inputs.plant.capabilities[i]
    continuous_kw = able.continuous_load * able.rated_kw
    if continuous_kw < inputs.high_kw(i):
        over_kw = builder.programme.variables()
        builder.programme.require([*power_kw, *scaled(running, -continuous_kw), (-1, over_kw)], high=0)
        builder.aims[Aim.OVER_CONTINUOUS_LOAD].append((inputs.hours, over_kw))
    if inputs.plant.starters[i].standby_only and not inputs.keeps_running(i):
        builder.aims[Aim.STANDBY_RUNNING] += scaled(running, inputs.hours)

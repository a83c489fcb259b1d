"""The records that describe one dispatch problem, and a point that answers it."""

from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Record, Records, inner, record
from ems.plant.physics import ENGINE, GENSET

TOLERANCE_KW = 1e-6
THE_BUS = -1
"""In place of a shaft's index."""

STATE = record(
    # Given: what telemetry, the mission and the controller say of the unit.
    available=np.bool_,
    barred=np.bool_,
    locked_on=np.bool_,
    locked_off=np.bool_,
    running=np.bool_,  # breaks ties
    local=np.bool_,  # not to be commanded
    taken_kw=np.float64,  # NaN unless its power is fixed, as that of a local unit that reports it
    taken_rpm=np.float64,
    max_kw=np.float64,
    max_reverse_kw=np.float64,
    start_g_per_s=np.float64,  # start costs, spread over the time that a start must pay for
    start_cost_per_h=np.float64,
    soc=np.float64,
    charge_g_per_kws=np.float64,
    discharge_g_per_kws=np.float64,
    factor_slope=np.float64,  # how the factors rise with each kW drawn; it shapes the search, not the score
    goal_kw=np.float64,  # the most that should leave the cells, to keep to the mission's state of charge
    held_kw=np.float64,  # the most that a battery gives in a shortage; negative to charge ahead of load
    direction=np.int64,  # +1: should not charge, -1: should not discharge
    # Derived, by `limits.derive`. The ranges are listed from the hardest to the softest.
    can_run=np.bool_,
    may_be_on=np.bool_,
    may_be_off=np.bool_,
    rpm=np.float64,  # of an engine or machine, set by its shaft
    low_kw=np.float64,
    high_kw=np.float64,
    min_kw=np.float64,
    allowed_low_kw=np.float64,  # by the mission
    allowed_high_kw=np.float64,
    wanted_low_kw=np.float64,  # to steer a battery
    wanted_high_kw=np.float64,
    free_low_kw=np.float64,  # within all of the above
    free_high_kw=np.float64,
    firm_kw=np.float64,  # what it adds to the reserve
    run_value=np.float64,  # what being on costs, whatever the power
    twin=np.int64,  # the last earlier unit that is alike and in the same state, or -1
)

SHAFT = record(
    demand_kw=np.float64,
    speed_rpm=np.float64,
    margin_kw=np.float64,  # a rise in demand to be ready for
    planned_kw=np.float64,  # what a voyage plan needs of it; that much ranks as steerage
    served_kw=np.float64,  # derived
    limit_kw=np.float64,  # derived
)

OBJECTIVES = record(
    fuel=np.float64,
    equivalent_fuel=np.float64,
    noise=np.float64,
    ir=np.float64,
    lcc=np.float64,
    co2=np.float64,
    qos=np.float64,  # failures an hour, each times the part of the load that it takes with it
)

ASK = record(
    aux_kw=np.float64,
    shares=(np.float64, (4,)),  # of the auxiliary load, by class
    turns=(np.float64, (6,)),  # when each class, steerage and propulsion is cut: 0 is first
    keeps_reserve=np.bool_,
    covers_buses=np.bool_,  # the reserve should outlast a bus fault too
    min_sets=np.int64,
    vital_margin_kw=np.float64,
    margin_kw=np.float64,  # a rise in auxiliary load to be ready for
    weights=OBJECTIVES,
    typical=OBJECTIVES,  # stands in for a baseline of zero
    max_noise_db=np.float64,
    max_ir=np.float64,
    min_soc=np.float64,
    feed=np.int64,  # +1: machines may only drive, -1: only generate
    ir_surcharge=np.float64,  # steers the search under an infrared ceiling
    period_s=np.float64,  # how long the answer must hold
    horizon_s=np.float64,  # a battery tapers so as to last this long
    bridge_s=np.float64,  # how long a battery must carry load to count as reserve
    # Derived.
    vital_kw=np.float64,  # what the reserve must cover, margin included
    minds_buses=np.bool_,  # it matters which buses the running sets are on
    needed_sets=np.int64,
    load_kw=np.float64,  # all that is served, shafts included
    served_kw=np.float64,
    baseline=OBJECTIVES,
    prices=OBJECTIVES,  # weight over baseline
    resolution=np.float64,  # the value of 100 % of the baseline's fuel: the scale of tolerances
)

POINT = record(
    on=np.bool_,  # always true for a usable machine, battery or shore connection
    kw=np.float64,
    rpm=np.float64,
    low_kw=np.float64,  # how far balancing may move it
    high_kw=np.float64,
)


class Problem(NamedTuple):
    pool: Floats
    specs: Records
    states: Records
    shafts: Records
    asks: Records
    """One `ASK` record."""

    def copy(self) -> "Problem":
        return Problem(self.pool, self.specs, _copy(self.states), _copy(self.shafts), _copy(self.asks))

    def locked(self, on: Records | list[bool]) -> "Problem":
        """A copy in which just these gensets and engines run."""
        locked = self.copy()
        locked.states["locked_on"][: len(on)] = on
        locked.states["locked_off"][: len(on)] = [not runs for runs in on]
        return locked

    @property
    def served_kw(self) -> float:
        return float(self.asks["served_kw"].item() + sum(self.shafts["served_kw"].tolist()))

    @property
    def class_kw(self) -> list[float]:
        """The auxiliary load by class."""
        aux_kw = self.asks["aux_kw"].item()
        return [aux_kw * share for share in self.asks["shares"][0].tolist()]

    def set_load(self, aux_kw: float) -> None:
        """Each class keeps its share."""
        self.asks["aux_kw"] = max(aux_kw, 0.0)

    def set_classes(self, class_kw: list[float]) -> None:
        self.asks["aux_kw"] = aux_kw = sum(class_kw)
        if aux_kw > 0:
            self.asks["shares"][0] = [kw / aux_kw for kw in class_kw]

    @property
    def shed_kw(self) -> float:
        return float(self.asks["aux_kw"].item() - self.asks["served_kw"].item())


def _copy(records: Records) -> Records:
    """Numpy copies records field by field, which is many times slower."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)


@inner
def burns_fuel(spec: Record) -> bool:
    return bool(spec.kind == GENSET or spec.kind == ENGINE)


@inner
def copy_point(source: Records, target: Records) -> None:
    for i in range(len(source)):
        target[i] = source[i]

"""What the planner is asked, and what it answers."""

from pydantic import Field

from ems.plant.network import NetworkMode
from ems.schema import Lenient, Strict, Time
from ems.signals import LoadsReading, Passage, Snapshot

TIME_LIMIT_S = 20.0


class PlanRequest(Strict):
    """One question for the planner."""

    state: Snapshot = Field(description="The damage, the batteries, what runs, and the mission's limits.")
    passage: Passage = Field(description="There is a period for each value of its forecast.")
    rest_at_ends: bool = Field(default=False, description="Ramps also bind from rest and back to rest.")
    seq: int = Field(default=0, description="Returned in the plan.")
    time: Time | None = Field(default=None, description="When the first period begins.")
    reason: str = Field(default="", description="Returned in the plan.")


class Period(Lenient):
    """One period of a plan."""

    start_s: float = Field(description="From the beginning of the plan.")
    speed_kn: float = Field(description="The speed to sail.")
    aux_load_kw: float = Field(description="The forecast, what is shed included.")
    shafts_kw: dict[str, float] = Field(description="What each propeller takes.")
    propulsion_kw: float = Field(description="Their sum, or the voyage's own `propulsion`.")
    running: list[str] = Field(description="The gensets and engines that run.")
    power_kw: dict[str, float] = Field(description="Every unit's, with the sign and place of its setpoint.")
    soc: dict[str, float] = Field(description="Each battery's at the end of the period.")
    zones: dict[str, str] = Field(description="The bus that each zone is on.")
    shed_kw: LoadsReading = Field(description="By class, with load that no bus can reach.")
    fuel_kg: float = Field(description="With the fuel for starts.")
    cost: float = Field(description="This period's part of the plan's.")
    eeoi_g_per_t_nm: float | None = Field(default=None, description="Under a ceiling, and under way.")


class Plan(Lenient):
    """A voyage schedule, priced on the plant's true curves."""

    seq: int = Field(default=0, description="Counts the plans that a daemon asks for.")
    time: Time | None = Field(default=None, description="When the first period begins.")
    reason: str = Field(default="", description="Why it was made.")
    network: NetworkMode = Field(description="As in setpoints.")
    advised_speed_kn: float = Field(description="The first period's speed.")
    distance_nm: float = Field(description="How far the ship gets by the deadline.")
    shortfall_nm: float = Field(description="How far that is from the port.")
    shed_kwh: float = Field(description="All load that goes unserved.")
    cost: float = Field(description="Fuel, running, starts and wear, without penalties.")
    cost_unit: str = Field(description="`money` in the plant file's prices, or `kg` of fuel if it has none.")
    fuel_kg: float = Field(description="With the fuel for starts.")
    co2_kg: float = Field(description="From that fuel.")
    gap: float | None = Field(description="The cost is proven within this part of the least. Null: no proof.")
    unmet: list[str] = Field(description="Of `eeoi`, `reserve`, `min_kw` and `time_limit`, those not kept.")
    first_soc: dict[str, float] = Field(description="Of each battery that is used, at the beginning.")
    period_s: float = Field(description="The length of each period.")
    periods: list[Period] = Field(description="In order.")

"""What the planner is asked, and what it answers."""

from pydantic import Field

from ems.plant.network import NetworkMode
from ems.plant.plant import Plant
from ems.schema import InputError, Lenient, NonNegative, Number, Positive, Strict, Time
from ems.signals import LoadsReading, Passage, Snapshot

TIME_LIMIT_S = 20.0


class ShorePeriod(Strict):
    """A period at the quay. Shore power is connected, and the ship lies still."""

    period: int = Field(ge=0, description="Its place in `aux_load_kw`, counted from 0.")
    price_per_kwh: Number | None = Field(default=None, description="In place of the plant file's.")


def check_shore(shore: list[ShorePeriod], periods: int, plant: Plant) -> None:
    if shore and not any(able.purchase for able in plant.capabilities):
        raise InputError(f"plant '{plant.name}' has no 'shore' connection", ("shore",))
    for n, one in enumerate(shore):
        if one.period >= periods:
            raise InputError(f"the voyage has periods 0 to {periods - 1}", ("shore", n, "period"))
        if any(earlier.period == one.period for earlier in shore[:n]):
            raise InputError(f"{one.period} is given twice", ("shore", n, "period"))
        if one.price_per_kwh and plant.lacks_fuel_prices:
            raise InputError("needs the plant's 'fuel_price_per_kg'", ("shore", n, "price_per_kwh"))


class PlanRequest(Strict):
    """One question for the planner."""

    state: Snapshot = Field(description="The damage, the batteries, what runs, and the mission's rules.")
    passage: Passage = Field(description="There is a period for each value of its forecast.")
    rest_at_ends: bool = Field(default=False, description="Ramps also bind from rest and back to rest.")
    shore: list[ShorePeriod] = Field(default=[], description="The periods at the quay.")
    peaks_kw: dict[str, NonNegative] = Field(
        default={}, description="By shore connection: the month's peak so far, which is paid for in any case."
    )
    run_left_s: dict[str, NonNegative] = Field(
        default={}, description="By unit that runs or is starting: what is left of its least run."
    )
    rest_left_s: dict[str, NonNegative] = Field(
        default={}, description="By unit that is at rest: what is left of its least rest."
    )
    fuel_gains: dict[str, tuple[Positive, Positive]] = Field(
        default={}, description="By unit: what it really burns over its curve, at no load and at full load."
    )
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
    ties_kw: dict[str, float] = Field(
        default={}, description="By tie, as it enters: positive from its first bus to its second."
    )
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
    shortfall_proven: bool = Field(
        default=True, description="False: the search ran out of time, and the port may be within reach."
    )
    shed_kwh: float = Field(description="All load that goes unserved.")
    cost: float = Field(description="Fuel, shore power, running, starts and wear, without penalties.")
    demand_cost: float = Field(default=0, description="The part of the cost that is the demand charge.")
    peak_shore_kw: float = Field(default=0, description="The highest quarter-hour mean of shore power.")
    cost_unit: str = Field(description="`money` in the plant file's prices, or `kg` of fuel if it has none.")
    fuel_kg: float = Field(description="With the fuel for starts.")
    co2_kg: float = Field(description="From that fuel, and from shore power.")
    gap: float | None = Field(description="The cost is proven within this part of the least. Null: no proof.")
    unmet: list[str] = Field(
        description="Of `eeoi`, `dwell`, `reserve`, `min_kw` and `time_limit`, those not kept."
    )
    yielded: list[str] = Field(
        default=[],
        description="Other settings that give way, such as `max_continuous_load` or `min_margin_kw`.",
    )
    operation: str | None = Field(default=None, description="The operation whose rules it keeps.")
    first_soc: dict[str, float] = Field(description="Of each battery that is used, at the beginning.")
    period_s: float = Field(description="The length of each period.")
    periods: list[Period] = Field(description="In order.")

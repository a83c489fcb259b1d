"""What the EMS has saved, or would have. These are sent, and stored in the state.

Fuel is by energy, as the main fuel. It is corrected for stored energy, and shore energy counts as the fuel
that its price would buy. Costs are null for a plant without prices.
"""

import operator

from pydantic import Field

from ems.plant.demand_charge import DemandMeter
from ems.schema import Lenient, NonNegative, Number


class Deferred(Lenient):
    """The part of recent starts' fuel and cost that is not yet in the totals."""

    ems_fuel_kg: Number = 0
    ems_cost: Number = 0
    pms_fuel_kg: Number = 0
    pms_cost: Number = 0


class Totals(Lenient):
    """What both kinds of saving have."""

    duration_s: NonNegative = Field(default=0, description="The time that it covers.")
    unmeasured_s: NonNegative = Field(
        default=0, description="The part of that in which some unit reported no power."
    )
    actual_fuel_kg: Number = Field(default=0, description="As the plant was run, by any flow meters.")
    saved_fuel_kg: Number = Field(default=0, description="What the EMS saves.")
    actual_cost: float | None = Field(default=None, description="As the plant was run.")
    saved_cost: float | None = Field(default=None, description="What the EMS saves.")
    ems_kg_per_h: Number = Field(default=0, description="The fuel that is being burnt under the EMS, ...")
    pms_kg_per_h: Number = Field(default=0, description="... and under the PMS.")
    saved_kg_per_h: Number = Field(
        default=0, description="How fast the saving has grown of late, in fuel ..."
    )
    saved_cost_per_h: float | None = Field(default=None, description="... and in money.")
    deferred: Deferred = Field(default=Deferred(), description="What recent starts have yet to add.")
    ems_demand: dict[str, DemandMeter] = Field(
        default={},
        exclude_if=operator.not_,
        description="Each demand charge's month so far, under the EMS ...",
    )
    pms_demand: dict[str, DemandMeter] = Field(
        default={}, exclude_if=operator.not_, description="... and under the PMS."
    )


class Saving(Totals):
    """What following the advice would have saved so far."""

    advised_fuel_kg: Number = Field(default=0, description="With the EMS in command.")
    advised_cost: float | None = Field(default=None, description="Likewise.")
    shed_kwh: NonNegative = Field(
        default=0, description="Load that the EMS would have shed, and the ship did not."
    )


class SavingOnRule(Totals):
    """What the EMS has saved so far, against a rule-based PMS that keeps the same reserve."""

    rule_fuel_kg: Number = Field(default=0, description="With that PMS in command.")
    rule_cost: float | None = Field(default=None, description="Likewise.")

"""The numbers that tune the controller, each with its reason. None depends on the ship.

Words such as tick, step, band and leg are defined in `ems.control`. `make bench ARGS=ablation` takes away,
one at a time, the constants that shape the fuel and the calm, and shows what is lost.
"""

from ems.dispatch import bus_loads

# Time and size

RECENT_S = 120.0
"""An observation counts as recent for this long: a unit's state, a flow meter's reading or a fault.

The rises in load that are imagined for a new band weigh as much as this much history.
"""
FORGIVEN_S = 600.0
"""After this long, a set that failed to start is tried again, and shed load is no longer held back."""
REAL_MOVE = 0.1
"""A power that changes by this part of its scale has really moved, in spite of noise and meter errors."""

# Meters

METER_TOLERANCE = bus_loads.METER_TOLERANCE
"""A power meter may be off by this part. A unit that reads more than this part of its rating works."""
METER_FLOOR = 0.01
"""Supply and load may differ by this part of the installed power, on top of the meters' tolerance."""
SKEW_S = 1.0
"""Honest meters may be read this far apart. A battery that falls short for twice this time is limited."""
BLAME_S = 3.0
"""A reading is blamed, or the EMS stands by for want of a load, once it has been wrong for this long."""
IMPOSSIBLE_LOAD = 2.0
"""A load reading above this many times what the whole plant can give must be wrong."""
SLOWEST_SHAFT = 0.1
"""No engine gives power under this part of its rated speed, so a slower shaft reading is suspect."""
SOC_TOLERANCE = 0.07
"""A reported state of charge may be this far from the one counted from the battery's power.

A frozen reading is thus found before a tenth of the capacity has been used.
"""
SOC_MEMORY = 0.3
"""The counted state of charge is drawn to the reported one while this part of the capacity flows.

The two then still agree on a battery that has lost a fifth of its capacity.
"""
SOC_MEMORY_S = 3600.0
"""While a battery idles, its counted state of charge is drawn to the reported one over this time."""

# Flow meters

FLOW_TOLERANCE = 0.2
"""A flow meter that is further than this part from the fuel curve is wrong: no engine wears so far."""
CURVE_EVIDENCE_S = 3600.0
"""A fuel curve is corrected only after this much running."""
CURVE_MEMORY_S = 12 * 3600.0
"""A curve's correction is a mean over this much running, so a drift of 6 % is named well within a day."""
CURVE_STEP = 0.01
"""The correction in use moves only by more than this. Like sets that differ by less share one correction."""
DRIFT = 0.04
"""A unit further than this from its fuel curve is reported.

An honest data sheet and meter may differ by 3 %.
"""
CURVE_LAPSE_S = 30 * 86_400.0
"""A correction lapses after this long unmeasured, so that a set which was overhauled is tried again."""

# The load and its history

MEAN_S = 60.0
"""A load's level is its mean over this time, so that noise is not chased. A flow meter may lag as much."""
NOISE_S = 600.0
"""The load's scatter about its level is learnt over this time.

The batteries' last direction fades over the same time.
"""
NOISE_SIGMAS = 3.0
"""Noise reaches this many standard deviations. A reading one deviation further out may be a new level."""
LEAST_JUMP = 0.03
"""A change by less than this part of a load or a speed is never more than noise."""
TICK_S = 15.0
"""The load is logged this often. A wave is over within a tick, and a level has settled after two."""
MEMORY_TICKS = 2400
"""The history holds this many ticks: ten hours, or more with a long period."""
BANDS = 20
"""The load is sorted into this many bands, which are narrower at light load."""
LEG_BANDS = 1.5
"""A leg ends once the load is this many bands from the leg's mean.

Bands that are about this near to each other pool their evidence.
"""
ENDLESS_LEGS = 0.5
"""Beside the legs that were seen to end, this many endless legs are supposed, so one leg proves little."""
MOST_AGES = 8
"""A band whose legs are of a regular length has at most this many states in the chain, by the leg's age."""
HOLDING_PRIOR = 4.0
"""A level that has just been reached is expected to hold for this many steps."""

# Readiness

LOST_LOAD = 0.5
"""A kWh unserved costs the fuel of this many kWh, divided by `overload_risk`: 50 by default."""
SHORT_OF_RESERVE = 0.01
"""A second short of reserve costs the vital load's fuel for this many seconds, divided by `overload_risk`."""
UNSEEN_RISE = 0.05
"""On a ship with no history yet, the load is supposed to rise by this part on average during a start."""
BLUR = 0.1
"""A past rise may recur larger or smaller by this part of itself."""

# Looking ahead

STEPS_TO_EMPTY = 12
"""The look ahead empties the batteries in this many steps at full power, by two levels a step.

The length of a step is then kept between `MEAN_S` and `LONGEST_STEP_S`.
"""
LONGEST_STEP_S = 300.0
"""A step is no longer than this. Voyage plans and the zones' peak loads work in no finer detail."""
REVIEWS_IN_STEP = 4
"""The commitment is reviewed this often in a step, and on any change."""
LONGEST_HORIZON = 64
"""The look ahead sees about this many steps ahead, or as many as the ship has been watched if fewer."""
WORK = 600_000
"""The arithmetic that one round of value iteration may take.

It is a count and not a time, so replays are exact.
"""
STOP_SHARE = 0.4
"""A stop is charged this part of a start's fuel, as a stop may lead to a start that cannot be foreseen."""
LEAST_START_S = 20.0
"""Where the plant file gives no fuel for a start, the start costs this long at full power."""
SCARCE = 5.0
"""Energy that only the batteries can give, or that a charge target lacks, costs this many times its fuel."""
SHORE_PATIENCE_S = 4 * 3600.0
"""After this long at sea, a plug-in ship values its charge half way from shore's price to fuel's."""
TARIFF_MEMORY_S = 24 * 3600.0
"""Telemetry's price of shore power is averaged over this long at the quay, to even out a daily tariff."""
LIMIT_OVER_PEAK = 100.0
"""In choosing a shore peak, a missed target or an empty battery counts this many times its usual cost."""
SPELLS_KEPT = 96
"""Under a demand charge, the last 96 stays and trips stand in for a timetable: a day of short crossings."""

# Calm

MOVE_PRICE = 0.003
"""Each kW that a unit is moved costs this part of the best fuel rate: 1,000 kW must save 0.6 kg an hour."""
REVERSAL_S = 4.0
"""Reversing the batteries, as from charging to discharging, costs their new power's fuel for this long."""
PLAN_PRICE = 0.1
"""Each kW by which Nelder-Mead departs from the batteries' plan costs this part of the best fuel rate."""
LOW_LOAD_PRICE = 0.25
"""Each kW that an idling engine is under a fifth of its rating costs this part of the best fuel rate."""
SWELL = 0.12
"""Noise of more than this part of the running sets' rating would swing them, so the batteries take it."""
CLEAR_GAIN = 0.005
"""Like sets share unequally only to save this part of the score."""

# Missions

NEW_MISSION_SHARE = 0.05
"""The crew expects a new mission to be acted on, so a start for it is charged only this part of its cost."""
TIMING_DOUBT = 0.25
"""A time ahead may be wrong by this part of itself.

So a stage may last this part of the time until it begins, and a charge target is aimed for this much early.
"""
EARLY_S = 120.0
"""A charge target is aimed for at least this long before its time, in case the load rises."""
DEADLINE_LEAD = 3.0
"""A deadline counts once it is within this many times the time to fill or empty the batteries."""
KEPT_BACK = 0.15
"""A timetable, plan or learnt trip may be wrong by this part of the batteries' range, which is kept back."""
TARGET_TOLERANCE = 0.005
"""A state of charge this near to a target has met it."""
WARNING_S = 900.0
"""With no charge foreseen, the crew is warned this long before the batteries run out."""
MOST_FOR_PLAN = 0.5
"""Stored energy is up to this part dearer below a voyage plan's charge, and as much cheaper above it."""

# Starting, stopping and following

ORDER_PATIENCE_S = 60.0
"""A stop has failed after this long. A start has failed after twice its start time plus this long."""
MOST_FAILURES = 3
"""A unit is locked out after this many trips and failed starts."""
PROVEN_S = 1800.0
"""A run this long clears a unit's count of trips and failed starts."""
EVEN_H = 24.0
"""A set that has run this many hours more than an idle sister hands over to the sister."""
CLEAR_FROM = 0.5
"""A set's hours at low load are cleared at a cheap moment once they pass this part of their limit."""
DEVIATION_S = 20.0
"""A unit that is off its setpoint, or a flow meter that is off its curve, is named after this long."""
ACKNOWLEDGE_S = 5.0
"""The PMS takes up new setpoints, and moves a zone's switch, within this time."""
RETRY_S = 300.0
"""A unit that does not follow is worked around for this long. Shed load waits no longer to be restored."""
RIDE_THROUGH_TAKEOVERS = 2
"""A silent battery is used this many times as long as a standby set takes to carry load."""
RESTORE_WAIT_S = 10.0
"""Shed load is restored once there has been power to spare for this long.

The wait doubles if the load must be shed again.
"""

# Voyage plans

USUAL_PLAN_PERIODS = 12
"""The time that is left is cut like the voyage's forecast, or finer to make this many periods."""
MOST_PLAN_PERIODS = 48
"""A plan has no more periods than this, so that it is found within seconds."""
REPLAN_S = 900.0
"""A plan is made again after its first period or this long, and at once after a fault."""
PLAN_ANSWER_S = 120.0
"""A plan may take this long to come.

So none is asked for this near to the voyage's deadline, and an unanswered request is not repeated any sooner.
"""

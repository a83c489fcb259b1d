"""Every number in the controller that is a choice, with its reason. None depends on the ship.

`make bench ARGS=ablation` takes those that shape the fuel and the calm away in turn, and shows what is lost.
"""

from ems.dispatch import bus_loads

# Time and size

RECENT_S = 120.0
"""How long one sighting counts for: a unit's state, a flow meter's reading, a fault, or a guess at a rise."""
FORGIVEN_S = 600.0
"""After this long, a set that failed to start is tried again, and shed load is no longer held back."""
REAL_MOVE = 0.1
"""A power that changes by this part of its scale has really moved, in spite of noise and meter errors."""

# Meters

METER_TOLERANCE = bus_loads.METER_TOLERANCE
"""A power meter may be off by this part. So a unit that reads more of its rating is on line."""
METER_FLOOR = 0.01
"""Supply and load may differ by this part of the installed power, on top of the meters' tolerance."""
SKEW_S = 1.0
"""Honest meters may be read this far apart. A battery that falls short twice as long is not counted on."""
BLAME_S = 3.0
"""A reading is blamed, or the EMS stands by for want of a load, once it has been wrong for this long."""
IMPOSSIBLE_LOAD = 2.0
"""No load on the bus is this many times what the whole plant can give."""
SLOWEST_SHAFT = 0.1
"""No engine gives power under this part of its rated speed."""
SOC_TOLERANCE = 0.07
"""A state of charge may be this far from the count of the energy, so a frozen one is found within a tenth."""
SOC_MEMORY = 0.3
"""The count is drawn to the reading over this much charge, so that a fifth of the capacity may have faded."""
SOC_MEMORY_S = 3600.0
"""While the battery idles, the count is drawn to the reading over this time."""

# Flow meters

FLOW_TOLERANCE = 0.2
"""No engine that still runs is further than this from its fuel curve, so such a reading is not believed."""
CURVE_EVIDENCE_S = 3600.0
"""A fuel curve is corrected only after this much running."""
CURVE_MEMORY_S = 12 * 3600.0
"""The correction is a mean over this much running, so a drift of 6 % is named well within a day."""
CURVE_STEP = 0.01
"""The correction in use moves in steps of this. Like sets that are as near to each other count as alike."""
DRIFT = 0.04
"""A unit that is further from its curve is reported. An honest data sheet and meter may differ by 3 %."""
CURVE_LAPSE_S = 30 * 86_400.0
"""A correction lapses after this long unmeasured, so that a set which was overhauled is tried again."""

# The load and its history

MEAN_S = 60.0
"""A load's level is its mean over this time, so that noise is not chased. A flow meter may lag as much."""
NOISE_S = 600.0
"""The scatter about the level is learnt over this time, and the batteries' last direction forgotten."""
NOISE_SIGMAS = 3.0
"""Noise reaches this many deviations. A reading that is one deviation beyond that may be a new level."""
LEAST_JUMP = 0.03
"""A change by less than this part of a load or a speed is never more than noise."""
TICK_S = 15.0
"""The load is logged this often. A wave is over within a tick, and a level has settled after two."""
MEMORY_TICKS = 2400
"""The history holds this many ticks: ten hours, or more with a long period."""
BANDS = 20
"""The load is sorted into this many bands, which are narrower at light load."""
LEG_BANDS = 1.5
"""A leg ends once the load is this many bands from its mean. Legs this near are evidence for each other."""
ENDLESS_LEGS = 0.5
"""Beside the legs that were seen to end, this many are supposed that never do. So one leg proves little."""
MOST_AGES = 8
"""A band whose legs are of a regular length has at most this many states, by the age of the leg."""
HOLDING_PRIOR = 4.0
"""A level that has just been reached is expected to hold for this many steps."""

# Readiness

LOST_LOAD = 0.5
"""A kWh unserved costs the fuel of this many kWh, divided by `overload_risk`: 50 by default."""
SHORT_OF_RESERVE = 0.01
"""A second short of reserve costs the vital load's fuel for this many seconds, divided by `overload_risk`."""
UNSEEN_RISE = 0.05
"""Until it has been watched, the load is supposed to rise within a start by this part, on average."""
BLUR = 0.1
"""A past rise may recur larger or smaller by this part of itself."""

# Looking ahead

STEPS_TO_EMPTY = 12
"""At full power the batteries empty in this many steps of the look ahead, by two levels of energy a step."""
LONGEST_STEP_S = 300.0
"""A step is no longer than this. Voyage plans and the zones' peaks work in no finer detail."""
REVIEWS_IN_STEP = 4
"""The commitment is reviewed this often in a step, and on any change."""
LONGEST_HORIZON = 64
"""In steps. Until the ship has been watched that long, it looks as far ahead as it has seen."""
WORK = 600_000
"""The arithmetic that one round of value iteration may take. It is a count, so that a replay is exact."""
STOP_SHARE = 0.4
"""A stop is charged this part of a start, as it leads to one that cannot be foreseen."""
LEAST_START_S = 20.0
"""A start that the plant file gives no fuel costs this long at full power."""
SCARCE = 5.0
"""Energy that only the batteries can give, or that a charge target lacks, costs this many times its fuel."""
SHORE_PATIENCE_S = 4 * 3600.0
"""After this long at sea, a plug-in only half expects to recharge ashore."""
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
"""Turning the batteries round costs the fuel for their new power for this long."""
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
"""A time ahead is good to this part of itself. Stages are that long, and targets are aimed for that early."""
EARLY_S = 120.0
"""A charge target is aimed for at least this long before its time, in case the load rises."""
DEADLINE_LEAD = 3.0
"""A deadline counts once it is within this many times the time to fill or empty the batteries."""
KEPT_BACK = 0.15
"""A timetable or a plan may be wrong by this part of the batteries' range, so the last of that is spared."""
TARGET_TOLERANCE = 0.005
"""A state of charge this near to a target has met it."""
WARNING_S = 900.0
"""With no charge foreseen, the crew is warned this long before the batteries run out."""
MOST_FOR_PLAN = 0.5
"""Energy is dearer by up to this part below a voyage plan's course, and cheaper above it."""

# Starting, stopping and following

ORDER_PATIENCE_S = 60.0
"""A stop has failed after this long, and a start after twice its time and this much more."""
MOST_FAILURES = 3
"""A unit is locked out after this many trips and failed starts."""
PROVEN_S = 1800.0
"""A run this long clears a unit's count of trips and failed starts."""
EVEN_H = 24.0
"""A set that has run this much longer than a like set at rest hands over to it."""
CLEAR_FROM = 0.5
"""Low-load hours are cleared at a cheap moment once they pass this part of their limit."""
DEVIATION_S = 20.0
"""A unit that is off its setpoint, or a flow meter that is off its curve, is named after this long."""
ACKNOWLEDGE_S = 5.0
"""The PMS takes up new setpoints, and moves a zone's switch, within this time."""
RETRY_S = 300.0
"""A unit that does not follow is worked around for this long. Shed load waits no longer to be restored."""
RIDE_THROUGH_TAKEOVERS = 2
"""A silent battery is used this many times as long as a standby set takes to carry load."""
RESTORE_WAIT_S = 10.0
"""Shed load is restored after there has been room for this long. The wait doubles if it is shed again."""

# Voyage plans

USUAL_PLAN_PERIODS = 12
"""The time that is left is cut like the voyage's forecast, or finer to make this many periods."""
MOST_PLAN_PERIODS = 48
"""A plan has no more periods than this, so that it is found within seconds."""
REPLAN_S = 900.0
"""A plan is made again after its first period or this long, and at once after a fault."""
PLAN_ANSWER_S = 120.0
"""A plan may take this long to come. So none is asked for nearer to the deadline, or again any sooner."""

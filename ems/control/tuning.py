"""Every number in the controller that is a choice, with its reason. None depends on the ship.

`make bench ARGS=ablation` takes those that shape the fuel and the calm away in turn, and shows what is lost.
"""

from ems.dispatch.problem import DROOP_BAND

# Meters

METER_TOLERANCE = 0.05
METER_FLOOR = 0.01
"""A balance closes within the first part of each reading, and the second of all the ratings."""
SKEW_S = 1.0
"""Honest meters may be read this far apart."""
QUICK_PERIOD_S = 2.5
"""Up to this period, a jump that no other meter bears out can wait a cycle for them."""
BLAME_S = 3.0
"""A reading is named once it has been wrong for this long, and for two cycles."""
IMPOSSIBLE_LOAD = 2.0
"""No load on the bus is this many times what the whole plant can give."""
BLIND_S = 3.0
"""The EMS stands by after this long with no load to believe, and is back after as long with one."""
WORKING = 0.05
"""A unit that gives this part of its rating is on line, whatever is said of it."""
SLOWEST_SHAFT = 0.1
"""No engine gives power under this part of its rated speed."""
SOC_TOLERANCE = 0.07
SOC_MEMORY = 0.3
SOC_MEMORY_S = 3600.0
"""A charge may be this far from the count, which forgets over this much charge or time.

So a frozen one is found within a tenth of the capacity, and a fifth of the capacity may have faded.
"""
LONGEST_COUNT_S = 60.0
"""Readings of power that are further apart say too little of the energy between them."""

# Flow meters

FLOW_TOLERANCE = 0.2
"""No engine that still runs is further than this from its fuel curve, so such a reading is not believed."""

FLOW_FROZEN = 0.1
"""Nor is one that stays the same while the curve moves by this part of the flow at rated power."""

FLOW_LAG_S = 60.0
"""An honest flow meter may lag by about this much. One that is wrong for as long loses what it taught."""

FLOW_BLAME_S = 20.0
"""A flow meter is named once it has been wrong for this long, and for two cycles."""

CURVE_EVIDENCE_S = 3600.0
FLOW_SAMPLE_S = 120.0
"""A curve is corrected only after so much running. A reading counts for no longer than the second."""

CURVE_MEMORY_S = 12 * 3600.0
"""The correction is a mean over this much running, so a drift of 6 % is named well within a day."""

CURVE_SPREAD = 0.1
"""The correction varies with the load only once that has spread by about this part of the rating."""

CURVE_STEP = 0.01
"""The correction in use moves in steps of this. Like sets that are as near to each other count as alike."""

MOST_CORRECTION = 0.15

DRIFT = 0.04
"""A unit that is further from its curve is reported. An honest data sheet and meter may differ by 3 %."""

CURVE_LAPSE_S = 30 * 86_400.0
"""A correction lapses after this long unmeasured, so that a set which was overhauled is tried again."""

# The level of a load

MEAN_S = 60.0
"""The dispatch is for the mean over this time, so that it does not chase the noise."""
LEVEL_S = 20.0
"""Noise and waves are over in this time. Jumps that follow each other within it are a ramp."""
NOISE_S = 600.0
"""The scatter about that mean is learnt over this time."""
JUMP_SIGMAS = 4.0
LEAST_JUMP = 0.03
"""A reading beyond these deviations and this part of the load is a new level, and is followed at once."""
NOISE_SIGMAS = 3.0
"""The units on line are ready for this much noise."""
SETTLE_S = 30.0
"""A stop, or a start that merely pays, waits until the load has held this long and any manoeuvre is over."""
ARRIVED = 0.03
"""A shaft within this part of its ordered speed has reached it."""

# The margin

HEADROOM = 0.15
"""While starts take time, be ready for this part of the load on top. A larger rise is a step."""
TO_SPARE = 0.05
MOST_TO_SPARE = 0.12
"""A change that merely pays must leave room for the load's noise, within these, or noise would undo it."""
CLIMB_S = 180.0
"""A load that has risen for this long, which is longer than a lever takes, is expected to go on rising."""
SIMILAR_LEVEL = 0.4
"""A past step may recur if the load is within this part of the step from where it began."""
WAIT_SPREAD = 2.0
"""It is expected from the shortest wait seen over this, until the longest times this."""
LAST_ENGINE_S = 1800.0
"""For this long after a load falls, its last engine stops only if what is left could carry its return."""

# Looking ahead

BANDS = 20
"""The load is learnt in this many bands, which are narrower at light load."""
ENERGY_LEVELS = 25
"""Stored energy is valued at this many levels."""
STEPS_TO_EMPTY = 12
SHORTEST_STEP_S = 60.0
LONGEST_STEP_S = 300.0
"""A step of the look ahead is that part of the batteries' time at full power, within these."""
REVIEWS_IN_STEP = 4
"""The commitment is reviewed this often in a step, and on any change."""
LONGEST_HORIZON = 64
"""In steps. Until the ship has been watched that long, it looks as far ahead as it has seen."""
HOLDING_PRIOR = 4.0
"""A level that has just been reached is expected to hold for this many steps."""
MEMORY_STEPS = 1000.0
"""The forecast forgets over this many steps: days, on most ships."""
POINT_MEMORY = 8.0
"""A band's load is the mean of about this many visits."""
WORK = 300_000
"""The arithmetic that a review may spend on value iteration. A count, so that a replay is exact."""
FRESH_WORK = 8
"""A value that begins anew gets this many reviews' work at once."""
STOP_SHARE = 0.25
"""A stop is charged this part of a start, as it leads to one that cannot be foreseen."""
SCARCE = 3.0
"""Energy that only the batteries can give is worth this many times the best fuel rate."""
SHORE_PATIENCE_S = 4 * 3600.0
"""After this long at sea, a plug-in only half expects to recharge ashore."""

# Calm

MOVE_PRICE = 0.003
"""Of the best fuel rate, for each kW moved: a 1,000 kW move must save some 0.6 kg an hour."""
REVERSAL_S = 4.0
REVERSAL_MEMORY_S = 600.0
"""Turning the batteries round costs the fuel for their new power for so long, until they have idled this
long.
"""
PLAN_PRICE = 0.1
"""Likewise, for each kW by which Nelder-Mead departs from the batteries' planned power."""
LOW_LOAD_PRICE = 0.25
"""Likewise, for each kW that an engine runs under a fifth of its rating."""
LEAST_START_S = 20.0
"""A start that the plant file gives no fuel costs this long at full power."""
ROOM_FOR_NOISE = DROOP_BAND
"""Under a noisy load a set keeps its whole droop band free, or another would take its share of the noise."""
CLEAR_GAIN = 0.005
"""Like sets share unequally only to save this part of the score."""
RESHARE = 0.1
"""The load is shared anew once the sources' part of it has moved by this much."""

# Missions

NEW_MISSION_SHARE = 0.05
"""The crew expects a new mission to be acted on, so a start for it is charged only this part of its cost."""
MOST_STAGES = 64
"""A timetable is followed for this many stages. Far ones are longer."""
STAGE_GROWTH = 0.25
"""A stage is no longer than this part of the time until it begins, or than one step."""
DEADLINE_LEAD = 3.0
"""A deadline counts once it is within this many times the time to fill or empty the batteries."""
KEPT_BACK = 0.15
"""Under a timetable, which may be wrong, this part of the batteries' range is used reluctantly."""
TARGET_PRICE = 5.0
"""Each kWh short of a charge target costs this many times the best fuel rate."""
EARLY_SHARE = 0.25
EARLY_S = 120.0
"""A target is aimed for early by this part of the time left, and at least this long, in case the load rises.
"""
TARGET_TOLERANCE = 0.005
"""A state of charge this near to a target has met it."""
WARNING_S = 900.0
"""With no charge foreseen, the crew is warned this long before the batteries run out."""
PLAN_GAIN = 3.0
MOST_FOR_PLAN = 0.5
"""Off a voyage plan's course, energy is dearer by the gain times the part of the range, up to this much."""

# Starting and stopping

CLUTCH_MARGIN = 1.04
"""An engine is started only this far above its lowest speed, so that noise does not declutch it again."""
STOP_PATIENCE_S = 60.0
"""A unit that is still on line this long after the order to stop is taken back into the dispatch."""
START_PATIENCE_S = 60.0
"""A start has failed once it takes twice its time and this much more."""
RECENT_S = 120.0
"""After the EMS was away for longer, nothing is assumed of a unit whose running is not reported."""
FAILED_START_REST_S = 600.0
"""A unit that failed to start is left alone for this long."""
MOST_FAILURES = 3
PROVEN_S = 1800.0
"""A unit is locked out after so many trips and failed starts, with no run this long between them."""

# Care of engines

EVEN_H = 12.0
"""A set that has run this much longer than its like costs as much more to start as a stop does."""
CLEAR_FROM = 0.5
"""Low-load hours are cleared at a cheap moment once they pass this part of their limit."""

# Units that do not follow, or do not report

DEVIATION = 0.1
"""A unit deviates if it is off its setpoint by this part of its rating."""
DEVIATION_S = 20.0
DEVIATION_CYCLES = 3
"""A deviation must last for both of these."""
SHORTFALL_S = 2.0
"""A battery that gives too little for this long, beyond the meters' skew, is no longer counted on."""
STALLED_S = 5.0
"""Readings are no evidence once the PMS has acknowledged no new setpoints for this long."""
RETRY_S = 300.0
"""A culprit is worked around for this long, and then tried again."""
CLEARED_S = 120.0
"""It stays flagged until it has followed for this long."""
RIDE_THROUGH_TAKEOVERS = 2
"""A silent battery is used this many times as long as a standby set takes to carry load."""

# Zone switches

ZONE_HYSTERESIS = 1.05
"""A move must still be better with this much more load."""
ZONE_PEAK_S = 300.0
"""Zones are placed for their recent peaks, so that they do not follow a pulsed load."""
SWITCH_PATIENCE_S = 5.0
"""An order stands for this long before the reported position is believed again."""

# Restoring shed load

RESTORE_WAIT_S = 10.0
LONGEST_RESTORE_WAIT_S = 320.0
"""The wait doubles each time that restored load has to be shed again."""
RESTORE_FORGIVEN_S = 600.0
"""It is back at its first value once nothing has been shed for this long."""
LEAST_RESTORED = 0.05
"""Short of all of it, no less than this part of the island's load is restored."""

# Voyage plans

USUAL_PLAN_PERIODS = 12
MOST_PLAN_PERIODS = 48
SHORTEST_PLAN_PERIOD_S = 300.0
"""The time that is left is cut like the forecast, or finer to make the usual number of periods."""
REPLAN_S = 900.0
"""A plan is made again after its first period or this long, and at once after a fault."""
PLAN_ANSWER_S = 120.0
"""A request that gets no plan in this time is made again."""
PLAN_LEAD_S = 300.0
"""The batteries aim for where the plan has them this much later, or they would always lag it."""
LAST_PLAN_S = 60.0
"""Nothing is planned this near to the deadline."""
CLOCK_STEP_S = 60.0
"""A plan is made again if the wall clock is corrected by more than this: its deadline may have moved."""

# Pandey's model of the load

SAMPLES_IN_HORIZON = 6
"""With an order of four, it sees most of one horizon back."""
EXCESSES_KEPT = 20
"""It keeps as many errors as should hold this many beyond the margin."""
MEAN_SAMPLES = 120
"""The slow mean is over about this many samples."""
LEAST_ERRORS = 60
"""There is no margin until this many forecasts have been checked."""
TAIL = 0.1
"""The tail is fitted to this part of the errors."""
MISSES = 4.0
"""The stated risk is judged over the time in which it would allow this many misses."""
EASING_SAMPLES = 30
"""The margin rises at once and falls over about this many samples, so that sets do not chase it."""

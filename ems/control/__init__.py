"""Second by second: what the dispatch needs around it to steer real machinery.

Begin at `controller.Controller.decide`, which calls the stages of one cycle in `stages/`. All that lasts from
one cycle to the next is in `state`, and the numbers that tune the controller are in `tuning`. A *set* is a
genset. An *island* is a group of buses that are tied together, and each island is steered by itself.

Why does a second set start?
    Because one set cannot carry the load or leaves too little reserve (`ems.dispatch.kernel.reserve`),
    because the load may rise before another could start, or because two cost less to run.

    1. `stages.look_ahead.LookAhead._is_due` calls for a review.
    2. `unit_commitment.decide` costs every commitment, and drops those that break more limits than they
       must: load that is shed, too little reserve, and so on. If that drops the present commitment, the
       start could not wait.
    3. Among the rest, `unit_commitment._choose` takes the least sum of the next step's cost, the value
       function after that step, the starts and stops (`storage_value.prices`), and the risk that the load
       rises before a set could start (`load_forecast.risk`).
    4. `stages.commit` orders the start, and `start_stop` follows the set until it is on line.

How is a kWh in the battery priced?
    At the fuel that it will save later, whatever it cost to charge. The code's unit is grams for a kWs:
    multiply by 3600 for g/kWh.

    1. `load_forecast.chain` counts from the ship's history where the load goes next.
    2. `storage_value.value_iteration` works back over that forecast to the *value function*: the cost
       still to come, in grams of fuel, for each commitment and level of charge. It starts from the cost of
       refilling where the forecast ends (`storage_value.learnt.refill_g_per_kws`). `storage_value.valuer`
       brings in the mission's timetable and charge targets.
    3. `storage_value.battery_plan` takes the slope of the value function over the charge: the fuel that one
       more kWs in the cells would save later. That slope is the *equivalence factor*.
    4. `stages.dispatch` gives the factor, as the price of the batteries' energy, to the search that shares
       the load among the running units. Comments call that search by its method, Nelder-Mead.

The look ahead's words
    tick        The interval at which the load is logged, about 15 s. Also one row of that log.
    step        The look ahead's unit of time: whole ticks, about one to five minutes.
    level       Of a load: its running mean, without noise. Of charge: one of the 25 evenly spaced amounts
                of stored energy, from empty to full, at which the value function is tabled.
    band        A range of load. The forecast treats all the loads in a band as one.
    leg         A stretch of time in which the load stays near one level, such as a ferry's crossing.
    stage       A piece of the way ahead whose load and length the mission gives. (The stages of a
                cycle are another matter.)
    commitment  A choice of which gensets and engines run.
    option      One power of the batteries, under one commitment.
    review      A cycle in which the commitment is chosen anew: four times a step, and on any change.
    programme   An island's dynamic programme: its commitments, levels of charge and tables of costs.
    room        One of the three kinds of headroom that a commitment has: for more load on the bus, for
                more load on the shafts, and for more vital load within the reserve.
"""

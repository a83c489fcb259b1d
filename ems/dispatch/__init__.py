"""The best way to run the plant at one instant. Nothing here remembers the past: `ems.control` does that.

In the order of reading:

- `steady`: `Solver`, which takes one snapshot through all the steps below.
- `problem` and `solution`: what the optimiser is asked about one island, and what it answers.
- `builder`: from a snapshot to a problem.
- `wiring` and `bus_loads`: the islands that the breakers form, and where the load is.
- `switching`: which bus each zone should be on.
- `islands`: a problem for each island, and the answers joined again.
- `bus_faults`: the losses of a bus or tie that an island holds reserve for.
- `heavy_consumers` and `battery_priority`: power held for large consumers, and the batteries in a shortage.
- `kernel`: the compiled optimiser, with a map of its own.
- `message`, `consequences` and `explanation`: the setpoints, the worst single failure, and the reasons.

`scoring` and `load_shedding` hold formulas that both Python and compiled code call. They stand apart, so that
compiled code need import little: its cache goes stale whenever a module that it imports changes.
"""

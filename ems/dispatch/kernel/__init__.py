"""The compiled optimiser, which dispatches one island. The rest of `ems` uses it only through `Kernel`.

A *point* is a dispatch, and its *value* is what the search minimises. In the order of reading:

The way in
- `interface`: `Kernel`, between Python's types and the arrays of `records`.
- `entry`: `run`, which prepares a problem and carries out a method.

What is possible
- `ranges`: the powers that each unit can, may and should give.
- `balance`: moving units until each shaft and bus is in balance.
- `capacity`: what the running units can deliver, and the load to shed if that is too little.
- `reserve`: what is left after a failure. This is the usual reason for a second set.
- `flows` and `reach`: routing power through ties. They matter only where a tie has a limit or a loss.

What it costs
- `objectives`: the value of a point, and the price of a kWh from each source.
- `penalties`: the price of each broken limit.
- `baseline`: the rule-based dispatch that the objectives are divided by.

The search
- `search`: the steps below, in turn. `workspace` holds their memory and defines their terms.
- `cost_tables`: the value of each unit and shaft over its power.
- `branch_and_bound`: which commitments are worth trying.
- `initial_guesses` and `nelder_mead`: how a commitment should share its load, roughly and then finely.

The other methods, and the answer
- `ramp_limiter`: a desired dispatch, brought within the ramps.
- `commitment_costs` and `supply_curve`: many commitments costed at once, for the controller's look ahead.
- `assessment`: the limits that the answer breaks or only just keeps.
"""

from ems.dispatch.kernel.interface import Kernel

__all__ = ["Kernel"]

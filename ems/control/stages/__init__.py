"""The stages of a cycle, in the order in which `Controller.decide` calls them.

estimate    What to believe of the telemetry.
restrict    What each unit can do, and how the ship falls into islands.
look_ahead  Where the load goes next, and what stored energy and running units are worth.
commit      Which units should run, and the orders to start and stop them.
dispatch    How the units on line share the load, within their ramps.
report      The setpoints message.
remember    The state for the next cycle.
"""

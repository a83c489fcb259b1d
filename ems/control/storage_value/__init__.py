"""The worth of stored energy and of running units, by dynamic programming over the forecast.

Its unit is the gram of fuel. Under other weights, it is the mission's score times the baseline's fuel.
"""

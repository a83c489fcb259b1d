"""The least fuel, cost or CO2 that a voyage could take, were all of it known in advance.

All three are counted in grams of the main fuel, and corrected for stored energy.

A dynamic programme over the running units and the stored energy, with a stage for every step. It serves the
load first and keeps the reserve second. It plans on the ship as it really is, and is spared start times,
dwell times and ramps, so that no controller should beat it. The plan is then sailed like any other.
"""

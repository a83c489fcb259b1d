"""The least fuel that a voyage could take, were all of it known in advance.

A dynamic programme over the running units and the stored energy, with start fuel, losses and reserve.
It plans on the ship as it really is, and its machinery has no dwell times or ramps, so it errs on the
side that is harder for the EMS to match.
"""

"""State estimation: the readings check each other, and the EMS steers on those that agree.

Begin at `estimator`.
"""

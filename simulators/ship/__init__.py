"""A simulated ship to judge controllers on.

It shares the plant file, its curves and the messages with the EMS, and nothing else. Its balance, limits,
islands, load shedding and count of reserve are its own, so that an error in the EMS's cannot cancel out.
"""

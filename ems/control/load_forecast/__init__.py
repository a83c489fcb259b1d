"""The forecast, learnt as the ship sails: the load's level, where it goes next, and the risk of a rise.

Read `point`, `history`, `chain` and `risk` in that order. `ems.control` defines the words.
"""

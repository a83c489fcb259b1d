"""The value of stored energy and of running units, by dynamic programming over the forecast.

Values are in grams of fuel. Under other weights than fuel alone, a value is the mission's score times the
baseline's fuel. Begin at `valuer`; `ems.control` defines the words.
"""

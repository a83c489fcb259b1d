"""Whole plausible ships with their voyages, drawn from a seed, so that there are always some that nobody
has tuned to. Every number is notional.
"""

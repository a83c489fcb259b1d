"""Pandey et al.: what a margin buys over years, learnt from a short log."""

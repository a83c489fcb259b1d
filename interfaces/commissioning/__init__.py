"""Connecting a ship: the signals that it has, what they should read, and what is wrong with them."""

"""A class for each device. Each knows what it can do in a step, and what that costs."""

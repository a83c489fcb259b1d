"""A simulated ship: machinery with its own dynamics, under its own PMS, PCS and BMS."""

"""Hardware in the loop: the simulated ship and its mission on a real broker."""

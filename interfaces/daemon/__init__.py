"""The daemon: its control loop, with its inputs, leader election, stored state and metrics."""

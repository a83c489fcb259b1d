"""Which battery and charger to add to a ship, and what they earn on her own log."""

"""What a ship is: its equipment as the plant file gives it, and the same as numbers for the kernel."""

"""What the EMS is measured against: a good yard's rule, and hindsight. They share no code with the EMS."""

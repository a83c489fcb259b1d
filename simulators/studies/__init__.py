"""Design studies. Each is a pure function of its case and seed, on any executor."""

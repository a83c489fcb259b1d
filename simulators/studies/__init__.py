"""Design studies. Each is a pure function of its case and seed, whoever does the work."""

"""A conventional power management system, as a good yard delivers it. It is also the ship's fallback."""

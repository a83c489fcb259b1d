# An hour of light load for the supply vessel. Notional.
format: 1
name: steady-600
load_noise: 0.03
legs: [{duration_s: 3600, aux_load_kw: 600}]

# Three hours for the supply vessel at just under one set's rating. Notional.
format: 1
name: steady-1800
load_noise: 0.02
legs: [{duration_s: 10800, aux_load_kw: 1800}]

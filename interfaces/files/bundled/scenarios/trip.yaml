# The supply vessel in transit loses a set. Notional.
format: 1
name: trip
load_noise: 0.03
legs: [{duration_s: 900, aux_load_kw: 2900}]
faults: [{at_s: 600, unit: dg3}]

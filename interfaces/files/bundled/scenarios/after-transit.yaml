# The supply vessel makes one short transit, and then stands by for two hours. Notional.
format: 1
name: after-transit
load_noise: 0.03
legs: [{duration_s: 1200, aux_load_kw: 600}, {duration_s: 1200, aux_load_kw: 2900, ramp_s: 120}, {duration_s: 7200, aux_load_kw: 600, ramp_s: 120}]

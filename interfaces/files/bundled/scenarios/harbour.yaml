# An hour alongside for the supply vessel, on ample shore power. Notional.
format: 1
name: harbour
legs: [{duration_s: 3600, aux_load_kw: 250, shore: true}]

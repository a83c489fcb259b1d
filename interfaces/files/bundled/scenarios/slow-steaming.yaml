# A day at 11 knots for the tanker. Notional.
format: 1
name: slow-steaming
load_noise: 0.03
legs: [{duration_s: 86400, aux_load_kw: 650, speed_kn: 11, waves: 0.03}]

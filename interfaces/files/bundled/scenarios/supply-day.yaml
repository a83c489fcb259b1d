# The supply vessel leaves harbour, makes a transit, stands by, and keeps station. Notional.
format: 1
name: supply-day
load_noise: 0.03
legs:
  - {name: harbour, operation: harbour, duration_s: 2400, aux_load_kw: 250, shore: true}
  - {name: transit, operation: transit, duration_s: 3600, aux_load_kw: 2900, ramp_s: 180}
  - {name: standby, duration_s: 3600, aux_load_kw: 600, ramp_s: 120}
  - {name: DP, operation: dp, duration_s: 5400, aux_load_kw: 900, ramp_s: 60, pulse: {power_kw: 600, on_s: 5, off_s: 5}}

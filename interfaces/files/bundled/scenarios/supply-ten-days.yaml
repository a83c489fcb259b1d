# The supply vessel makes five round trips to a field, of two days each. Notional.
format: 1
name: supply-ten-days
load_noise: 0.03
legs:
  - name: round trip
    repeat: 5
    legs:
      - {name: port, operation: harbour, duration_s: 36000, aux_load_kw: 250, ramp_s: 180, shore: true}
      - &transit {name: transit, operation: transit, duration_s: 36000, aux_load_kw: 2900, ramp_s: 180}
      - &dp {name: DP, operation: dp, duration_s: 18000, aux_load_kw: 1200, ramp_s: 180}
      - {name: standby, operation: transit, duration_s: 28800, aux_load_kw: 600, ramp_s: 120}
      - *dp
      - *transit

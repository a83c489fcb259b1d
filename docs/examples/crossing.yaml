# A scenario for the workboat. Notional.
format: 1
name: crossing
load_noise: 0.03
legs:
  - repeat: 3
    legs:
      - {name: alongside, duration_s: 600, aux_load_kw: 130}
      - {name: under way, duration_s: 1200, aux_load_kw: 700}

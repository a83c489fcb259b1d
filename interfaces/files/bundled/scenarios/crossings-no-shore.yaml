# Twelve crossings for the fuel-cell ferry, which cannot plug in. Notional.
format: 1
name: crossings-no-shore
load_noise: 0.03
legs:
  - repeat: 12
    legs:
      - {name: depart, duration_s: 120, aux_load_kw: 750}
      - {name: cross, duration_s: 960, aux_load_kw: 450}
      - {name: berth, duration_s: 120, aux_load_kw: 300}
      - {name: charge, duration_s: 600, aux_load_kw: 100}

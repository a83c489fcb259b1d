# A day of crossings to a timetable, with the price of shore power changing by the hour. Notional.
format: 1
name: crossings-tariff
load_noise: 0.03
timetable: true
legs:
  - price_per_kwh: 0.06
    repeat: 2
    legs: &crossing
      - {name: depart, duration_s: 120, aux_load_kw: 750}
      - {name: cross, duration_s: 960, aux_load_kw: 450}
      - {name: berth, duration_s: 120, aux_load_kw: 300}
      - {name: charge, duration_s: 600, aux_load_kw: 100, shore: true}
  - {price_per_kwh: 0.05, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.05, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.05, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.06, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.08, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.13, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.19, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.22, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.17, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.12, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.09, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.07, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.07, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.09, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.12, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.18, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.24, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.21, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.15, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.11, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.09, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.08, repeat: 2, legs: *crossing}
  - {price_per_kwh: 0.07, repeat: 2, legs: *crossing}

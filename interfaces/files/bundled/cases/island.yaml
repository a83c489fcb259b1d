# The island case of Xu et al., "Optimal Power Management for Failure Mode of MVDC Microgrids in All-Electric
# Ships", with the figures that its authors computed with. Faults have cut one zone off from the other five.
# Its cost curves are in arbitrary money, given here as fuel at a price of 1.
format: 1
name: island
voyage:
  distance_nm: 180
  max_speed_kn: 25
  aux_load_kw: [3000, 3600, 4800, 5400, 4920, 3600, 2820, 2520, 2400, 2820, 2940, 3120]
rest_at_ends: true
plant:
  format: 1
  name: island
  fuel_price_per_kg: 1
  reserve: none
  buses: [a, b]
  zones:
    - {id: z1, buses: [a], load_kw: &zone {vital: 300, semi_vital: 500, non_vital: 200}}
    - {id: z2, buses: [a], load_kw: *zone}
    - {id: z3, buses: [a], load_kw: *zone}
    - {id: z4, buses: [a], load_kw: *zone}
    - {id: z5, buses: [a], load_kw: *zone}
    - {id: z6, buses: [b], load_kw: *zone}
  gensets:  # ramps are 75 % of the rating in an hour
    - id: g1
      bus: a
      rated_kw: 8000
      min_kw: 1000
      ramp_kw_per_s: 1.6666667
      fuel_flow_map: {regions: [{power_kw: [0, 8000], coefficients: [[390, 61.5, 5.4]]}]}
    - &small
      id: g2
      bus: a
      rated_kw: 4000
      min_kw: 500
      ramp_kw_per_s: 0.8333333
      fuel_flow_map: {regions: [{power_kw: [0, 4000], coefficients: [[430, 12, 13.1]]}]}
    - <<: *small
      id: g3
      bus: b
      fuel_flow_map: {regions: [{power_kw: [0, 4000], coefficients: [[450, 10, 13.5]]}]}
  batteries:
    - id: store
      count: 3
      bus: [a, a, b]
      capacity_kwh: 1000
      max_charge_kw: 500
      max_discharge_kw: 500
      soc_min: 0.2
      soc_max: 1
      soc_initial: 1
      standing_cost_per_h: 0.5
      cost_per_mw2_h: 1
  shafts:  # 2.2 kW times the cube of the speed; the shaft speed is notional
    - {id: shaft, propeller: {speed_kn: [10], speed_rpm: [60], power_kw: [2200]}}
  machines:
    - {id: motor, shaft: shaft, bus: a, rated_kw: 34375, max_generating_kw: 0}

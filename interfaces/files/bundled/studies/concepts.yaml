# The case of Zhang's thesis, tables 6.1 and 6.3. Distribution is the default.
#
# The thesis shows its fuel curves only as figures. These are a fit to its tables A.2 and A.3: in klbm/h,
#   R (0.0146 + 0.6249 x - 0.4401 x^2 + 0.3709 x^3) (1 - 0.1529 u + 0.0513 u^2)
# with R the rating in MW, x the load, and u = R / 20 - 1.
# It gives no reliability data, so failures and repairs are the notional defaults.
format: 1
name: Zhang's ship
total_kw: 80000
units: [4, 5]
vital_propulsion_kw: 4700  # 15 knots
segments:
  - {name: 10 kn cruise, duration_h: 8760, propulsion_kw: 1400, vital_kw: 7585, non_vital_kw: 1320}
  - {name: 20 kn battle, duration_h: 8760, propulsion_kw: 11000, vital_kw: 23285, non_vital_kw: 3351}
  - {name: 30 kn cruise, duration_h: 8760, propulsion_kw: 60400, vital_kw: 7585, non_vital_kw: 1320}
plant:
  format: 1
  name: gas turbines
  min_running_sets: 2
  gensets:
    - id: gt4.5
      rated_kw: 4500
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 4500], coefficients: [[34.2506, 325.7716, -50.98491, 9.548487]]}]}
    - id: gt5
      rated_kw: 5000
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 5000], coefficients: [[37.86488, 324.1338, -45.65571, 7.695389]]}]}
    - id: gt11
      rated_kw: 11000
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 11000], coefficients: [[78.61592, 305.8972, -19.585, 1.500501]]}]}
    - id: gt15
      rated_kw: 15000
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 15000], coefficients: [[103.4524, 295.1936, -13.85978, 0.7787009]]}]}
    - id: gt20
      rated_kw: 20000
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 20000], coefficients: [[132.449, 283.4499, -9.9813, 0.4205935]]}]}
    - id: gt36
      rated_kw: 36000
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 36000], coefficients: [[217.0735, 258.0845, -5.048941, 0.1181961]]}]}
    - id: gt40
      rated_kw: 40000
      start_time_s: 900
      fuel_flow_map: {regions: [{power_kw: [0, 40000], coefficients: [[237.9843, 254.6514, -4.4836, 0.09446531]]}]}

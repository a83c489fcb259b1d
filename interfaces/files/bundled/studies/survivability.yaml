# The case of Chen's thesis, tables 3.1 and 3.2. Missions, damage and the search are the defaults.
# The thesis gives no taper time, so that is notional, as is the fuel curve, which plays no part.
format: 1
name: Chen's ship
plant:
  format: 1
  name: chen
  load_weights: {vital: 25, mission: 20, non_vital: 3}
  zones:
    - {id: ship, load_kw: {vital: 20000, mission: 20000, non_vital: 60000}}
  gensets:
    - {id: generation, rated_kw: 85000, sfc: {load: [1.0], g_per_kwh: [220]}}
  batteries:
    - id: store
      capacity_kwh: 1388.889  # 5 GJ
      max_charge_kw: 20000
      max_discharge_kw: 20000
      soc_min: 0
      soc_max: 1
      taper_s: 1

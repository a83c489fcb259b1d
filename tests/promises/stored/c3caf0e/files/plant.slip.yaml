# The slip of an engine and of a fuel cell, and a PMS that takes priorities. Notional.
format: 1
conventional_pms: {takes: priorities}
gensets:
  - {id: dg, rated_kw: 500, sfc: {load: [0.5, 1.0], g_per_kwh: [215, 205]}}
fuel_cells:
  - {id: cell, rated_kw: 300, fuel: lng, slip: 0.001, sfc: {load: [0.5, 1.0], g_per_kwh: [130, 140]}}
shafts:
  - id: shaft
engines:
  - id: me
    shaft: shaft
    rated_kw: 1800
    rated_rpm: 750
    fuel: lng
    slip: 0.017
    sfc: {load: [0.5, 1.0], g_per_kwh: [170, 160]}

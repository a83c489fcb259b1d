# A data sheet, typed in. Notional.
format: 1
name: workboat
gensets:
  - id: dg
    count: 3
    rated_kw: 450
    min_kw: 45
    sfc: {load: [0.5, 0.75, 1.0], g_per_kwh: [222, 211, 212]}
    start_fuel_kg: 0.3
batteries:
  - {id: bat, capacity_kwh: 400, max_charge_kw: 450, max_discharge_kw: 750, efficiency: 0.96}

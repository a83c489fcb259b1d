# A data sheet, typed in. Notional.
format: 1
name: workboat
currency: EUR
fuel_price_per_kg: 0.9
conventional_pms: {start_load: 0.85, stop_load: 0.7, start_delay_s: 10, stop_delay_s: 120}
gensets:
  - id: dg
    count: 3
    rated_kw: 450
    min_kw: 45
    sfc: {load: [0.5, 0.75, 1.0], g_per_kwh: [222, 211, 212]}
    start_fuel_kg: 0.3
    cost_per_h: 8

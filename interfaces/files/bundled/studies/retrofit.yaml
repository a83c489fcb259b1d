# A diesel-electric ferry with no battery, on two hours of her crossings. All numbers are notional.
format: 1
plant:   # as she is today; or the path of a plant file
  format: 1
  name: diesel ferry
  currency: EUR
  fuel_price_per_kg: 0.9
  gensets:
    - id: dg
      count: 3
      rated_kw: 450
      min_kw: 45
      sfc: {load: [0.1, 0.25, 0.5, 0.75, 1.0], g_per_kwh: [345, 254, 217, 207, 210]}
      cost_per_h: 8
      start_fuel_kg: 0.4
profile: crossings-log   # the path of a log, or several
days_per_year: 220       # that are like the log: here 16 h on each of 330 days
capacity_kwh: [50, 100, 200]
power_kw: [125, 250]
shore_kw: [0, 400]
prices: {per_kwh: 600, per_kw: 150, per_shore_kw: 200, installation: 100000}
charger: {price_per_kwh: 0.12}
years: 10
discount_rate: 0.08

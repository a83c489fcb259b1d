format: 1
name: which battery
plant:
  format: 1
  fuel_price_per_kg: 0.9
  gensets: [{id: dg, count: 2, rated_kw: 500, sfc: {load: [0.5, 1.0], g_per_kwh: [215, 205]}}]
seed: 2
profile: [may.csv, june.csv]
days_per_year: 300
capacity_kwh: [100, 200]
power_kw: 250
shore_kw: [0, 400]
prices: {per_kwh: 550, per_kw: 140, per_shore_kw: 210, installation: 60000}
years: 12
discount_rate: 0.06
battery: {efficiency: 0.95, soc_min: 0.15, soc_max: 0.85, full_cycles: 7000, calendar_life_years: 14, bus: main}
charger: {price_per_kwh: 0.13, demand_price_per_kw: 9, co2_kg_per_kwh: 0.05}
mode: fuel

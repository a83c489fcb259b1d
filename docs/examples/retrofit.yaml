# Which battery for the workboat? All prices are notional.
format: 1
plant: workboat-today.yaml
profile: crossings.csv
days_per_year: 220   # of 24 h that are like the log: here 16 h on each of 330 days
capacity_kwh: [50, 100, 200, 400]
power_kw: [150, 300]
prices: {per_kwh: 600, per_kw: 150, installation: 50000}
years: 10
discount_rate: 0.08

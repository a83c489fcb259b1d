format: 1
name: how much margin
plant: ferry
seed: 4
load:
  step_s: 1800
  mean_kw: 700
  cycles: [{period_h: 24, amplitude_kw: 120, phase_rad: 0.5}]
  coefficients: [0.4, 0.2]
  noise_kw: 40
correlation: 0.8
years: 20
failures_per_year: 4
price_per_kwh: 0.12
margins_kw: [80, 120]
margin_shares: [0.2]
sizing:
  price_per_kw: 450
  repair_price_per_kw: 25
  shed_price_per_kwh: 6
  shed_steps: 3
  repairs: {mean_h: 36, sigma: 0.5}
  search: {generations: 3, population: 20}

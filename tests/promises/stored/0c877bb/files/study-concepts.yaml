format: 1
name: which sets
plant: plant.yaml
seed: 3
total_kw: 1800
tolerance: 0.1
units: [2, 4]
segments:
  - name: transit
    duration_h: 900
    vital_kw: 200
    non_vital_kw: 150
    propulsion_kw: 300
    power_factor: 0.97
    leading: true
vital_propulsion_kw: 100
distribution:
  currents: [dc, ac]
  bus_shares: [2, 1]
  distribution_loss: 0.02
  conversion_loss: 0.03
  min_lagging_power_factor: 0.6
  min_leading_power_factor: 0.9
  copper_loss: 0.01
weibull_shape: 1.8
repairs: {mean_h: 36, sigma: 0.5}
samples: 50

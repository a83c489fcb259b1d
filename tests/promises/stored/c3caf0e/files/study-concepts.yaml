format: 1
plant: plant.yaml
units: [2, 3]
total_kw: 1800
log_segments: 6
log_power_factor: 0.85

format: 1
name: calling in
plant: plant.yaml
operation: dp
voyage: {distance_nm: 9, aux_load_kw: [300, 350, 200], period_s: 1800, max_speed_kn: 12}
running: [dg1]
dwell_s: {dg1: 200, dg2: 30}
shore: [{period: 2, price_per_kwh: 0.14}]

# Every form of every curve, and the keys that cannot stand beside those of plant.yaml. Notional.
format: 1
reserve: none
vital_fraction: 0.4
gensets:
  - &curve
    id: curve
    rated_kw: 1000
    rated_rpm: 1000
    fuel: diesel
    sfc: {load: [0.5, 1], g_per_kwh: [215, 200]}
    noise_db: {speed_rpm: [500, 1000], power_kw: [0, 1000], values: [[70, 78], [74, 82]]}
    ir: {speed_rpm: [500, 1000], power_kw: [0, 1000], values: [[0.1, 0.5], [0.2, 0.6]]}
  - &flow
    id: flow
    rated_kw: 1000
    rated_rpm: 1000
    fuel: lng
    fuel_flow: {power_kw: [100, 1000], kg_per_h: [30, 200]}
    noise_db: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[70, 8], [2, 0]]}]}
    ir: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[0.1, 0.4]]}]}
  - &sfc_table
    id: sfc_table
    rated_kw: 1000
    rated_rpm: 1000
    sfc_map: {speed_rpm: [500, 1000], power_kw: [100, 1000], values: [[240, 205], [270, 200]]}
    noise_db: {power_kw: [0, 1000], values: [72, 80]}
  - &sfc_regions
    id: sfc_regions
    rated_kw: 1000
    rated_rpm: 1000
    sfc_map: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[250, -50]]}]}
  - &flow_table
    id: flow_table
    rated_kw: 1000
    rated_rpm: 1000
    fuel: methanol
    fuel_flow_map: {speed_rpm: [500, 1000], power_kw: [0, 1000], values: [[20, 420], [30, 410]]}
  - &flow_regions
    id: flow_regions
    rated_kw: 1000
    rated_rpm: 1000
    fuel_flow_map: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[15, 185]]}]}
shafts:
  - {id: shaft}
engines:
  - {<<: *curve, id: me1, shaft: shaft}
  - {<<: *flow, id: me2, shaft: shaft}
  - {<<: *sfc_table, id: me3, shaft: shaft}
  - {<<: *sfc_regions, id: me4, shaft: shaft}
  - {<<: *flow_table, id: me5, shaft: shaft}
  - {<<: *flow_regions, id: me6, shaft: shaft}
batteries:
  - {id: bat, capacity_kwh: 400, max_charge_kw: 450, max_discharge_kw: 750, efficiency: 0.96}

# Every key of a fuel cell, and every form of its curves. Notional.
format: 1
reserve: none
fuel_cells:
  - id: curve
    count: 2
    bus: main
    rated_kw: 1000
    min_kw: 120
    rated_rpm: 1000
    envelope: {speed_rpm: [500, 1000], max_kw: [600, 1000]}
    sfc: {load: [0.5, 1], g_per_kwh: [58, 66]}
    fuel: hydrogen
    pilot_fuel: diesel
    pilot_share: 0.02
    noise_db: {speed_rpm: [500, 1000], power_kw: [0, 1000], values: [[50, 58], [54, 62]]}
    ir: {speed_rpm: [500, 1000], power_kw: [0, 1000], values: [[0.1, 0.5], [0.2, 0.6]]}
    cost_per_h: 6
    cost_per_krpm_h: 1
    load_change_cost: 0.4
    load_step: 0.15
    step_recovery_s: 7
    start_fuel_kg: 0.1
    start_cost: 5
    start_time_s: 45
    min_run_s: 600
    min_off_s: 120
    cooldown_s: 30
    ramp_kw_per_s: 25
    low_load: {below: 0.2, max_h: 8, clear_load: 0.55, clear_s: 1200}
    max_continuous_load: 0.9
    mtbf_h: 6000
    failure_exponent: 1.5
    must_run: false
    standby_only: false
    generator_loss: [0.001, 0.002]
    rectifier_loss: [0.002, 0.01]
  - id: flow
    rated_kw: 1000
    rated_rpm: 1000
    fuel_flow: {power_kw: [100, 1000], kg_per_h: [7, 66]}
    noise_db: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[50, 8], [2, 0]]}]}
    ir: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[0.1, 0.4]]}]}
  - id: sfc_table
    rated_kw: 1000
    rated_rpm: 1000
    sfc_map: {speed_rpm: [500, 1000], power_kw: [100, 1000], values: [[60, 66], [62, 65]]}
  - id: sfc_regions
    rated_kw: 1000
    rated_rpm: 1000
    sfc_map: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[58, 8]]}]}
  - id: flow_table
    rated_kw: 1000
    rated_rpm: 1000
    fuel_flow_map: {speed_rpm: [500, 1000], power_kw: [0, 1000], values: [[2, 66], [3, 65]]}
  - id: flow_regions
    rated_kw: 1000
    rated_rpm: 1000
    fuel_flow_map: {regions: [{speed_rpm: [500, 1000], power_kw: [0, 1000], coefficients: [[2, 63]]}]}

# A unit of every kind, on two buses. The other files are written for it. Notional.
format: 1
name: coaster
load_weights: {vital: 30, mission: 21, semi_vital: 11, non_vital: 4, steerage: 6, propulsion: 2}
reserve: largest_source
reserve_for_bus_fault: false
min_running_sets: 1
overload_risk: 0.02
min_margin_kw: 40
vital_endurance_s: 1800
equivalence: {charge_g_per_kwh: 201, discharge_g_per_kwh: 207, adaptive: true}
fuel_price_per_kg: 0.85
displacement_t: 900
modes:
  careful: {fuel: 5, noise: 1, ir: 2, lcc: 3, qos: 4}
buses: [fwd, {id: aft}]
ties:
  - {id: tie, buses: [fwd, aft], closed: true}
zones:
  - {id: bow, buses: [fwd, aft], load_kw: {vital: 90, mission: 40, semi_vital: 30, non_vital: 50}, min_dwell_s: 45}
  - {id: stern, buses: [aft, fwd], load_kw: {vital: 110, non_vital: 80}}
gensets:
  - id: dg
    count: 2
    bus: [fwd, aft]
    rated_kw: 600
    min_kw: 60
    sfc: {load: [0.25, 0.5, 1.0], g_per_kwh: [254, 217, 210]}
    fuel: lfo
    envelope: {speed_rpm: [1200, 1800], max_kw: [400, 600]}
    rated_rpm: 1800
    noise_db: 76
    ir: 0.2
    cost_per_h: 9
    cost_per_krpm_h: 2
    start_fuel_kg: 0.5
    start_cost: 3
    start_time_s: 20
    min_run_s: 240
    min_off_s: 90
    ramp_kw_per_s: 40
    mtbf_h: 4000
    failure_exponent: 1.5
    must_run: false
    generator_loss: [0.008, 0.012]
    rectifier_loss: [[0.002, 0.01], [0.001, 0]]
shafts:
  - id: shaft
    propeller: {speed_kn: [8, 14], speed_rpm: [100, 175], power_kw: [280, 1500]}
engines:
  - id: me
    count: 1
    shaft: shaft
    rated_kw: 1800
    min_kw: 100
    fuel_flow: {power_kw: [100, 900, 1800], kg_per_h: [32, 178, 350]}
    fuel: hfo
    envelope: {speed_rpm: [300, 750], max_kw: [500, 1800]}
    rated_rpm: 750
    cost_per_h: 15
    cost_per_krpm_h: 4
    start_fuel_kg: 2
    start_cost: 6
    start_time_s: 25
    min_run_s: 400
    min_off_s: 120
    ramp_kw_per_s: 60
    mtbf_h: 7000
    failure_exponent: 2.5
    must_run: true
    gear_ratio: 4.2
    gearbox_loss: [0.002, 0.015]
machines:
  - id: em
    count: 1
    bus: aft
    shaft: shaft
    rated_kw: 400
    max_generating_kw: 300
    envelope: {speed_rpm: [20, 175], max_kw: [100, 400]}
    rated_rpm: 170
    motoring_loss: [0.003, 0.03]
    generating_loss: [0.004, 0.035]
batteries:
  - id: bat
    count: 1
    bus: fwd
    capacity_kwh: 250
    max_charge_kw: 300
    max_discharge_kw: 400
    resistance: {r_nom: 0.015, p_nom_kw: 250}
    charging_loss: [0.0002, 0.01]
    discharging_loss: [0.0003, 0.012]
    soc_min: 0.15
    soc_max: 0.95
    soc_initial: 0.6
    wear: {replacement_cost: 110000, cycles_to_failure: [0, 6000], rate_factor: 0.1}
    cost_per_h: 0.5
    standing_cost_per_h: 0.25
    cost_per_mw2_h: 1
    mtbf_h: 9000
    taper_s: 5
    charge_weight: [3.5, 1.5]
    discharge_weight: 1.25
shore:
  - {id: quay, count: 1, bus: fwd, max_kw: 300, price_per_kwh: 0.1, co2_kg_per_kwh: 0.2}

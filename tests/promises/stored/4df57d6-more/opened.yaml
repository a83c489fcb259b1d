case.yaml:
  format: 1
  name: calling in
  plant: plant.yaml
  voyage:
    distance_nm: 9.0
    aux_load_kw: [300.0, 350.0, 200.0]
    period_s: 1800.0
    max_speed_kn: 12.0
  operation: dp
  running: [dg1]
  dwell_s: {dg1: 200.0, dg2: 30.0}
  shore:
  - {period: 2, price_per_kwh: 0.14}
plant.fuel-cells.yaml:
  format: 1
  fuel_cells:
  - id: curve1
    count: null
    bus: main
    rated_kw: 1000.0
    min_kw: 120.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [58.0, 66.0]
    fuel: hydrogen
    pilot_fuel: diesel
    pilot_share: 0.02
    envelope:
      speed_rpm: [500.0, 1000.0]
      max_kw: [600.0, 1000.0]
    rated_rpm: 1000.0
    noise_db:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [50.0, 58.0]
      - [54.0, 62.0]
    ir:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [0.1, 0.5]
      - [0.2, 0.6]
    cost_per_h: 6.0
    cost_per_krpm_h: 1.0
    start_fuel_kg: 0.1
    start_cost: 5.0
    start_time_s: 45.0
    min_run_s: 600.0
    min_off_s: 120.0
    ramp_kw_per_s: 25.0
    mtbf_h: 6000.0
    failure_exponent: 1.5
    must_run: false
    standby_only: false
    max_continuous_load: 0.9
    cooldown_s: 30.0
    low_load: {below: 0.2, max_h: 8.0, clear_load: 0.55, clear_s: 1200.0}
    generator_loss:
    - [0.001, 0.002]
    rectifier_loss:
    - [0.002, 0.01]
    load_step: 0.15
    step_recovery_s: 7.0
    load_change_cost: 0.4
  - id: curve2
    count: null
    bus: main
    rated_kw: 1000.0
    min_kw: 120.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [58.0, 66.0]
    fuel: hydrogen
    pilot_fuel: diesel
    pilot_share: 0.02
    envelope:
      speed_rpm: [500.0, 1000.0]
      max_kw: [600.0, 1000.0]
    rated_rpm: 1000.0
    noise_db:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [50.0, 58.0]
      - [54.0, 62.0]
    ir:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [0.1, 0.5]
      - [0.2, 0.6]
    cost_per_h: 6.0
    cost_per_krpm_h: 1.0
    start_fuel_kg: 0.1
    start_cost: 5.0
    start_time_s: 45.0
    min_run_s: 600.0
    min_off_s: 120.0
    ramp_kw_per_s: 25.0
    mtbf_h: 6000.0
    failure_exponent: 1.5
    must_run: false
    standby_only: false
    max_continuous_load: 0.9
    cooldown_s: 30.0
    low_load: {below: 0.2, max_h: 8.0, clear_load: 0.55, clear_s: 1200.0}
    generator_loss:
    - [0.001, 0.002]
    rectifier_loss:
    - [0.002, 0.01]
    load_step: 0.15
    step_recovery_s: 7.0
    load_change_cost: 0.4
  - id: flow
    count: null
    rated_kw: 1000.0
    fuel_flow:
      power_kw: [100.0, 1000.0]
      kg_per_h: [7.0, 66.0]
    rated_rpm: 1000.0
    noise_db:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [50.0, 8.0]
        - [2.0, 0.0]
    ir:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [0.1, 0.4]
  - id: sfc_table
    count: null
    rated_kw: 1000.0
    sfc_map:
      speed_rpm: [500.0, 1000.0]
      power_kw: [100.0, 1000.0]
      values:
      - [60.0, 66.0]
      - [62.0, 65.0]
    rated_rpm: 1000.0
  - id: sfc_regions
    count: null
    rated_kw: 1000.0
    sfc_map:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [58.0, 8.0]
    rated_rpm: 1000.0
  - id: flow_table
    count: null
    rated_kw: 1000.0
    fuel_flow_map:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [2.0, 66.0]
      - [3.0, 65.0]
    rated_rpm: 1000.0
  - id: flow_regions
    count: null
    rated_kw: 1000.0
    fuel_flow_map:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [2.0, 63.0]
    rated_rpm: 1000.0
  reserve: none
plant.yaml:
  format: 1
  name: supplier
  gensets:
  - id: dg1
    count: null
    bus: fwd
    rated_kw: 900.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [180.0, 170.0]
    fuel: lng
    pilot_fuel: diesel
    pilot_share: 0.02
    standby_only: false
    max_continuous_load: 0.9
    cooldown_s: 120.0
    low_load: {below: 0.25, max_h: 6.0, clear_load: 0.6, clear_s: 1500.0}
    load_step: 0.4
    step_recovery_s: 8.0
  - id: dg2
    count: null
    bus: aft
    rated_kw: 900.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [180.0, 170.0]
    fuel: lng
    pilot_fuel: diesel
    pilot_share: 0.02
    standby_only: false
    max_continuous_load: 0.9
    cooldown_s: 120.0
    low_load: {below: 0.25, max_h: 6.0, clear_load: 0.6, clear_s: 1500.0}
    load_step: 0.4
    step_recovery_s: 8.0
  - id: dg3
    count: null
    bus: aft
    rated_kw: 900.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [180.0, 170.0]
    fuel: lng
    pilot_fuel: diesel
    pilot_share: 0.02
    standby_only: false
    max_continuous_load: 0.9
    cooldown_s: 120.0
    low_load: {below: 0.25, max_h: 6.0, clear_load: 0.6, clear_s: 1500.0}
    load_step: 0.4
    step_recovery_s: 8.0
  shafts:
  - id: shaft
    propeller:
      speed_kn: [8.0, 14.0]
      speed_rpm: [100.0, 175.0]
      power_kw: [280.0, 1500.0]
    full_ahead_s: 90.0
  engines:
  - id: me
    count: null
    rated_kw: 1800.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [170.0, 160.0]
    fuel: lng
    pilot_fuel: diesel
    pilot_share: 0.015
    rated_rpm: 750.0
    standby_only: false
    max_continuous_load: 0.85
    cooldown_s: 180.0
    low_load: {below: 0.2, max_h: 8.0, clear_load: 0.55, clear_s: 1200.0}
    shaft: shaft
    gear_ratio: 4.2
  batteries:
  - {id: bat, count: null, bus: fwd, capacity_kwh: 600.0, max_charge_kw: 450.0, max_discharge_kw: 750.0}
  shore:
  - {id: quay, count: null, bus: fwd, max_kw: 300.0, price_per_kwh: 0.1}
  renewables:
  - {id: solar1, count: null, bus: aft, rated_kw: 30.0}
  - {id: solar2, count: null, bus: aft, rated_kw: 30.0}
  buses:
  - {id: fwd}
  - {id: aft}
  ties:
  - id: tie
    buses: [fwd, aft]
  heavy_consumers:
  - {id: thruster, rated_kw: 400.0, bus: fwd}
  battery_reserve_s: 900.0
  fuels:
    diesel: {price_per_kg: 0.8}
    lng: {price_per_kg: 0.7, mj_per_kg: 49.0, co2_kg_per_kg: 2.75, ch4_kg_per_kg: 0.001, n2o_kg_per_kg: 0.0001,
      slip: 0.03, well_to_tank_g_per_mj: 18.5}
  carbon_price_per_kg: 0.08
  ship:
    type: other
    deadweight_t: 4200.0
    gross_tonnage: 5100.0
    fueleu_gwp: [25.0, 298.0]
    ets_gwp: [28.0, 265.0]
  modes:
    green: {fuel: 1.0, co2: 3.0, cost: 2.0}
  operations:
    dp:
      reserve: worst_failure
      vital_fraction: 0.8
      min_running_sets: 2
      min_margin_kw: 150.0
      battery_reserve_s: 1200.0
      keep_running: [dg1]
      barred: [quay]
register-map.yaml:
  format: 1
  devices:
    pms:
      port: 5020
      heartbeat: {address: 0, type: u32, word_order: low_first}
  read:
    pms.aux_load_kw:
    - address: 2
      device: pms
      offset: -100.0
      not_available: [65535]
    - {address: 3, device: pms}
    pms.gensets.dg1.power_kw:
    - {address: 4, type: f32, word_order: low_first, device: pms}
    pms.gensets.dg1.running:
    - {address: 6, bit: 2, device: pms}
    pms.gensets.dg2.running:
    - address: 7
      device: pms
      values: {'0': 'false', '3': 'true'}
  write:
    gensets.dg1.power_kw:
    - address: 40
      type: s32
      word_order: low_first
      device: pms
      scale: 0.1
      offset: -50.0
      not_available: [2147483647]
    - {address: 42, device: pms}
    gensets.dg1.run:
    - address: 44
      device: pms
      values:
        'true': [1]
        'false': [2]
      on_change: true
    - {address: 0, table: coil, device: pms}
    heartbeat:
    - {address: 50, device: pms}
scenario.yaml:
  format: 1
  legs:
  - duration_s: 600.0
    aux_load_kw: 250.0
    shore: true
    price_per_kwh: 0.12
    renewables: 0.5
    mission:
      weights: {fuel: 1.0, co2: 2.0, cost: 3.0}
      forecast:
        legs:
        - {name: alongside, duration_s: 600.0, aux_load_kw: 250.0, speed_kn: 0.0, shore: true, price_per_kwh: 0.12}
  - duration_s: 900.0
    aux_load_kw: 600.0
    ties: {tie: open}
    mission:
      operation: dp
      forecast:
        legs:
        - {name: out, duration_s: 900.0, aux_load_kw: 600.0, speed_kn: 10.0}
        - {duration_s: 600.0, aux_load_kw: 250.0, shore: true, price_per_kwh: 0.15}
        repeat: true
        at: '2026-05-04T06:00:00Z'
      on_fuel: {dg1: diesel}
    operation: dp
    heavy_consumers: {thruster: 300.0}
  faults:
  - {at_s: 700.0, unit: dg2, silent: true}
  - {at_s: 800.0, unit: dg3, kind: keeps_tripping, after_s: 20.0}
  meter_faults:
  - {at_s: 100.0, duration_s: 60.0, reading: pms.aux_load_kw, kind: late, delay_s: 4.0}
  - {at_s: 300.0, reading: pms.gensets.dg1.power_kw, kind: spiking, value: 3276.7, every_s: 30.0}
  - {at_s: 500.0, reading: bms.batteries.bat.power_kw, kind: scaled, factor: 10.0}
  flow_meter_noise: 0.01
  timetable: true
signal-map.yaml:
  format: 1
  signals:
    pms.aux_load_kw:
    - topic: power/meters
      path: meters.value
      where: {name: fwd}
    - {topic: power/aft}
    pms.gensets.dg1.power_kw:
    - topic: power/meters
      path: meters.value
      where: {name: dg1}
  setpoints:
    gensets.dg1.power_kw: {topic: orders/dg1, path: power.watts, scale: 0.001, offset: 5.0}
    gensets.dg1.run:
      topic: orders/dg1
      path: command
      values: {'true': START, 'false': STOP}
    heartbeat: {topic: orders/alive}

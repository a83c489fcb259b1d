# What this release made of each file, without the defaults.
case.electric.yaml:
  format: 1
  plant:
    format: 1
    gensets:
    - id: dg
      rated_kw: 1500
      sfc:
        load: [0.5, 1]
        g_per_kwh: [215, 200]
  voyage:
    distance_nm: 9.0
    aux_load_kw: [200.0]
    propulsion:
      speed_kn: [12.0]
      power_kw: [900.0]
      bus: main
case.yaml:
  format: 1
  name: limping home
  plant: plant.yaml
  voyage:
    distance_nm: 9.0
    aux_load_kw: [300.0, 350.0]
    period_s: 1800.0
    max_speed_kn: 12.0
    eeoi: {max_g_per_t_nm: 200.0, cargo_t: 800.0}
  damage:
    units: [dg2]
    buses: [aft]
    ties: [tie]
  soc: {bat1: 0.55}
  running: [dg1, me1]
  rest_at_ends: true
plant.curves.yaml:
  format: 1
  gensets:
  - id: curve
    count: null
    rated_kw: 1000.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [215.0, 200.0]
    fuel: diesel
    rated_rpm: 1000.0
    noise_db:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [70.0, 78.0]
      - [74.0, 82.0]
    ir:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [0.1, 0.5]
      - [0.2, 0.6]
  - id: flow
    count: null
    rated_kw: 1000.0
    fuel_flow:
      power_kw: [100.0, 1000.0]
      kg_per_h: [30.0, 200.0]
    fuel: lng
    rated_rpm: 1000.0
    noise_db:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [70.0, 8.0]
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
      - [240.0, 205.0]
      - [270.0, 200.0]
    rated_rpm: 1000.0
    noise_db:
      power_kw: [0.0, 1000.0]
      values:
      - [72.0, 80.0]
  - id: sfc_regions
    count: null
    rated_kw: 1000.0
    sfc_map:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [250.0, -50.0]
    rated_rpm: 1000.0
  - id: flow_table
    count: null
    rated_kw: 1000.0
    fuel_flow_map:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [20.0, 420.0]
      - [30.0, 410.0]
    fuel: methanol
    rated_rpm: 1000.0
  - id: flow_regions
    count: null
    rated_kw: 1000.0
    fuel_flow_map:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [15.0, 185.0]
    rated_rpm: 1000.0
  shafts:
  - {id: shaft}
  engines:
  - id: me1
    count: null
    rated_kw: 1000.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [215.0, 200.0]
    fuel: diesel
    rated_rpm: 1000.0
    noise_db:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [70.0, 78.0]
      - [74.0, 82.0]
    ir:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [0.1, 0.5]
      - [0.2, 0.6]
    shaft: shaft
  - id: me2
    count: null
    rated_kw: 1000.0
    fuel_flow:
      power_kw: [100.0, 1000.0]
      kg_per_h: [30.0, 200.0]
    fuel: lng
    rated_rpm: 1000.0
    noise_db:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [70.0, 8.0]
        - [2.0, 0.0]
    ir:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [0.1, 0.4]
    shaft: shaft
  - id: me3
    count: null
    rated_kw: 1000.0
    sfc_map:
      speed_rpm: [500.0, 1000.0]
      power_kw: [100.0, 1000.0]
      values:
      - [240.0, 205.0]
      - [270.0, 200.0]
    rated_rpm: 1000.0
    noise_db:
      power_kw: [0.0, 1000.0]
      values:
      - [72.0, 80.0]
    shaft: shaft
  - id: me4
    count: null
    rated_kw: 1000.0
    sfc_map:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [250.0, -50.0]
    rated_rpm: 1000.0
    shaft: shaft
  - id: me5
    count: null
    rated_kw: 1000.0
    fuel_flow_map:
      speed_rpm: [500.0, 1000.0]
      power_kw: [0.0, 1000.0]
      values:
      - [20.0, 420.0]
      - [30.0, 410.0]
    fuel: methanol
    rated_rpm: 1000.0
    shaft: shaft
  - id: me6
    count: null
    rated_kw: 1000.0
    fuel_flow_map:
      regions:
      - speed_rpm: [500.0, 1000.0]
        power_kw: [0.0, 1000.0]
        coefficients:
        - [15.0, 185.0]
    rated_rpm: 1000.0
    shaft: shaft
  batteries:
  - {id: bat, count: null, capacity_kwh: 400.0, max_charge_kw: 450.0, max_discharge_kw: 750.0, efficiency: 0.96}
  reserve: none
  vital_fraction: 0.4
plant.yaml:
  format: 1
  name: coaster
  gensets:
  - id: dg1
    count: null
    bus: fwd
    rated_kw: 600.0
    min_kw: 60.0
    sfc:
      load: [0.25, 0.5, 1.0]
      g_per_kwh: [254.0, 217.0, 210.0]
    fuel: lfo
    envelope:
      speed_rpm: [1200.0, 1800.0]
      max_kw: [400.0, 600.0]
    rated_rpm: 1800.0
    noise_db:
      values:
      - [76.0]
    ir:
      values:
      - [0.2]
    cost_per_h: 9.0
    cost_per_krpm_h: 2.0
    start_fuel_kg: 0.5
    start_cost: 3.0
    start_time_s: 20.0
    min_run_s: 240.0
    min_off_s: 90.0
    ramp_kw_per_s: 40.0
    mtbf_h: 4000.0
    failure_exponent: 1.5
    must_run: false
    generator_loss:
    - [0.008, 0.012]
    rectifier_loss:
    - [0.002, 0.01]
    - [0.001, 0.0]
  - id: dg2
    count: null
    bus: aft
    rated_kw: 600.0
    min_kw: 60.0
    sfc:
      load: [0.25, 0.5, 1.0]
      g_per_kwh: [254.0, 217.0, 210.0]
    fuel: lfo
    envelope:
      speed_rpm: [1200.0, 1800.0]
      max_kw: [400.0, 600.0]
    rated_rpm: 1800.0
    noise_db:
      values:
      - [76.0]
    ir:
      values:
      - [0.2]
    cost_per_h: 9.0
    cost_per_krpm_h: 2.0
    start_fuel_kg: 0.5
    start_cost: 3.0
    start_time_s: 20.0
    min_run_s: 240.0
    min_off_s: 90.0
    ramp_kw_per_s: 40.0
    mtbf_h: 4000.0
    failure_exponent: 1.5
    must_run: false
    generator_loss:
    - [0.008, 0.012]
    rectifier_loss:
    - [0.002, 0.01]
    - [0.001, 0.0]
  shafts:
  - id: shaft
    propeller:
      speed_kn: [8.0, 14.0]
      speed_rpm: [100.0, 175.0]
      power_kw: [280.0, 1500.0]
  engines:
  - id: me1
    count: null
    rated_kw: 1800.0
    min_kw: 100.0
    fuel_flow:
      power_kw: [100.0, 900.0, 1800.0]
      kg_per_h: [32.0, 178.0, 350.0]
    fuel: hfo
    envelope:
      speed_rpm: [300.0, 750.0]
      max_kw: [500.0, 1800.0]
    rated_rpm: 750.0
    cost_per_h: 15.0
    cost_per_krpm_h: 4.0
    start_fuel_kg: 2.0
    start_cost: 6.0
    start_time_s: 25.0
    min_run_s: 400.0
    min_off_s: 120.0
    ramp_kw_per_s: 60.0
    mtbf_h: 7000.0
    failure_exponent: 2.5
    must_run: true
    shaft: shaft
    gear_ratio: 4.2
    gearbox_loss:
    - [0.002, 0.015]
  machines:
  - id: em1
    count: null
    bus: aft
    shaft: shaft
    rated_kw: 400.0
    max_generating_kw: 300.0
    envelope:
      speed_rpm: [20.0, 175.0]
      max_kw: [100.0, 400.0]
    rated_rpm: 170.0
    motoring_loss:
    - [0.003, 0.03]
    generating_loss:
    - [0.004, 0.035]
  batteries:
  - id: bat1
    count: null
    bus: fwd
    capacity_kwh: 250.0
    max_charge_kw: 300.0
    max_discharge_kw: 400.0
    resistance: {r_nom: 0.015, p_nom_kw: 250.0}
    charging_loss:
    - [0.0002, 0.01]
    discharging_loss:
    - [0.0003, 0.012]
    soc_min: 0.15
    soc_max: 0.95
    soc_initial: 0.6
    wear:
      replacement_cost: 110000.0
      cycles_to_failure: [0.0, 6000.0]
      rate_factor: 0.1
    cost_per_h: 0.5
    standing_cost_per_h: 0.25
    cost_per_mw2_h: 1.0
    mtbf_h: 9000.0
    taper_s: 5.0
    charge_weight: [3.5, 1.5]
    discharge_weight: [1.25, 1.25]
  shore:
  - {id: quay1, count: null, bus: fwd, max_kw: 300.0, price_per_kwh: 0.1, co2_kg_per_kwh: 0.2}
  buses:
  - {id: fwd}
  - {id: aft}
  ties:
  - id: tie
    buses: [fwd, aft]
    closed: true
  zones:
  - id: bow
    buses: [fwd, aft]
    load_kw: {vital: 90.0, mission: 40.0, semi_vital: 30.0, non_vital: 50.0}
    min_dwell_s: 45.0
  - id: stern
    buses: [aft, fwd]
    load_kw: {vital: 110.0, non_vital: 80.0}
  load_weights: {vital: 30.0, mission: 21.0, semi_vital: 11.0, non_vital: 4.0, steerage: 6.0, propulsion: 2.0}
  reserve: largest_source
  reserve_for_bus_fault: false
  min_running_sets: 1
  overload_risk: 0.02
  min_margin_kw: 40.0
  vital_endurance_s: 1800.0
  equivalence: {charge_g_per_kwh: 201.0, discharge_g_per_kwh: 207.0, adaptive: true}
  fuel_price_per_kg: 0.85
  displacement_t: 900.0
  modes:
    careful: {fuel: 5.0, noise: 1.0, ir: 2.0, lcc: 3.0, qos: 4.0}
scenario.electric.yaml:
  format: 1
  legs:
  - duration_s: 600.0
    aux_load_kw: 700.0
    mission:
      silent_leg: {at: '2026-05-04T06:30:00Z'}
      soc_target: {in_s: 1500.0, soc: 0.75}
      shore_arrival: {at: '2026-05-04T09:00:00+02:00'}
      voyage:
        at: '2026-05-04T07:00:00Z'
        distance_nm: 9.0
        aux_load_kw: [200.0]
        propulsion:
          speed_kn: [12.0]
          power_kw: [900.0]
          bus: main
scenario.yaml:
  format: 1
  name: coasting
  legs:
  - name: alongside
    duration_s: 60.0
    aux_load_kw: 250.0
    ramp_s: 10.0
    shore: true
    mission: {mode: careful}
  - name: under way
    duration_s: 900.0
    aux_load_kw: 400.0
    speed_kn: 10.0
    waves: 0.04
    pulse: {power_kw: 80.0, on_s: 8.0, off_s: 22.0, zone: bow}
    mission:
      weights: {fuel: 6.0, noise: 1.0, ir: 0.5, lcc: 2.0, qos: 0.25}
      limits:
        max_noise_db: 95.0
        max_ir: 3.0
        min_soc: 0.25
        barred: [quay1]
        cross_feed: false
      silent_leg: {in_s: 2400.0}
      soc_target: {at: '2026-05-04T07:00:00Z', soc: 0.8}
      shore_arrival: {in_s: 7200.0}
      voyage:
        in_s: 7200.0
        distance_nm: 20.0
        aux_load_kw: [400.0, 350.0]
        period_s: 3600.0
        max_speed_kn: 13.0
        eeoi: {max_g_per_t_nm: 200.0, cargo_t: 800.0}
      time: '2026-05-04T06:00:00Z'
  - name: in and out
    legs:
    - {duration_s: 30.0, aux_load_kw: 300.0, speed_kn: -3.0}
    repeat: 2
  faults:
  - {at_s: 200.0, unit: dg1, kind: derate, fraction: 0.7, duration_s: 60.0}
  - {at_s: 300.0, unit: dg2, kind: stuck, fraction: 0.4, duration_s: 30.0}
  - {at_s: 400.0, unit: dg2, kind: fail_to_start, duration_s: 100.0}
  - {at_s: 500.0, tie: tie, kind: trip, duration_s: 60.0}
  - {at_s: 700.0, bus: aft}
  load_noise: 0.02
  sensor_noise: 0.005
  mismatch: 0.03
  seed: 7
signal-map.yaml:
  format: 1
  heartbeat: gateway/alive
  heartbeat_max_age_s: 12.0
  signals:
    pms.aux_load_kw:
    - {topic: power/fwd}
    - topic: power/aft
      path: data.0.value
      scale: 0.001
      offset: 2.5
      values: {idle: 0.0}
      max_age_s: 30.0
      on_change: true
      heartbeat: aft/alive
    pms.gensets.dg1.power_kw:
    - {topic: power/dg1}
    pms.gensets.dg2.power_kw:
    - topic: power/aft
      path: data.0.value
      scale: 0.001
      offset: 2.5
      values: {idle: 0.0}
      max_age_s: 30.0
      on_change: true
      heartbeat: aft/alive
    pms.gensets.dg2.available:
    - topic: state/dg2
      values: {ready: true, blocked: false}
    mission.mode:
    - topic: bridge/mode
      values: {'1': fuel, '2': careful}
study-concepts.yaml:
  format: 1
  name: which sets
  plant: plant.yaml
  seed: 3
  total_kw: 1800.0
  tolerance: 0.1
  units: [2, 4]
  segments:
  - {name: transit, duration_h: 900.0, vital_kw: 200.0, non_vital_kw: 150.0, propulsion_kw: 300.0, power_factor: 0.97,
    leading: true}
  vital_propulsion_kw: 100.0
  distribution:
    currents: [dc, ac]
    bus_shares: [2.0, 1.0]
    distribution_loss: 0.02
    conversion_loss: 0.03
    min_lagging_power_factor: 0.6
    min_leading_power_factor: 0.9
    copper_loss: 0.01
  weibull_shape: 1.8
  repairs: {mean_h: 36.0, sigma: 0.5}
  samples: 50
study-reserve.yaml:
  format: 1
  name: how much margin
  plant: ferry
  seed: 4
  load:
    step_s: 1800.0
    mean_kw: 700.0
    cycles:
    - {period_h: 24.0, amplitude_kw: 120.0, phase_rad: 0.5}
    coefficients: [0.4, 0.2]
    noise_kw: 40.0
  correlation: 0.8
  years: 20
  failures_per_year: 4.0
  price_per_kwh: 0.12
  margins_kw: [80.0, 120.0]
  margin_shares: [0.2]
  sizing:
    price_per_kw: 450.0
    repair_price_per_kw: 25.0
    shed_price_per_kwh: 6.0
    shed_steps: 3
    repairs: {mean_h: 36.0, sigma: 0.5}
    search: {generations: 3, population: 20}
study-survivability.yaml:
  format: 1
  name: which weights
  plant: plant.yaml
  seed: 5
  load_kw: {vital: 400.0, mission: 300.0, semi_vital: 200.0, non_vital: 350.0}
  propulsion_kw: 150.0
  generator_weight: 0.4
  duration_s: 600.0
  events: 200
  missions:
    probability: 0.6
    duration_s: [100.0, 400.0]
    power: [0.4, 0.9]
  damage:
    probability: 0.7
    recovery_s: [50.0, 200.0]
    generation_lost: [0.1, 0.9]
    mission_lost: [0.2, 0.8]
    recovered: [0.3, 0.7]
  search: {generations: 3, population: 30, weights: linear, events: 20}

plant.slip.yaml:
  format: 1
  gensets:
  - id: dg
    count: null
    rated_kw: 500.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [215.0, 205.0]
  shafts:
  - {id: shaft}
  engines:
  - id: me
    count: null
    rated_kw: 1800.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [170.0, 160.0]
    fuel: lng
    slip: 0.017
    rated_rpm: 750.0
    shaft: shaft
  fuel_cells:
  - id: cell
    count: null
    rated_kw: 300.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [130.0, 140.0]
    fuel: lng
    slip: 0.001
  conventional_pms: {takes: priorities}
plant.yaml:
  format: 1
  name: coaster
  gensets:
  - id: dg1
    count: null
    bus: fwd
    rated_kw: 900.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [180.0, 170.0]
    fuel: lng
    slip: 0.02
  - id: dg2
    count: null
    bus: aft
    rated_kw: 900.0
    sfc:
      load: [0.5, 1.0]
      g_per_kwh: [180.0, 170.0]
    fuel: lng
    slip: 0.02
  batteries:
  - {id: bat, count: null, bus: fwd, capacity_kwh: 600.0, max_charge_kw: 450.0, max_discharge_kw: 750.0, calendar_life_years: 12.0}
  shore:
  - {id: quay, count: null, bus: fwd, max_kw: 500.0, price_per_kwh: -0.1, demand_price_per_kw: 60.0, parallel_s: 20.0}
  buses:
  - {id: fwd}
  - {id: aft}
  ties:
  - id: tie
    buses: [fwd, aft]
    max_kw: 700.0
    loss:
    - [0.001, 0.01]
  conventional_pms: {start_load: 0.8, start_delay_s: 15.0, stop_load: 0.6, stop_delay_s: 200.0, takes: kw}
  fuel_price_per_kg: 9.0
  currency: NOK
register-map.yaml:
  format: 1
  devices:
    pms:
      port: 5020
      pause_s: 0.001
      heartbeat: {address: 0, byte_order: low_first}
  read:
    pms.aux_load_kw:
    - {address: 1, type: s16, byte_order: low_first, device: pms, scale_from: 2}
    bms.batteries.bat.soc:
    - {address: 3, device: pms, scale: 1.0e-05}
    bms.batteries.bat.power_kw:
    - {address: 4, byte_order: low_first, device: pms, scale_from: 2}
    - {address: 5, device: pms, scale: -0.1}
  write:
    gensets.dg1.power_kw:
    - {address: 40, byte_order: low_first, device: pms, scale_from: 2, deadband: 5.0}
    gensets.dg1.run:
    - {address: 41, bit: 0, device: pms, pulse_s: 0.5, read_back: false}
    gensets.dg2.run:
    - {address: 42, bit: 0, device: pms, pulse_s: 0.5, read_back: false}
    gensets.dg2.power_kw:
    - {address: 43, byte_order: low_first, device: pms, scale_from: 2, deadband: 5.0}
    - address: 44
      device: pms
      constant: [165]
    batteries.bat.power_kw:
    - {address: 45, device: pms, part: positive}
    - {address: 46, device: pms, part: negative}
    shore.quay.power_kw:
    - {address: 47, device: pms, part: positive}
    heartbeat:
    - {address: 50, device: pms}
scenario.yaml:
  format: 1
  legs:
  - duration_s: 600.0
    aux_load_kw: 250.0
    shore: true
    price_per_kwh: -0.2
    mission:
      forecast:
        legs:
        - {duration_s: 1200.0, aux_load_kw: 250.0, shore: true, price_per_kwh: -0.2}
        - {duration_s: 2400.0, aux_load_kw: 700.0}
        repeat: true
        at: '2026-03-28T05:00:00Z'
        time_zone: Europe/Oslo
study-concepts.yaml:
  format: 1
  plant: plant.yaml
  total_kw: 1800.0
  units: [2, 3]
  log_segments: 6
  log_power_factor: 0.85
study-retrofit.yaml:
  format: 1
  name: which battery
  plant:
    format: 1
    fuel_price_per_kg: 0.9
    gensets:
    - id: dg
      count: 2
      rated_kw: 500
      sfc:
        load: [0.5, 1.0]
        g_per_kwh: [215, 205]
  seed: 2
  profile: [may.csv, june.csv]
  days_per_year: 300.0
  capacity_kwh: [100.0, 200.0]
  power_kw: [250.0]
  shore_kw: [0.0, 400.0]
  prices: {per_kwh: 550.0, per_kw: 140.0, per_shore_kw: 210.0, installation: 60000.0}
  years: 12
  discount_rate: 0.06
  battery: {efficiency: 0.95, soc_min: 0.15, soc_max: 0.85, full_cycles: 7000.0, calendar_life_years: 14.0, bus: main}
  charger: {price_per_kwh: 0.13, demand_price_per_kw: 9.0, co2_kg_per_kwh: 0.05}
  mode: fuel

# The keys that 4df57d6 added to a plant file, but for those of fuel cells. The other files are for it. Notional.
format: 1
name: supplier
ship: {type: other, deadweight_t: 4200, gross_tonnage: 5100, ets_gwp: [28, 265], fueleu_gwp: [25, 298]}
battery_reserve_s: 900
carbon_price_per_kg: 0.08
fuels:
  diesel: {price_per_kg: 0.8}
  lng:
    price_per_kg: 0.7
    mj_per_kg: 49
    co2_kg_per_kg: 2.75
    ch4_kg_per_kg: 0.001
    n2o_kg_per_kg: 0.0001
    slip: 0.03
    well_to_tank_g_per_mj: 18.5
modes:
  green: {fuel: 1, co2: 3, cost: 2}
operations:
  dp:
    reserve: worst_failure
    vital_fraction: 0.8
    min_running_sets: 2
    min_margin_kw: 150
    battery_reserve_s: 1200
    keep_running: [dg1]
    barred: [quay]
buses: [fwd, aft]
ties:
  - {id: tie, buses: [fwd, aft]}
heavy_consumers:
  - {id: thruster, rated_kw: 400, bus: fwd}
gensets:
  - id: dg
    count: 3
    bus: [fwd, aft, aft]
    rated_kw: 900
    sfc: {load: [0.5, 1.0], g_per_kwh: [180, 170]}
    fuel: lng
    pilot_fuel: diesel
    pilot_share: 0.02
    cooldown_s: 120
    load_step: 0.4
    step_recovery_s: 8
    low_load: {below: 0.25, max_h: 6, clear_load: 0.6, clear_s: 1500}
    max_continuous_load: 0.9
    standby_only: false
shafts:
  - id: shaft
    full_ahead_s: 90
    propeller: {speed_kn: [8, 14], speed_rpm: [100, 175], power_kw: [280, 1500]}
engines:
  - id: me
    shaft: shaft
    rated_kw: 1800
    rated_rpm: 750
    gear_ratio: 4.2
    sfc: {load: [0.5, 1.0], g_per_kwh: [170, 160]}
    fuel: lng
    pilot_fuel: diesel
    pilot_share: 0.015
    cooldown_s: 180
    low_load: {below: 0.2, max_h: 8, clear_load: 0.55, clear_s: 1200}
    max_continuous_load: 0.85
    standby_only: false
batteries:
  - {id: bat, bus: fwd, capacity_kwh: 600, max_charge_kw: 450, max_discharge_kw: 750}
renewables:
  - {id: solar, count: 2, bus: aft, rated_kw: 30}
shore:
  - {id: quay, bus: fwd, max_kw: 300, price_per_kwh: 0.1}

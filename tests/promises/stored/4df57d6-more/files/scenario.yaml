format: 1
flow_meter_noise: 0.01
timetable: true
legs:
  - duration_s: 600
    aux_load_kw: 250
    shore: true
    price_per_kwh: 0.12
    renewables: 0.5
    mission:
      weights: {fuel: 1, co2: 2, cost: 3}
      forecast:
        - {name: alongside, duration_s: 600, aux_load_kw: 250, speed_kn: 0, shore: true, price_per_kwh: 0.12}
  - duration_s: 900
    aux_load_kw: 600
    operation: dp
    ties: {tie: open}
    heavy_consumers: {thruster: 300}
    mission:
      operation: dp
      on_fuel: {dg1: diesel}
      forecast:
        at: "2026-05-04T06:00:00Z"
        repeat: true
        legs:
          - {name: out, duration_s: 900, aux_load_kw: 600, speed_kn: 10}
          - {duration_s: 600, aux_load_kw: 250, shore: true, price_per_kwh: 0.15}
faults:
  - {at_s: 700, unit: dg2, silent: true}
  - {at_s: 800, unit: dg3, kind: keeps_tripping, after_s: 20}
meter_faults:
  - {at_s: 100, duration_s: 60, reading: pms.aux_load_kw, kind: late, delay_s: 4}
  - {at_s: 300, reading: pms.gensets.dg1.power_kw, kind: spiking, value: 3276.7, every_s: 30}
  - {at_s: 500, reading: bms.batteries.bat.power_kw, kind: scaled, factor: 10}

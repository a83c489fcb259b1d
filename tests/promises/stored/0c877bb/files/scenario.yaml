format: 1
name: coasting
load_noise: 0.02
sensor_noise: 0.005
mismatch: 0.03
seed: 7
legs:
  - {name: alongside, duration_s: 60, aux_load_kw: 250, ramp_s: 10, shore: true, mission: {mode: careful}}
  - name: under way
    duration_s: 900
    aux_load_kw: 400
    speed_kn: 10
    waves: 0.04
    pulse: {power_kw: 80, on_s: 8, off_s: 22, zone: bow}
    mission:
      weights: {fuel: 6, noise: 1, ir: 0.5, lcc: 2, qos: 0.25}
      limits: {max_noise_db: 95, max_ir: 3, min_soc: 0.25, barred: [quay1], cross_feed: false}
      silent_leg: {in_s: 2400}
      soc_target: {at: "2026-05-04T07:00:00Z", soc: 0.8}
      shore_arrival: {in_s: 7200}
      voyage:
        in_s: 7200
        distance_nm: 20
        aux_load_kw: [400, 350]
        period_s: 3600
        max_speed_kn: 13
        eeoi: {max_g_per_t_nm: 200, cargo_t: 800}
      time: "2026-05-04T06:00:00Z"
  - name: in and out
    repeat: 2
    legs:
      - {duration_s: 30, aux_load_kw: 300, speed_kn: -3}
faults:
  - {at_s: 200, unit: dg1, kind: derate, fraction: 0.7, duration_s: 60}
  - {at_s: 300, unit: dg2, kind: stuck, fraction: 0.4, duration_s: 30}
  - {at_s: 400, unit: dg2, kind: fail_to_start, duration_s: 100}
  - {at_s: 500, tie: tie, kind: trip, duration_s: 60}
  - {at_s: 700, bus: aft}

# The tug goes out, waits, pulls four times, and comes home. Notional.
format: 1
name: tug-job
load_noise: 0.03
legs:
  - {name: quay, duration_s: 1200, aux_load_kw: 40}
  - {name: out, duration_s: 900, aux_load_kw: 60, speed_kn: 8}
  - {name: wait, operation: assist, duration_s: 1200, aux_load_kw: 60, speed_kn: 3}
  - repeat: 4
    legs:
      - {name: pull, duration_s: 90, aux_load_kw: 120, speed_kn: 13}
      - {name: slack, duration_s: 420, aux_load_kw: 70, speed_kn: 3}
  - {name: home, operation: "", duration_s: 1200, aux_load_kw: 60, speed_kn: 5}
  - {name: quay, duration_s: 1800, aux_load_kw: 40}

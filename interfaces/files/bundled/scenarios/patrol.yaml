# Two hours for the frigate: out of harbour, a transit, a silent search, a sprint, and home. Notional.
format: 1
name: patrol
load_noise: 0.02
sensor_noise: 0.005
legs:
  - {name: harbour, duration_s: 420, speed_kn: 0, aux_load_kw: 900, mission: {mode: fuel}}
  - {name: leaving harbour, duration_s: 480, speed_kn: 7, aux_load_kw: 1300, waves: 0.02}
  - name: transit
    duration_s: 1800
    speed_kn: 14
    aux_load_kw: 1650
    waves: 0.06
    mission: {mode: fuel, silent_leg: {in_s: 1800}}
  - {name: silent search, duration_s: 1200, speed_kn: 8, aux_load_kw: 1500, waves: 0.06, mission: {mode: noise}}
  - {name: sprint, duration_s: 1200, speed_kn: 24, aux_load_kw: 1900, waves: 0.06, mission: {mode: fuel}}
  - {name: shadowing, duration_s: 1050, speed_kn: 14, aux_load_kw: 1650, waves: 0.06, mission: {mode: balanced}}
  - {name: return, duration_s: 1050, speed_kn: 14, aux_load_kw: 1650, waves: 0.06, mission: {mode: opex}}

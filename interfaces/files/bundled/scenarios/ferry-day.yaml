# Fourteen hours for the ferry: a round trip each hour, with no shore power. Notional.
format: 1
name: ferry-day
load_noise: 0.03
sensor_noise: 0.005
legs:
  - {name: morning checks, duration_s: 1800, aux_load_kw: 90}
  - name: round trip
    repeat: 13
    legs:
      - {name: loading, duration_s: 600, aux_load_kw: 130}
      - &casting_off {name: casting off, duration_s: 120, aux_load_kw: 950}
      - {name: crossing against the tide, duration_s: 1020, aux_load_kw: 720}
      - &berthing {name: berthing, duration_s: 180, aux_load_kw: 380}
      - {name: loading, duration_s: 540, aux_load_kw: 130}
      - *casting_off
      - {name: crossing with the tide, duration_s: 840, aux_load_kw: 540}
      - *berthing
  - {name: laying up, duration_s: 1800, aux_load_kw: 70}

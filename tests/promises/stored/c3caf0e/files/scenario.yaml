format: 1
legs:
  - duration_s: 600
    aux_load_kw: 250
    shore: true
    price_per_kwh: -0.2
    mission:
      forecast:
        at: "2026-03-28T05:00:00Z"
        time_zone: Europe/Oslo
        repeat: true
        legs:
          - {duration_s: 1200, aux_load_kw: 250, shore: true, price_per_kwh: -0.2}
          - {duration_s: 2400, aux_load_kw: 700}

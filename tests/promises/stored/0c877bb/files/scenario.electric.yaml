# The keys of a mission that scenario.yaml cannot hold. It is for a plant without shafts.
format: 1
legs:
  - duration_s: 600
    aux_load_kw: 700
    mission:
      silent_leg: {at: "2026-05-04T06:30:00Z"}
      soc_target: {in_s: 1500, soc: 0.75}
      shore_arrival: {at: "2026-05-04T09:00:00+02:00"}
      voyage:
        at: "2026-05-04T07:00:00Z"
        distance_nm: 9
        aux_load_kw: [200]
        propulsion: {speed_kn: [12], power_kw: [900], bus: main}

format: 1
heartbeat: gateway/alive
heartbeat_max_age_s: 12
signals:
  pms.aux_load_kw:
    - power/fwd
    - &every_key
      topic: power/aft
      path: data.0.value
      scale: 0.001
      offset: 2.5
      values: {idle: 0}
      max_age_s: 30
      on_change: true
      heartbeat: aft/alive
  pms.gensets.dg1.power_kw: power/dg1
  pms.gensets.dg2.power_kw: *every_key
  pms.gensets.dg2.available: {topic: state/dg2, values: {READY: true, BLOCKED: false}}
  mission.mode: {topic: bridge/mode, values: {1: fuel, 2: careful}}

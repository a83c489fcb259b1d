format: 1
heartbeat: gateway/alive
signals:
  pms.aux_load_kw:  # what the sources give; the gateway counts in W, and charging as positive
    - {topic: power/dg1, scale: 0.001}
    - {topic: power/dg2, scale: 0.001}
    - {topic: power/dg3, scale: 0.001}
    - {topic: battery, path: data.watts, scale: -0.001}
  pms.gensets.dg1.power_kw: {topic: power/dg1, scale: 0.001}
  pms.gensets.dg2.power_kw: {topic: power/dg2, scale: 0.001}
  pms.gensets.dg3.power_kw: {topic: power/dg3, scale: 0.001}
  pms.gensets.dg3.available: {topic: state/dg3, on_change: true, values: {READY: true, BLOCKED: false}}
  bms.batteries.bat.soc: {topic: battery, path: data.soc, scale: 0.01, max_age_s: 30}

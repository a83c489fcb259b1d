format: 1
signals:
  pms.aux_load_kw:
    - {topic: power/meters, path: meters.value, where: {name: fwd}}
    - power/aft
  pms.gensets.dg1.power_kw: {topic: power/meters, path: meters.value, where: {name: dg1}}
setpoints:
  gensets.dg1.power_kw: {topic: orders/dg1, path: power.watts, scale: 0.001, offset: 5}
  gensets.dg1.run: {topic: orders/dg1, path: command, values: {true: START, false: STOP}}
  heartbeat: orders/alive

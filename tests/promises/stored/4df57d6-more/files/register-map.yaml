# The keys that ../../4df57d6 gives only to a single register, or only to one of a list.
format: 1
devices:
  pms: {port: 5020, heartbeat: {address: 0, type: u32, word_order: low_first}}
read:
  pms.aux_load_kw:
    - {device: pms, address: 2, offset: -100, not_available: 0xFFFF}
    - {device: pms, address: 3}
  pms.gensets.dg1.power_kw: {device: pms, address: 4, type: f32, word_order: low_first}
  pms.gensets.dg1.running:
    - {device: pms, address: 6, bit: 2}
  pms.gensets.dg2.running:
    - {device: pms, address: 7, values: {0: false, 3: true}}
write:
  gensets.dg1.power_kw:
    - {device: pms, address: 40, type: s32, word_order: low_first, scale: 0.1, offset: -50, not_available: 0x7FFFFFFF}
    - {device: pms, address: 42}
  gensets.dg1.run:
    - {device: pms, address: 44, values: {true: 1, false: 2}, on_change: true}
    - {device: pms, table: coil, address: 0}
  heartbeat: {device: pms, address: 50}

# The keys that this release added to a register map, on single registers and in lists.
format: 1
devices:
  pms: {port: 5020, pause_s: 0.001, heartbeat: {address: 0, byte_order: low_first}}
read:
  pms.aux_load_kw: {device: pms, address: 1, type: s16, byte_order: low_first, scale_from: 2}
  bms.batteries.bat.soc: {device: pms, address: 3, scale: 0.00001}
  bms.batteries.bat.power_kw:
    - {device: pms, address: 4, byte_order: low_first, scale_from: 2}
    - {device: pms, address: 5, scale: -0.1}
write:
  gensets.dg1.power_kw: {device: pms, address: 40, byte_order: low_first, scale_from: 2, deadband: 5}
  gensets.dg1.run: {device: pms, address: 41, bit: 0, pulse_s: 0.5, read_back: false}
  gensets.dg2.run:
    - {device: pms, address: 42, bit: 0, pulse_s: 0.5, read_back: false}
  gensets.dg2.power_kw:
    - {device: pms, address: 43, byte_order: low_first, scale_from: 2, deadband: 5}
    - {device: pms, address: 44, constant: 0xA5}
  batteries.bat.power_kw:
    - {device: pms, address: 45, part: positive}
    - {device: pms, address: 46, part: negative}
  shore.quay.power_kw: {device: pms, address: 47, part: positive}
  heartbeat: {device: pms, address: 50}

# The tanker leaves its berth, and asks for the bow thruster twice. Notional.
format: 1
name: bow-thruster
load_noise: 0.03
legs:
  - {name: port, operation: port, duration_s: 600, aux_load_kw: 500}
  - {name: off the berth, operation: manoeuvring, duration_s: 420, aux_load_kw: 600, heavy_consumers: {bow-thruster: 900}}
  - {name: basin, duration_s: 480, aux_load_kw: 600, speed_kn: 4}
  - {name: swinging, duration_s: 300, aux_load_kw: 600, speed_kn: 4, heavy_consumers: {bow-thruster: 1000}}
  - {name: pilot, duration_s: 600, aux_load_kw: 750, speed_kn: 8}

# The tanker from port to port. Notional.
format: 1
name: ten-days
load_noise: 0.03
legs:
  - {name: port, operation: port, duration_s: 21600, aux_load_kw: 500}
  - {name: thruster, operation: manoeuvring, duration_s: 1800, aux_load_kw: 600, speed_kn: 4, heavy_consumers: {bow-thruster: 900}}
  - {name: pilot, duration_s: 7200, aux_load_kw: 750, speed_kn: 8}
  - {name: calm, operation: sea, duration_s: 345600, aux_load_kw: 650, speed_kn: 13, waves: 0.02}
  - {name: weather, duration_s: 172800, aux_load_kw: 700, speed_kn: 14, waves: 0.1}
  - {name: slow, duration_s: 259200, aux_load_kw: 650, speed_kn: 11, waves: 0.03}
  - {name: pilot, operation: manoeuvring, duration_s: 7200, aux_load_kw: 750, speed_kn: 8}
  - {name: thruster, duration_s: 1800, aux_load_kw: 600, speed_kn: 4, heavy_consumers: {bow-thruster: 900}}
  - {name: discharge, operation: port, duration_s: 46800, aux_load_kw: 1400}

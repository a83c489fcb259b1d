# Two hours for the zonal ship, bound for a port 32 nm away. It fires a pulsed load, loses a main set, and is
# then cut in two by a pair of bus faults, one of which is repaired. Notional.
format: 1
name: damage
load_noise: 0.02
sensor_noise: 0.005
legs:
  - name: transit
    duration_s: 1200
    speed_kn: 17
    aux_load_kw: 3600
    waves: 0.04
    mission: {mode: fuel, voyage: {distance_nm: 32, in_s: 7200, aux_load_kw: [4000, 3600]}}
  - name: engagement
    duration_s: 1800
    speed_kn: 20
    aux_load_kw: 4200
    waves: 0.04
    pulse: {power_kw: 1500, on_s: 8, off_s: 22, zone: z1}
  - {name: making for port, duration_s: 4200, speed_kn: 16, aux_load_kw: 3600, waves: 0.04}
faults:
  - {at_s: 1800, unit: main1, duration_s: 1800}
  - {at_s: 2100, bus: p1}
  - {at_s: 2400, bus: s4, duration_s: 2400}

# It holds its own plant, which has no shafts.
format: 1
plant:
  format: 1
  gensets:
    - {id: dg, rated_kw: 1500, sfc: {load: [0.5, 1], g_per_kwh: [215, 200]}}
voyage:
  distance_nm: 9
  aux_load_kw: [200]
  propulsion: {speed_kn: [12], power_kw: [900], bus: main}

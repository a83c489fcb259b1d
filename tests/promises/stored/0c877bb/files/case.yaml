format: 1
name: limping home
plant: plant.yaml
voyage:
  distance_nm: 9
  aux_load_kw: [300, 350]
  period_s: 1800
  max_speed_kn: 12
  eeoi: {max_g_per_t_nm: 200, cargo_t: 800}
damage: {units: [dg2], buses: [aft], ties: [tie]}
soc: {bat1: 0.55}
running: [dg1, me1]
rest_at_ends: true

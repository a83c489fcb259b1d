format: 1
name: which weights
plant: plant.yaml
seed: 5
load_kw: {vital: 400, mission: 300, semi_vital: 200, non_vital: 350}
propulsion_kw: 150
generator_weight: 0.4
duration_s: 600
events: 200
missions: {probability: 0.6, duration_s: [100, 400], power: [0.4, 0.9]}
damage:
  probability: 0.7
  recovery_s: [50, 200]
  generation_lost: [0.1, 0.9]
  mission_lost: [0.2, 0.8]
  recovered: [0.3, 0.7]
search: {generations: 3, population: 30, weights: linear, events: 20}

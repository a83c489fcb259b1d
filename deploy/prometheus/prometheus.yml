global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ems
    static_configs:
      - targets: ["ems:9108"]
  - job_name: gateway  # take this out on a ship that has none
    static_configs:
      - targets: ["gateway:9108"]

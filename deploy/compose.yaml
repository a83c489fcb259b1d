# The whole system on one machine, with a simulated frigate that speaks Modbus:
#   ./make-secrets.sh && docker compose up --build
# The console is then at http://127.0.0.1:8080, and Grafana on port 3000. Every published port is on loopback.
name: shipboard-ems-simulated

x-locked-down: &locked-down
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: {driver: local}

x-client: &client
  EMS_PLANT: frigate
  EMS_BROKER: mqtts://broker:8883
  EMS_CA_FILE: /run/secrets/ca.crt

services:
  broker:
    <<: *locked-down
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    volumes: ["./mosquitto:/mosquitto/config:ro", "broker:/mosquitto/data"]
    tmpfs: [/tmp]
    secrets: [ca.crt, broker.crt, broker.key, ems.password, ship.password, mission.password, console.password,
              gateway.password, pms.password, pcs.password, bms.password]
    ports: ["127.0.0.1:8883:8883"]

  ems:
    <<: *locked-down
    build: ..
    image: shipboard-ems
    pull_policy: never
    environment:
      <<: *client
      EMS_USERNAME: ems
      EMS_PASSWORD_FILE: /run/secrets/ems.password
      EMS_METRICS: 0.0.0.0:9108
    volumes: ["state:/var/lib/ems"]
    secrets: [ca.crt, ems.password]
    depends_on: [broker]

  gateway:
    <<: *locked-down
    image: shipboard-ems
    pull_policy: never
    command: [gateway, --register-map, /etc/ems/registers.yaml]
    environment:
      <<: *client
      EMS_USERNAME: gateway
      EMS_PASSWORD_FILE: /run/secrets/gateway.password
      EMS_METRICS: 0.0.0.0:9108
    volumes: ["./frigate-registers.yaml:/etc/ems/registers.yaml:ro"]
    secrets: [ca.crt, gateway.password]
    depends_on: [ems]

  ship:
    <<: *locked-down
    image: shipboard-ems
    pull_policy: never
    command: [ship, --scenario, patrol, --register-map, /etc/ems/registers.yaml, --bind, 0.0.0.0]
    volumes: ["./frigate-registers.yaml:/etc/ems/registers.yaml:ro"]
    healthcheck: {disable: true}
    environment:
      <<: *client
      EMS_USERNAME: ship
      EMS_PASSWORD_FILE: /run/secrets/ship.password
    secrets: [ca.crt, ship.password]
    depends_on: [ems]

  mission:
    <<: *locked-down
    image: shipboard-ems
    pull_policy: never
    command: [mission, --scenario, patrol]
    restart: on-failure
    healthcheck: {disable: true}
    environment:
      <<: *client
      EMS_USERNAME: mission
      EMS_PASSWORD_FILE: /run/secrets/mission.password
    secrets: [ca.crt, mission.password]
    depends_on: [ems]

  console:
    <<: *locked-down
    image: shipboard-ems
    pull_policy: never
    command: [console, --listen, "0.0.0.0:8080"]
    healthcheck: {disable: true}
    environment:
      <<: *client
      EMS_USERNAME: console
      EMS_PASSWORD_FILE: /run/secrets/console.password
      EMS_TOKEN_FILE: /run/secrets/operator.password
    secrets: [ca.crt, console.password, operator.password]
    ports: ["127.0.0.1:8080:8080"]
    depends_on: [ems]

  prometheus:
    <<: *locked-down
    image: prom/prometheus:v2.53.0
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *locked-down
    image: grafana/grafana:11.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana.password
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/operations.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    tmpfs: [/tmp]
    secrets: [grafana.password]
    ports: ["127.0.0.1:3000:3000"]

volumes: {broker: {}, state: {}, prometheus: {}, grafana: {}}

secrets:
  ca.crt: {file: secrets/ca.crt}
  broker.crt: {file: secrets/broker.crt}
  broker.key: {file: secrets/broker.key}
  ems.password: {file: secrets/ems.password}
  gateway.password: {file: secrets/gateway.password}
  ship.password: {file: secrets/ship.password}
  mission.password: {file: secrets/mission.password}
  console.password: {file: secrets/console.password}
  pms.password: {file: secrets/pms.password}
  pcs.password: {file: secrets/pcs.password}
  bms.password: {file: secrets/bms.password}
  operator.password: {file: secrets/operator.password}
  grafana.password: {file: secrets/grafana.password}

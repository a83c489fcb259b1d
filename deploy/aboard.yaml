# The daemon alone, beside a real PMS and the ship's own broker. Put that broker's authority in secrets/ca.crt,
# and the password of its user `ems` in secrets/ems.password. User 10001 must be able to read them: give the
# files mode 644 and the folder 700. Then:
#   PLANT_FILE=./my-ship.yaml BROKER=mqtts://broker.ship:8883 docker compose -f aboard.yaml up -d
# That needs no internet once the image is there. Add --build to make it, or make it ashore and carry it aboard:
#   docker build -t shipboard-ems .. && docker save -o ems.tar shipboard-ems
#   docker load -i ems.tar
# For a PMS that speaks Modbus, put the password of the user `gateway` in secrets/gateway.password, give
# REGISTER_MAP=./registers.yaml too, and add --profile modbus before `up`. EMS_ADVISORY=true commands nothing.
name: shipboard-ems


services:
  ems:
    build: ..
    image: shipboard-ems
    pull_policy: never
    environment:
      EMS_PLANT: /etc/ems/plant.yaml
      EMS_BROKER: ${BROKER:?give the broker's address}
      EMS_CA_FILE: /run/secrets/ca.crt
      EMS_USERNAME: ems
      EMS_PASSWORD_FILE: /run/secrets/ems.password
      EMS_METRICS: 0.0.0.0:9108
      EMS_ADVISORY: ${EMS_ADVISORY:-false}
    volumes:
      - {type: bind, source: "${PLANT_FILE:?give the plant file}", target: /etc/ems/plant.yaml, read_only: true}
      - state:/var/lib/ems
    secrets: [ca.crt, ems.password]
    ports: ["${METRICS_ADDRESS:-127.0.0.1}:9108:9108"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    logging: {driver: local}
    mem_limit: 1g

  gateway:
    profiles: [modbus]
    image: shipboard-ems
    pull_policy: never
    command: [gateway, --register-map, /etc/ems/registers.yaml]
    environment:
      EMS_PLANT: /etc/ems/plant.yaml
      EMS_BROKER: ${BROKER:?give the broker's address}
      EMS_CA_FILE: /run/secrets/ca.crt
      EMS_USERNAME: gateway
      EMS_PASSWORD_FILE: /run/secrets/gateway.password
      EMS_METRICS: 0.0.0.0:9108
      EMS_ADVISORY: ${EMS_ADVISORY:-false}
    volumes:
      - {type: bind, source: "${PLANT_FILE:?give the plant file}", target: /etc/ems/plant.yaml, read_only: true}
      - {type: bind, source: "${REGISTER_MAP:-./registers.yaml}", target: /etc/ems/registers.yaml, read_only: true}
    secrets: [ca.crt, gateway.password]
    # For a device with `server: true`, give it `host: 0.0.0.0`, and publish its port here on the PMS's network alone.
    ports: ["${METRICS_ADDRESS:-127.0.0.1}:9109:9108"]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    logging: {driver: local}
    mem_limit: 500m

volumes: {state: {}}

secrets:
  ca.crt: {file: secrets/ca.crt}
  ems.password: {file: secrets/ems.password}
  gateway.password: {file: secrets/gateway.password}

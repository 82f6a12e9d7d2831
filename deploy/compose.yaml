# The bridge and a Mosquitto that takes two logins and nobody else. See docs/deployment.md.
name: modbus-bridge

services:
  bridge:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    depends_on: [mosquitto]
    environment:
      MODBUS_BRIDGE_MQTT__HOST: mosquitto
      MODBUS_BRIDGE_MQTT__USERNAME: bridge
      MODBUS_BRIDGE_MQTT__PASSWORD: ${BRIDGE_PASSWORD:?set it in deploy/.env}
    volumes:
      # The folder, since a mounted file goes stale when an editor replaces it.
      - ./config:/etc/modbus-bridge:ro
      - state:/var/lib/modbus-bridge
      # Unlike `devices:`, this follows an adapter that is plugged in later. The rules say what may be opened.
      - /dev:/dev
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
      - c 204:* rw # ttyAMA
      - c 4:64 rw # ttyS0
    group_add: ["${DIALOUT_GID:-20}"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    logging: &rotated
      driver: local

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    user: mosquitto
    environment:
      BRIDGE_PASSWORD: ${BRIDGE_PASSWORD:?set it in deploy/.env}
      OPERATOR_PASSWORD: ${OPERATOR_PASSWORD:?set it in deploy/.env}
    command:
      - sh
      - -ec
      - |
        umask 077
        printf 'bridge:%s\noperator:%s\n' "$$BRIDGE_PASSWORD" "$$OPERATOR_PASSWORD" > /mosquitto/data/passwords
        mosquitto_passwd -U /mosquitto/data/passwords
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: *rotated

volumes:
  state:
  mosquitto:

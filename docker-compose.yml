# Put the settings in a file named .env beside this one, a line for each, such as STOPFLOW_TOKEN=...
#   docker compose up
# STOPFLOW_RIG=./rig.toml serves that rig file. Without it, the rig is the simulated one.
# With STOPFLOW_CLUSTER=tcp://scheduler:8786, the analyses run on a Dask cluster:
#   docker compose --profile cluster up --scale worker=4

services:
  stopflow:
    build: .
    image: stopflow:local
    init: true
    restart: unless-stopped
    command:
      - sh
      - -c
      - exec stopflow serve --host 0.0.0.0 --data /data $${STOPFLOW_RIG:+--rig /rig.toml}
    environment:
      STOPFLOW_RIG: ${STOPFLOW_RIG:-}
      STOPFLOW_TOKEN: ${STOPFLOW_TOKEN:?set STOPFLOW_TOKEN; no port is published without a token}
      STOPFLOW_WATCH_TOKEN: ${STOPFLOW_WATCH_TOKEN:-}
      STOPFLOW_CLUSTER: ${STOPFLOW_CLUSTER:-}
      # The names and addresses by which other computers reach this one, parted by blanks.
      STOPFLOW_NAMES: ${STOPFLOW_NAMES:-}
    ports:
      - "${STOPFLOW_ADDRESS:-127.0.0.1}:8000:8000"
    volumes:
      - data:/data
      - type: bind
        source: ${STOPFLOW_RIG:-./examples/rig.toml}
        target: /rig.toml
        read_only: true
    # The rig file reaches NI's gRPC Device Server on this computer by this name.
    extra_hosts: ["host.docker.internal:host-gateway"]
    # On Linux, list the rig file's serial ports here.
    # devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    group_add: [dialout]
    networks: [default, cluster]

  # Dask runs whatever it is sent, so it publishes no port and its network leads nowhere else.
  scheduler: &dask
    profiles: [cluster]
    # The one that the service builds, so that all run the same version.
    image: stopflow:local
    pull_policy: never
    init: true
    restart: unless-stopped
    command: dask scheduler --no-dashboard
    healthcheck:
      disable: true
    networks: [cluster]

  worker:
    <<: *dask
    command: dask worker tcp://scheduler:8786 --nthreads 1 --no-dashboard
    depends_on: [scheduler]

networks:
  cluster:
    internal: true

volumes:
  data:

# The service alone:
#   STOPFLOW_TOKEN=... docker compose up
# With its analyses on a Dask cluster:
#   STOPFLOW_TOKEN=... STOPFLOW_CLUSTER=tcp://scheduler:8786 docker compose --profile cluster up --scale worker=4

services:
  stopflow:
    build: .
    image: stopflow:local
    init: true
    restart: unless-stopped
    environment:
      STOPFLOW_TOKEN: ${STOPFLOW_TOKEN:?set STOPFLOW_TOKEN; no port is published without a token}
      STOPFLOW_WATCH_TOKEN: ${STOPFLOW_WATCH_TOKEN:-}
      STOPFLOW_CLUSTER: ${STOPFLOW_CLUSTER:-}
      # The names and addresses by which other computers reach this one, parted by blanks.
      STOPFLOW_NAMES: ${STOPFLOW_NAMES:-}
    ports:
      - "${STOPFLOW_ADDRESS:-127.0.0.1}:8000:8000"
    volumes:
      - data:/data
    networks: [default, cluster]

  # Dask runs whatever it is sent, so it publishes no port and its network leads nowhere else.
  scheduler: &dask
    profiles: [cluster]
    build: .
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

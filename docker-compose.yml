# Set POSTGRES_PASSWORD and CREDITGATE_ADMIN_KEY in the environment or in .env; neither has a default.
# The password goes into a URL, so keep to letters and digits: `openssl rand -hex 24` makes a good one.
# For a Dask cluster, also set CREDITGATE_DASK_SCHEDULER=tcp://dask-scheduler:8786 and add `--profile dask`.

x-image: &image
  build:
    context: .
    args:
      EXTRAS: postgres,dask
  init: true
  restart: unless-stopped

x-creditgate: &creditgate
  <<: *image
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy

# Dask runs whatever code it is sent. So it publishes no port, and shares a network with the worker alone.
x-dask: &dask
  <<: *image
  profiles: [dask]
  networks: [dask]
  healthcheck:
    disable: true

x-settings: &settings
  CREDITGATE_DATABASE_URL: postgresql://creditgate:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/creditgate
  CREDITGATE_WEBHOOK_HOSTS: ${CREDITGATE_WEBHOOK_HOSTS:-}

services:
  api:
    <<: *creditgate
    command: ["creditgate", "serve", "--host", "0.0.0.0", "--port", "8000", "--no-jobs"]
    environment:
      <<: *settings
      CREDITGATE_ADMIN_KEY: ${CREDITGATE_ADMIN_KEY:?set CREDITGATE_ADMIN_KEY}
      CREDITGATE_REQUIRE_APPROVAL: ${CREDITGATE_REQUIRE_APPROVAL:-}
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *creditgate
    command: ["creditgate", "worker"]
    environment:
      <<: *settings
      CREDITGATE_DASK_SCHEDULER: ${CREDITGATE_DASK_SCHEDULER:-}
    networks: [default, dask]
    healthcheck:
      disable: true

  dask-scheduler:
    <<: *dask
    command: ["dask", "scheduler", "--port", "8786", "--no-dashboard"]

  dask-worker:
    <<: *dask
    command: ["dask", "worker", "tcp://dask-scheduler:8786", "--nthreads", "1", "--no-dashboard"]
    depends_on: [dask-scheduler]
    deploy:
      replicas: 2

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: creditgate
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "creditgate"]
      interval: 3s
      retries: 20
    volumes:
      - postgres:/var/lib/postgresql/data

networks:
  dask:
    internal: true

volumes:
  postgres:

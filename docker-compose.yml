# Set POSTGRES_PASSWORD and CREDITGATE_ADMIN_KEY in the environment or in .env; neither has a default.
# The password goes into a URL, so keep to letters and digits: `openssl rand -hex 24` makes a good one.

x-creditgate: &creditgate
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    postgres:
      condition: service_healthy

x-store: &store
  CREDITGATE_DATABASE_URL: postgresql://creditgate:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/creditgate

services:
  api:
    <<: *creditgate
    command: ["creditgate", "serve", "--host", "0.0.0.0", "--port", "8000", "--no-jobs"]
    environment:
      <<: *store
      CREDITGATE_ADMIN_KEY: ${CREDITGATE_ADMIN_KEY:?set CREDITGATE_ADMIN_KEY}
    ports:
      - "127.0.0.1:8000:8000"

  worker:
    <<: *creditgate
    command: ["creditgate", "worker"]
    environment: *store
    healthcheck:
      disable: true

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

volumes:
  postgres:

# A Prefect server on PostgreSQL, a Dask scheduler with TLS, workers, and `gridrisk ui` to carry out the runs.
#
#   ./make-certificates.sh && mkdir studies
#   export POSTGRES_PASSWORD=... PREFECT_LOGIN=admin:... USER_IDS=$(id -u):$(id -g)
#   docker compose up --build --scale worker=8
#
# The UI is at http://127.0.0.1:4200. In its form, set Cluster to tls://scheduler:8786. ./studies is /studies there.
name: gridrisk

x-image: &image
  image: gridrisk
  build:
    context: ..
    dockerfile: cluster/Dockerfile
  user: ${USER_IDS:-1000:1000}
  init: true
  restart: unless-stopped

x-tls: &tls
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/key.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/cert.pem
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/key.pem

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    volumes:
      - history:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -U, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *image
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres/prefect
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_LOGIN:?choose user:password for the UI}
      PREFECT_SERVER_UI_API_URL: /api
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 5s
      retries: 60

  scheduler:
    <<: *image
    command: [dask, scheduler, --protocol, tls, --no-dashboard]
    environment: *tls
    volumes:
      - ./tls:/tls:ro
    ports:
      - 127.0.0.1:8786:8786

  worker:
    <<: *image
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "1", --memory-limit, "0", --no-dashboard]
    environment: *tls
    volumes:
      - ./tls:/tls:ro
    depends_on: [scheduler]

  runner:
    <<: *image
    command: [gridrisk, ui]
    stop_grace_period: 1m
    environment:
      <<: *tls
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_LOGIN}
    volumes:
      - ./tls:/tls:ro
      - ./studies:/studies
    depends_on:
      prefect:
        condition: service_healthy

volumes:
  history:

# An API, two workers and a durable Redis. No secret has a default: docs/operations.md shows how to make them.
x-broker: &broker
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  # A request in flight may take a minute.
  stop_grace_period: 75s
  networks: [default, store]
  depends_on:
    redis: { condition: service_healthy }
  volumes:
    # Certificates and topics, named in the settings as /config/….
    - ./config:/config:ro
  environment:
    REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env, for example from openssl rand -hex 32}@redis:6379
    BROKER_ADMIN_TOKEN: ${BROKER_ADMIN_TOKEN:?set it in .env, for example from openssl rand -hex 32}
    BROKER_SECRET_KEY: ${BROKER_SECRET_KEY:?set it in .env, from openssl rand -base64 32}
    BROKER_PUBLIC_URL: ${BROKER_PUBLIC_URL:-http://localhost:8080}
    LOG_LEVEL: ${LOG_LEVEL:-}
    BROKER_METRICS_TOKEN: ${BROKER_METRICS_TOKEN:-}
    BROKER_JWT_ISSUER: ${BROKER_JWT_ISSUER:-}
    BROKER_JWT_AUDIENCE: ${BROKER_JWT_AUDIENCE:-}
    BROKER_JWT_JWKS_URL: ${BROKER_JWT_JWKS_URL:-}
    BROKER_JWT_TENANT_CLAIM: ${BROKER_JWT_TENANT_CLAIM:-}
    BROKER_RATE_LIMIT: ${BROKER_RATE_LIMIT:-}
    BROKER_FAILED_LOGIN_LIMIT: ${BROKER_FAILED_LOGIN_LIMIT:-}
    BROKER_MAX_SUBSCRIPTIONS: ${BROKER_MAX_SUBSCRIPTIONS:-}
    BROKER_REQUEST_TIMEOUT: ${BROKER_REQUEST_TIMEOUT:-}
    BROKER_TOPICS_DIR: ${BROKER_TOPICS_DIR:-}
    BROKER_SOURCE_BASES: ${BROKER_SOURCE_BASES:-}
    BROKER_MAIA_STRICT: ${BROKER_MAIA_STRICT:-}
    BROKER_RETRY_SCHEDULE: ${BROKER_RETRY_SCHEDULE:-}
    BROKER_RETRY_WINDOW: ${BROKER_RETRY_WINDOW:-}
    BROKER_EVENT_RETENTION: ${BROKER_EVENT_RETENTION:-}
    BROKER_RESOURCE_RETENTION: ${BROKER_RESOURCE_RETENTION:-}
    BROKER_ALLOW_ENDPOINTS: ${BROKER_ALLOW_ENDPOINTS:-}
    BROKER_ALLOW_HTTP: ${BROKER_ALLOW_HTTP:-}
    BROKER_CA_FILE: ${BROKER_CA_FILE:-}
    BROKER_CLIENT_CERT_FILE: ${BROKER_CLIENT_CERT_FILE:-}
    BROKER_CLIENT_KEY_FILE: ${BROKER_CLIENT_KEY_FILE:-}
    BROKER_TLS_MAX_VERSION: ${BROKER_TLS_MAX_VERSION:-}
    BROKER_PROXY_URL: ${BROKER_PROXY_URL:-}
    BROKER_PROXY_BYPASS: ${BROKER_PROXY_BYPASS:-}
    BROKER_WATCH_URL: ${BROKER_WATCH_URL:-}
    BROKER_WATCH_INTERVAL: ${BROKER_WATCH_INTERVAL:-}
    BROKER_WATCH_OVERLAP: ${BROKER_WATCH_OVERLAP:-}
    BROKER_WATCH_TENANT: ${BROKER_WATCH_TENANT:-}
    BROKER_WATCH_TYPES: ${BROKER_WATCH_TYPES:-}
    BROKER_WATCH_HEADER: ${BROKER_WATCH_HEADER:-}
    BROKER_WATCH_TOKEN_URL: ${BROKER_WATCH_TOKEN_URL:-}
    BROKER_WATCH_CLIENT_ID: ${BROKER_WATCH_CLIENT_ID:-}
    BROKER_WATCH_CLIENT_SECRET: ${BROKER_WATCH_CLIENT_SECRET:-}
    BROKER_WATCH_SCOPE: ${BROKER_WATCH_SCOPE:-}

services:
  api:
    <<: *broker
    command: [serve, --role, api]
    # The API speaks plain http; put a TLS proxy in front of it.
    ports: ['${PUBLISH_API_ON:-127.0.0.1:8080}:8080']

  worker:
    <<: *broker
    command: [serve, --role, worker]
    deploy: { replicas: 2 }

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    command: >-
      redis-server --appendonly yes --appendfsync always --save ""
      --maxmemory ${REDIS_MAXMEMORY:-2gb} --maxmemory-policy noeviction --requirepass ${REDIS_PASSWORD}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 60
    networks: [store]
    volumes: ['redis:/data']

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    # Prometheus reads a token only from a file.
    entrypoint:
      - sh
      - -ec
      - |
        printf %s "$${BROKER_METRICS_TOKEN:?set it in .env}" > /tmp/metrics-token
        exec prometheus --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
    environment:
      BROKER_METRICS_TOKEN: ${BROKER_METRICS_TOKEN:-}
    volumes: ['./deploy/prometheus:/etc/prometheus:ro', 'prometheus:/prometheus']

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    # Without this check, Grafana would start with its well-known password.
    entrypoint: [sh, -ec, ': "$${GF_SECURITY_ADMIN_PASSWORD:?set GRAFANA_PASSWORD in .env}"; exec /run.sh']
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-}
    ports: ['127.0.0.1:3000:3000']
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/maia-broker.json:ro

networks:
  store: { internal: true }

volumes:
  redis:
  prometheus:

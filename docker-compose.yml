# An API, two workers and a durable Redis. No secret has a default: docs/deploying.md shows how to make them.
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
    # Certificates, topics and the files of secrets, named in the settings as /config/….
    - ./config:/config:ro
    - ./deploy/compose/redis-url:/run/redis-url:ro
    # The two places that can be written to. docs/backup.md shows how to use the first.
    - backups:/backups
    # By these a broker notices at its start that Redis has lost data.
    - marks:/app/data/marks
  environment:
    # A file, so that REDIS_URL_FILE can replace it. It names the service below, and holds no password.
    # A REDIS_URL in .env is not passed on: for another Redis, put its URL in a file in ./config, and set this in .env.
    REDIS_URL_FILE: ${REDIS_URL_FILE:-/run/redis-url}
    # Each of these three is required, as a value or as a file. Without it, the containers stop and say so.
    REDIS_PASSWORD: ${REDIS_PASSWORD:-}
    REDIS_PASSWORD_FILE: ${REDIS_PASSWORD_FILE:-}
    BROKER_ADMIN_TOKEN: ${BROKER_ADMIN_TOKEN:-}
    BROKER_ADMIN_TOKEN_FILE: ${BROKER_ADMIN_TOKEN_FILE:-}
    BROKER_SECRET_KEY: ${BROKER_SECRET_KEY:-}
    BROKER_SECRET_KEY_FILE: ${BROKER_SECRET_KEY_FILE:-}
    REDIS_SENTINELS: ${REDIS_SENTINELS:-}
    REDIS_SENTINEL_NAME: ${REDIS_SENTINEL_NAME:-}
    REDIS_SENTINEL_USERNAME: ${REDIS_SENTINEL_USERNAME:-}
    REDIS_SENTINEL_PASSWORD: ${REDIS_SENTINEL_PASSWORD:-}
    REDIS_SENTINEL_PASSWORD_FILE: ${REDIS_SENTINEL_PASSWORD_FILE:-}
    BROKER_REDIS_MIN_REPLICAS: ${BROKER_REDIS_MIN_REPLICAS:-}
    BROKER_PUBLIC_URL: ${BROKER_PUBLIC_URL:-http://localhost:8080}
    LOG_LEVEL: ${LOG_LEVEL:-}
    BROKER_METRICS_TOKEN: ${BROKER_METRICS_TOKEN:-}
    BROKER_METRICS_TOKEN_FILE: ${BROKER_METRICS_TOKEN_FILE:-}
    BROKER_JWT_ISSUER: ${BROKER_JWT_ISSUER:-}
    BROKER_JWT_AUDIENCE: ${BROKER_JWT_AUDIENCE:-}
    BROKER_JWT_JWKS_URL: ${BROKER_JWT_JWKS_URL:-}
    BROKER_JWT_MACHINE_CLIENTS: ${BROKER_JWT_MACHINE_CLIENTS:-}
    BROKER_JWT_TENANT_CLAIM: ${BROKER_JWT_TENANT_CLAIM:-}
    BROKER_RATE_LIMIT: ${BROKER_RATE_LIMIT:-}
    BROKER_FAILED_LOGIN_LIMIT: ${BROKER_FAILED_LOGIN_LIMIT:-}
    BROKER_MAX_SUBSCRIPTIONS: ${BROKER_MAX_SUBSCRIPTIONS:-}
    BROKER_REQUEST_TIMEOUT: ${BROKER_REQUEST_TIMEOUT:-}
    TZ: ${TZ:-UTC}
    BROKER_TOPICS_DIR: ${BROKER_TOPICS_DIR:-}
    BROKER_TOPIC_PACKS: ${BROKER_TOPIC_PACKS:-}
    BROKER_SOURCE_BASES: ${BROKER_SOURCE_BASES:-}
    BROKER_MAIA_STRICT: ${BROKER_MAIA_STRICT:-}
    BROKER_ECHO_HEADERS: ${BROKER_ECHO_HEADERS:-}
    BROKER_RETRY_SCHEDULE: ${BROKER_RETRY_SCHEDULE:-}
    BROKER_RETRY_WINDOW: ${BROKER_RETRY_WINDOW:-}
    BROKER_AUTO_RECOVER: ${BROKER_AUTO_RECOVER:-}
    BROKER_EVENT_RETENTION: ${BROKER_EVENT_RETENTION:-}
    BROKER_RESOURCE_RETENTION: ${BROKER_RESOURCE_RETENTION:-}
    BROKER_STUB_RETENTION: ${BROKER_STUB_RETENTION:-}
    BROKER_ALLOW_ENDPOINTS: ${BROKER_ALLOW_ENDPOINTS:-}
    BROKER_ALLOW_HTTP: ${BROKER_ALLOW_HTTP:-}
    BROKER_CA_FILE: ${BROKER_CA_FILE:-}
    BROKER_CLIENT_CERT_FILE: ${BROKER_CLIENT_CERT_FILE:-}
    BROKER_CLIENT_KEY_FILE: ${BROKER_CLIENT_KEY_FILE:-}
    BROKER_TLS_MAX_VERSION: ${BROKER_TLS_MAX_VERSION:-}
    BROKER_PROXY_URL: ${BROKER_PROXY_URL:-}
    BROKER_PROXY_URL_FILE: ${BROKER_PROXY_URL_FILE:-}
    BROKER_PROXY_BYPASS: ${BROKER_PROXY_BYPASS:-}
    BROKER_WATCH_URL: ${BROKER_WATCH_URL:-}
    BROKER_WATCH_INTERVAL: ${BROKER_WATCH_INTERVAL:-}
    BROKER_WATCH_OVERLAP: ${BROKER_WATCH_OVERLAP:-}
    BROKER_WATCH_TENANT: ${BROKER_WATCH_TENANT:-}
    BROKER_WATCH_TYPES: ${BROKER_WATCH_TYPES:-}
    BROKER_WATCH_HEADER: ${BROKER_WATCH_HEADER:-}
    BROKER_WATCH_HEADER_FILE: ${BROKER_WATCH_HEADER_FILE:-}
    BROKER_WATCH_TOKEN_URL: ${BROKER_WATCH_TOKEN_URL:-}
    BROKER_WATCH_CLIENT_ID: ${BROKER_WATCH_CLIENT_ID:-}
    BROKER_WATCH_CLIENT_SECRET: ${BROKER_WATCH_CLIENT_SECRET:-}
    BROKER_WATCH_CLIENT_SECRET_FILE: ${BROKER_WATCH_CLIENT_SECRET_FILE:-}
    BROKER_WATCH_SCOPE: ${BROKER_WATCH_SCOPE:-}
    BROKER_WATCH_MODE: ${BROKER_WATCH_MODE:-}
    BROKER_WATCH_FILTER: ${BROKER_WATCH_FILTER:-}
    BROKER_WATCH_CLIENT_AUTH: ${BROKER_WATCH_CLIENT_AUTH:-}
    BROKER_WATCH_CLIENT_KEY_FILE: ${BROKER_WATCH_CLIENT_KEY_FILE:-}
    BROKER_WATCH_CLIENT_KEY_ID: ${BROKER_WATCH_CLIENT_KEY_ID:-}
    BROKER_WATCH_ASSERTION_AUDIENCE: ${BROKER_WATCH_ASSERTION_AUDIENCE:-}
    BROKER_RELAY_URL: ${BROKER_RELAY_URL:-}
    BROKER_RELAY_TOPICS: ${BROKER_RELAY_TOPICS:-}
    BROKER_RELAY_TENANT: ${BROKER_RELAY_TENANT:-}
    BROKER_RELAY_HEADER: ${BROKER_RELAY_HEADER:-}
    BROKER_RELAY_HEADER_FILE: ${BROKER_RELAY_HEADER_FILE:-}
    BROKER_RELAY_TOKEN_URL: ${BROKER_RELAY_TOKEN_URL:-}
    BROKER_RELAY_CLIENT_ID: ${BROKER_RELAY_CLIENT_ID:-}
    BROKER_RELAY_CLIENT_SECRET: ${BROKER_RELAY_CLIENT_SECRET:-}
    BROKER_RELAY_CLIENT_SECRET_FILE: ${BROKER_RELAY_CLIENT_SECRET_FILE:-}
    BROKER_RELAY_CLIENT_AUTH: ${BROKER_RELAY_CLIENT_AUTH:-}
    BROKER_RELAY_CLIENT_KEY_FILE: ${BROKER_RELAY_CLIENT_KEY_FILE:-}
    BROKER_RELAY_CLIENT_KEY_ID: ${BROKER_RELAY_CLIENT_KEY_ID:-}
    BROKER_RELAY_ASSERTION_AUDIENCE: ${BROKER_RELAY_ASSERTION_AUDIENCE:-}
    BROKER_RELAY_SCOPE: ${BROKER_RELAY_SCOPE:-}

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
    # Redis's own image with `maia-broker repair-aof`, which runs before every start.
    build: { context: ., target: redis }
    restart: unless-stopped
    entrypoint: [sh, /app/start-redis.sh, /run/secret, docker-entrypoint.sh]
    command: >-
      redis-server --appendonly yes --appendfsync always --save ""
      --maxmemory ${REDIS_MAXMEMORY:-2gb} --maxmemory-policy noeviction
    environment:
      REDIS_PASSWORD: ${REDIS_PASSWORD:-}
    healthcheck:
      test:
        - CMD-SHELL
        - REDISCLI_AUTH=$$(sh /app/redis-password.sh /run/secret) redis-cli ping | grep -q PONG
      interval: 2s
      retries: 60
    networks: [store]
    volumes:
      - redis:/data
      # Of ./config, this service and the next two each see only the file of their own secret.
      - .${REDIS_PASSWORD_FILE:-/deploy/compose/no-secret}:/run/secret:ro

  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    # Prometheus reads a token only from a file.
    entrypoint:
      - sh
      - -ec
      - |
        token=$${BROKER_METRICS_TOKEN:-$$(cat /run/secret)}
        printf %s "$${token:?set BROKER_METRICS_TOKEN or BROKER_METRICS_TOKEN_FILE in .env}" > /tmp/metrics-token
        exec prometheus --config.file=/etc/prometheus/prometheus.yml --storage.tsdb.path=/prometheus
    environment:
      BROKER_METRICS_TOKEN: ${BROKER_METRICS_TOKEN:-}
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
      - .${BROKER_METRICS_TOKEN_FILE:-/deploy/compose/no-secret}:/run/secret:ro

  grafana:
    profiles: [monitoring]
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    # Without this check, Grafana would start with its well-known password.
    entrypoint:
      - sh
      - -ec
      - |
        password=$${GF_SECURITY_ADMIN_PASSWORD:-$$(cat /run/secret)}
        export GF_SECURITY_ADMIN_PASSWORD="$${password:?set GRAFANA_PASSWORD or GRAFANA_PASSWORD_FILE in .env}"
        exec /run.sh
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-}
    ports: ['127.0.0.1:3000:3000']
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboard.json:/etc/grafana/dashboards/maia-broker.json:ro
      - .${GRAFANA_PASSWORD_FILE:-/deploy/compose/no-secret}:/run/secret:ro

networks:
  store: { internal: true }

volumes:
  backups:
  marks:
  redis:
  prometheus:

# The test origin, the proxy, Prometheus and Grafana. From this folder:
#   openssl rand -hex 32 > admin-token
#   docker compose up --build
services:
  origin:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
      target: tools
    command: [origin, --listen, ":9000", --delay, 20ms]
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  proxy:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
      target: proxy
    environment:
      SCION_ORIGIN: http://origin:9000
      SCION_CAPACITY: 256MiB
      SCION_WATCH_SHADOWS: "true"
      SCION_SNAPSHOT: /var/lib/scion-proxy/snapshot
      SCION_DISK_PATH: /var/cache/scion-proxy
      SCION_DISK_CAPACITY: 2GiB
      SCION_ADMIN_LISTEN: ":8081"
      SCION_ADMIN_TOKEN_FILE: /run/secrets/scion-admin-token
    # At least 1.25 times the capacity, plus 64 MiB, plus 64 bytes for each object on disk.
    mem_limit: 448m
    stop_grace_period: 1m
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]
    volumes: ["snapshot:/var/lib/scion-proxy", "disk:/var/cache/scion-proxy"]
    secrets: [scion-admin-token]
    depends_on: [origin]
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    secrets: [scion-admin-token]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/scion-proxy.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ../grafana/provider.yaml:/etc/grafana/provisioning/dashboards/scion-proxy.yaml:ro
      - ../grafana/dashboard.json:/etc/grafana/dashboards/scion-proxy.json:ro
    depends_on: [prometheus]

secrets:
  scion-admin-token:
    file: ./admin-token

volumes:
  snapshot: {}
  disk: {}

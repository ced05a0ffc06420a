# A file as version 1 wrote it. Every later build must read it the same way.
version: 1
listen: ":8443"
origin: http://127.0.0.1:9000
capacity: 2GiB
selector: adaptive
objective: cost:0.5
window: 5000
stale_if_down: 0s
trusted_proxies: [10.0.0.0/8, "::1"]
snapshot: /var/lib/scion/cache.snapshot
origins:
  api:
    url: https://api.example.com
    addresses:
      - 10.0.0.11:443
      - 10.0.0.12:443
    ca: /etc/scion/ca.pem
    timeouts: {response: 10s}
    health: {path: /healthz, interval: 1s}
routes:
  - host: "*.example.com"
    path_prefix: /api
    origin: api
    rules:
      - name: café
        match:
          paths: ["/api/café/*"]
          headers: ["Accept: *json*"]
        force_ttl: 1m
        status_ttl: {404: 30s}
        key: {drop_query: ["utm_*"], sort_query: true}
rules:
  - match: {cookies: ["session*"]}
    bypass: true
limits: {object_size: 64MB}
server: {idle_timeout: 2m}
tls: {cert: /etc/scion/cert.pem, key: /etc/scion/key.pem}
admin: {listen: "localhost:9090", pprof: true}
log: {level: warn, access: stdout}
shutdown: {delay: 5s}

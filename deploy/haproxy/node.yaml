# The settings of each proxy behind haproxy.cfg.
version: 1

# Your site.
origin: http://192.0.2.20:8000

listen: ":8080"
capacity: 1GiB

# The HAProxy machine, and the fields that it sets.
trusted_proxies: [192.0.2.10/32]
trusted_fields: [X-Forwarded-For, X-Forwarded-Proto]

# HAProxy reads /readyz here, which needs no token. Purges and metrics do.
admin:
  listen: ":8081"
  token_file: /run/credentials/scion-proxy.service/admin-token

shutdown:
  # Keeps serving until two checks have failed and HAProxy has moved on.
  delay: 3s

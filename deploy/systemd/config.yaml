# Every setting is in /usr/share/doc/scion-proxy/config.yaml.
# Apply a change with "systemctl reload scion-proxy".
version: 1

# Your site.
origin: http://127.0.0.1:9000

# ":80" serves every interface. With domains, leave this out.
listen: 127.0.0.1:8080

# For ports 80 and 443, with a certificate from Let's Encrypt.
#domains: [example.com]

# Leave the process 1.25 times this, plus 64 MiB.
capacity: 256MiB

# A larger cache that also survives a crash. The service can write only here and to
# /var/lib/scion-proxy; for another place, add it to the unit's ReadWritePaths.
#disk:
#  path: /var/cache/scion-proxy
#  capacity: 10GiB

# Keeps the memory across restarts.
snapshot: /var/lib/scion-proxy/snapshot

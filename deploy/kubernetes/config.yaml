version: 1

# Your site's Service.
origin: http://site:80

listen: ":8080"

# The memory in deployment.yaml must be at least 1.25 times this, plus 64 MiB,
# plus 64 bytes for each object on disk.
capacity: 1GiB

# A larger cache in the volume "disk", whose sizeLimit must be above this. It ends
# with its pod, but outlives a crash: repeat a purge that fell during one.
#disk:
#  path: /var/cache/scion-proxy
#  capacity: 10GiB

admin:
  listen: ":8081"
  token_file: /run/secrets/scion-proxy/token

shutdown:
  # Keeps serving while the cluster takes the pod out of its Service.
  delay: 5s
  timeout: 25s

# Settings for scion-proxy. Run it with: scion-proxy --config config.yaml
# Check it with: scion-proxy check --config config.yaml
#
# Only an origin is required. To use another setting, remove the "#" at the
# start of its line and keep the spaces. Each shows its default, unless its
# comment says "Example".
#
# Sizes are bytes or carry a unit (64KiB, 1GB). Durations are such as 500ms,
# 30s or 1h30m. A relative path starts at this file's folder.
#
# A flag beats a variable, which beats this file. Each setting outside listeners,
# origins, routes and rules has a variable: admin.listen is SCION_ADMIN_LISTEN.
# SIGHUP applies this file to a running proxy, but for those marked "Restart".

# The format of this file.
version: 1

# The site that serves every request no route claims: a URL, or unix:/PATH. Example.
origin: http://127.0.0.1:9000

# Send the origin the client's Host instead of the origin's own name.
#preserve_host: false

# Redirects and cookies that name an origin are changed to name the public site.
# This leaves them as they are, for every origin.
#keep_origin_urls: false

# Where clients connect. ":8080" is every interface, port 0 takes a free one, and
# unix:PATH is a Unix socket. Beside listeners or domains it has no default. Restart.
#listen: 127.0.0.1:8080

# Serve these names on ports 80 and 443, with certificates from the authority
# under acme below, whose terms you accept. Restart. Example.
#domains: [example.com, www.example.com]

# Memory for bodies, headers, keys and bookkeeping. Allow the process
# 1.25 x capacity + 64 MiB.
#capacity: 256MiB

# Larger objects are stored in slices of this size, from 1KiB to 64MiB, so that a
# range fetches only what it lacks. "off" stores every object whole.
#slice_size: 1MiB

# Do not move that memory onto huge pages, which make a large cache faster.
#disable_huge_pages: false

# Save the cache here on a clean shutdown, and load it at start. The folder
# must be writable. Restart. Example.
#snapshot: cache.snapshot

# A second, larger tier in a folder of its own. It survives restarts and crashes.
disk:
#  # The folder, which is created if need be. Restart. Example.
#  path: /var/cache/scion-proxy
#  # The most that its files may take, from 1MiB up. Example.
#  capacity: 50GiB
#  # Bytes written a second; new objects beyond that are not written. Example.
#  write_limit: 20MiB

# --- Choosing the eviction policy ---------------------------------------------

# p90 chooses by the size of objects, linear with a trained model, adaptive by
# measuring several policies on the traffic. fixed pins one.
#selector: p90

# The policy to pin, such as lru, sieve, s3fifo or gdsf. Alone, it means
# "selector: fixed". Example.
#policy: gdsf

# A file from "replayer train", in place of the built-in model. Alone, it means
# "selector: linear". Example.
#model: model.json

# What to save: requests (omr), bytes (bmr), both (balanced, recommended), the
# origin's time (time), or cost:ALPHA, which is ALPHA x omr + (1 - ALPHA) x bmr.
# balanced or time alone means "selector: adaptive".
#objective: omr

# Requests between the selector's choices. A model brings its own default.
#window: 10000

# p90 chooses gdsf when the 90th percentile of size is at least this, and
# otherwise s3fifo.
#threshold: 256KiB

# The least number of windows between two switches.
#min_stay: 1

# Simulate the other policies under any selector, to see what they and more
# memory would achieve.
#watch_shadows: false

# Memory for those simulations, 2MiB or more. The default is the larger of 5% of
# the capacity and this.
#shadow_budget: 24MiB

# --- What is cached, and for how long -----------------------------------------

# The lifetime of a response that states none and has no Last-Modified. With 0s
# such a response is not served from the cache. One with Last-Modified gets a
# guess instead; to hold that to this lifetime, set max_heuristic_ttl alike.
#default_ttl: 0s

# The longest lifetime that is guessed from Last-Modified. 0s never guesses.
#max_heuristic_ttl: 24h

# How long past its lifetime a response may be served while the origin is down,
# where the response allows it. 0s turns this off.
#stale_if_down: 1h

# Let s-maxage forbid stale content even within a window that the response or
# a rule states.
#strict_s_maxage: false

# Count the time since a response's Date as its age. Turn this on if the origin
# is itself a cache that keeps Date and sends no Age.
#age_from_date: false

# Let a client's Cache-Control, such as a browser's reload, reach past the cache.
#honor_request_directives: false

# A response that sets a cookie is not stored (pass), is stored without the
# cookie (strip), or is stored with it and hands it to everyone (store).
#set_cookie: pass

# Store text compressed, and serve it in gzip, Brotli or zstd, or plain, as each
# client prefers.
#compress: false

# Leave expired entries to the eviction policy instead of dropping them first.
#keep_expired: false

# Load balancers whose Forwarded and X-Forwarded-* fields are believed. Anyone
# else's are replaced. Example.
#trusted_proxies: [10.0.0.0/8, "::1"]

# Believe them on these fields only, because they pass others on from their
# clients. Left out, all forwarding fields are believed. Example.
#trusted_fields: [X-Forwarded-For, X-Forwarded-Proto]

# Let their X-Forwarded-Host stand in for the request's own host, and so choose
# the route. Turn it on only if they always overwrite that field.
#use_forwarded_host: false

# Who may purge with PURGE, BAN and PURGEKEYS on the public listeners, as plugins
# do. Anyone else gets 403. Left out, those methods go to the origin. Example.
#purge_from: [127.0.0.1, "::1"]

# Add Via to requests. nginx and other origins stop compressing when they see
# it. Loops are detected without it.
#send_via: false

# --- Headers ------------------------------------------------------------------

# Change the fields that every origin is sent. Example.
#request_headers:
#  # Each replaces the client's.
#  set: {X-Edge: frankfurt}
#  # A secret, from the file that holds it. It is never logged or shown.
#  set_from_file: {X-Origin-Secret: origin.secret}
#  # A secret, from the environment variable that holds it.
#  set_from_env: {Authorization: ORIGIN_AUTHORIZATION}
#  # The origin does not see these, so they do not affect caching either.
#  remove: [Referer]

# Change the fields that clients are sent, also for what is already stored. Example.
#response_headers:
#  # Each replaces the origin's, but Vary and Set-Cookie are added to.
#  set: {Strict-Transport-Security: max-age=31536000}
#  # The cache still acts on these.
#  remove: [Surrogate-Key]

# --- Origins, routes and rules ------------------------------------------------

# Further origins, each under a name of your choice. Example.
#origins:
#  api:
#    # The scheme, the host name, and a prefix for every path if it has one.
#    url: https://api.example.com
#    # Where to connect, if not to the URL's host: HOST:PORT or unix:/PATH. A
#    # name stands for all its addresses. They share the requests.
#    addresses: [10.0.0.11:443, 10.0.0.12:443]
#    # As preserve_host above, for this origin.
#    preserve_host: false
#    # As keep_origin_urls above, for this origin.
#    keep_origin_urls: false
#    # PEM certificates to trust for this origin, in place of the system's.
#    ca: api-ca.pem
#    # A client certificate with its chain, in PEM, if the origin asks for one.
#    cert: api-client.pem
#    # The certificate's private key, without a passphrase.
#    key: api-client.key
#    # Take a body without a length as whole even if the connection closes
#    # without TLS's close_notify. It may then be stored although it was cut.
#    accept_bare_close: false
#    # As limits.origin_connections below, for this origin.
#    connections: 256
#    # Each overrides its namesake under timeouts below.
#    timeouts:
#      # Dialling and the TLS handshake.
#      connect: 2s
#      # The wait for response headers.
#      response: 10s
#      # The longest silence within a body.
#      stall: 30s
#    # Take an address out of use while a GET fails there.
#    health:
#      # What to ask for. Without it there are no checks.
#      path: /healthz
#      # The time between checks. The default is 5s.
#      interval: 5s
#      # How long one may take. The default is 2s.
#      timeout: 2s
#    # As request_headers above, and applied after it.
#    request_headers: {set_from_file: {X-Api-Key: api.key}}
#    # As response_headers above, and applied after it.
#    response_headers: {set: {Access-Control-Allow-Origin: "*"}}

# The first route that matches chooses the origin. Example.
#routes:
#  # A name without a port, or "*.example.com". Left out, any host matches.
#  - host: www.example.com
#    # Matches whole segments: /api takes /api/users but not /apiary.
#    path_prefix: /api
#    # A name from origins.
#    origin: api
#    # Tried before the rules below, and written the same way.
#    rules: [{match: {paths: ["/api/session*"]}, bypass: true}]

# A request bypasses the cache if some common server would read it as one that
# another route or rule matches, such as /Account;x/me for /account/*. This turns
# that off, for origins that take paths, headers and cookies as they are written.
#literal_matching: false

# The first rule that matches applies, and no other. Example.
#rules:
#  # Shown by "scion-proxy check" and in errors.
#  - name: signed-in
#    # Every list given must match, by any one of its members. In a pattern,
#    # * is any run of characters. Left out, every request matches.
#    match:
#      # Patterns for the decoded path, without the query.
#      paths: ["/account/*", "*.php"]
#      # Request methods.
#      methods: [GET, HEAD]
#      # "Name" for any value, or "Name: pattern".
#      headers: ["Accept: *text/html*"]
#      # A pattern for the name, or "name=value" with a pattern for each.
#      cookies: ["session*"]
#    # Send the request to the origin, and store nothing.
#    bypass: true
#  # A rule with every other setting. Use only those you need.
#  - name: catalogue
#    # As above.
#    match: {paths: ["/catalogue/*"]}
#    # As default_ttl above.
#    default_ttl: 5m
#    # Use this lifetime whatever the origin says.
#    force_ttl: 1h
#    # Raise a shorter lifetime to this.
#    min_ttl: 10s
#    # Cut any longer lifetime to this.
#    max_ttl: 24h
#    # Lifetimes by status. They beat force_ttl.
#    status_ttl: {404: 30s, 503: 1s}
#    # Let force_ttl and status_ttl share responses that are marked private or
#    # no-store, or that answer a request with Authorization. Everyone sees them.
#    share_private: false
#    # Serve stale for this long while one request refreshes the entry.
#    stale_while_revalidate: 30s
#    # Serve stale for this long when the origin fails or answers with an error.
#    stale_if_error: 10m
#    # As stale_if_down above.
#    stale_if_down: 24h
#    # As set_cookie above.
#    set_cookie: strip
#    # As request_headers above, and applied after the origin's.
#    request_headers: {remove: [Cookie]}
#    # As response_headers above, and applied after the origin's.
#    response_headers: {set: {Cache-Control: max-age=300}}
#    # Which requests share an entry. A query parameter that is left out of the
#    # key is not sent to the origin either.
#    key:
#      # Patterns for the parameters to remove.
#      drop_query: ["utm_*", fbclid]
#      # Order the parameters by name.
#      sort_query: true
#      # Do not add a client's removed parameters to redirects within the site.
#      bare_redirects: false
#      # Request headers whose values join the key.
#      headers: [Accept-Language]
#      # Cookies whose values join the key.
#      cookies: [currency]
#  # The other way to trim a query.
#  - name: search
#    # As above.
#    match: {paths: [/search]}
#    # As above.
#    key:
#      # Patterns for the only parameters to keep.
#      keep_query: [q, page]

# --- Limits -------------------------------------------------------------------

# Waits on an origin. None cuts off a transfer that is making progress.
timeouts:
#  # Dialling and the TLS handshake.
#  connect: 5s
#  # The wait for response headers; then the client gets 504.
#  response: 30s
#  # The longest silence within a body.
#  stall: 60s

# What clients and origins can make the proxy hold.
limits:
#  # A longer request target gets 414.
#  url_size: 16KiB
#  # A larger body passes through unstored. By default an object in slices may
#  # have any size, and a whole one bytes_in_flight if that is set, or else the capacity.
#  object_size: 256MiB
#  # Memory for bodies being fetched, and evicted ones still being read. A fill
#  # that fits neither here nor in the cache's free room passes unstored. Of several
#  # origins, each may hold five eighths. The default is capacity / 8 + 16 MiB.
#  bytes_in_flight: 48MiB
#  # Variants (Vary) of one URL. The oldest makes way.
#  variants: 32
#  # A response with more tags passes unstored.
#  tags: 16384
#  # Requests open to one origin. Others wait for the connect timeout, then get 503.
#  # Up to 16,384 tunnels, event streams and slow downloads of slices do not count.
#  origin_connections: 1024

# The public listeners. Restart.
server:
#  # A larger request line and headers get 431.
#  header_size: 64KiB
#  # The time a client has to send them.
#  header_timeout: 10s
#  # Close a connection after this long between requests.
#  idle_timeout: 75s
#  # Close a connection whose upload or download makes no progress for this long.
#  stall_timeout: 60s
#  # Open connections, or fewer if "ulimit -n" is low. Further ones get 503.
#  connections: 16384
#  # HTTP/2 and HTTP/3 requests that may wait at once, for an origin or their client, beyond
#  # one on each connection. Further ones queue. Each gRPC call and event stream is one.
#  waiting_streams: 512
#  # Send every request through net/http, also plain HTTP/1.1 ones and HTTP/2.
#  disable_lane: false

# --- Operation ----------------------------------------------------------------

# TLS and HTTP/2 at the address in listen. The files are read again when they
# change. Turning TLS on or off: Restart.
tls:
#  # The PEM certificate, followed by its intermediates. Example.
#  cert: fullchain.pem
#  # Its PEM private key, without a passphrase. Example.
#  key: privkey.pem

# Further places where clients connect. Restart, but for the certificates. Example.
#listeners:
#  # An address, written as listen is.
#  - listen: ":8443"
#    # Speak TLS and HTTP/2.
#    tls:
#      # A client gets the one for the name that it asks for, or else the first.
#      certificates:
#        # As tls.cert above.
#        - cert: fullchain.pem
#          # As tls.key above.
#          key: privkey.pem
#    # Speak HTTP/3 too, on the same port of UDP.
#    http3: true
#    # Have trusted_proxies begin each connection with a PROXY header.
#    proxy_protocol: true
#  # A plain listener.
#  - listen: ":8000"
#    # Serve nothing but redirects to HTTPS.
#    redirect_to_https: true
#    # The port that they name. The default is the first TLS listener's.
#    https_port: 443
#  # A Unix socket.
#  - listen: unix:/run/scion-proxy/http.sock
#    # Its permissions. The default is 0660.
#    socket_mode: "0666"
#    # The address that its peers count as, such as one in trusted_proxies or purge_from.
#    peer_address: 127.0.0.1

# How the certificates of domains are obtained. Restart.
acme:
#  # The URL of an ACME directory.
#  authority: https://acme-v02.api.letsencrypt.org/directory
#  # PEM certificates to trust there, in place of the system's. Example.
#  ca: authority.pem
#  # Where the authority may write to you. Example.
#  email: admin@example.com
#  # The folder for keys and certificates. The default is acme in systemd's
#  # StateDirectory, or else ~/.local/share/scion-proxy/acme. Example.
#  storage: /var/lib/scion-proxy/acme
#  # Where the domains are served.
#  https_listen: ":443"
#  # Where plain requests are redirected, or off.
#  http_listen: ":80"
#  # How often to look whether a renewal is due.
#  check_interval: 10m

# Metrics, health, status, purge and reload.
admin:
#  # Off loopback it needs a token. Restart.
#  listen: 127.0.0.1:8081
#  # A file that holds the bearer token. SCION_ADMIN_TOKEN can hold it instead. Example.
#  token_file: admin.token
#  # Without a token, only loopback names are answered, and these. Example.
#  hosts: [cache-admin.internal]
#  # Serve Go's profiles under /debug/pprof/, and record the mutex profile.
#  pprof: false

# The proxy's own log goes to standard error.
log:
#  # debug, info, warn or error.
#  level: info
#  # json, text, or auto, which is text on a terminal. Restart.
#  format: auto
#  # One JSON line for each request: off, stderr, stdout, or a file, which a
#  # reload opens again.
#  access: off

# What follows SIGTERM.
shutdown:
#  # Keep accepting for this long while /readyz fails, for load balancers to notice.
#  delay: 0s
#  # Then give the requests under way this long to finish.
#  timeout: 25s

package proxy

import (
	"net/netip"
	"time"

	"go.uber.org/zap"
)

// Config holds every setting of a Proxy. Only an origin is required: a zero
// field takes its default. Fields of type int64 are sizes in bytes. A pointer
// is used where zero is a value of its own.
type Config struct {
	// Origin is the URL that serves every request no route claims.
	Origin string `yaml:"origin"`
	// PreserveHost sends Origin the client's Host instead of its own name.
	PreserveHost bool `yaml:"preserve_host"`
	// KeepOriginURLs leaves Location, Content-Location, Refresh and Set-Cookie
	// as every origin wrote them, instead of making them name the public site.
	KeepOriginURLs bool `yaml:"keep_origin_urls"`
	// Origins are the named origins that routes refer to.
	Origins map[string]Origin `yaml:"origins"`
	// Routes are tried in order; the first that matches wins.
	Routes []Route `yaml:"routes"`
	// Rules are tried in order, after the route's own; the first that matches wins.
	Rules []Rule `yaml:"rules"`
	// LiteralMatching trusts origins to read paths, headers and cookies as they
	// are written. Without it, a request bypasses the cache if some common
	// server would read it as one that another route or rule matches.
	LiteralMatching bool `yaml:"literal_matching"`
	// RequestHeaders and ResponseHeaders change fields for every origin.
	RequestHeaders  RequestHeaders  `yaml:"request_headers"`
	ResponseHeaders ResponseHeaders `yaml:"response_headers"`

	// Capacity bounds bodies, headers, keys and bookkeeping together. Default 256 MiB.
	Capacity int64 `yaml:"capacity"`
	// SliceSize is the size of the slices in which larger objects are stored, from
	// 1 KiB to 64 MiB, or SlicesOff. Default 1 MiB. A cache that could not hold
	// four slices stores every object whole.
	SliceSize int64 `yaml:"slice_size"`
	// Disk is a second, larger tier that survives restarts and crashes.
	Disk Disk `yaml:"disk"`
	// Selector is "p90", "linear", "adaptive" or "fixed". The default is
	// "fixed" with a Policy, "linear" with a Model, "adaptive" with the
	// Objective "balanced" or "time", and otherwise "p90".
	Selector string `yaml:"selector"`
	// Policy is the expert that the "fixed" selector pins.
	Policy string `yaml:"policy"`
	// Model is the path of a file written by "replayer train".
	Model string `yaml:"model"`
	// Objective is "omr" (the default), "bmr", "cost:ALPHA", "balanced" or "time".
	Objective string `yaml:"objective"`
	// Window is the number of requests in a fingerprint. The default is the
	// model's, or 10,000.
	Window int `yaml:"window"`
	// Threshold is the p90 size from which "p90" chooses GDSF. Default 256 KiB.
	Threshold int64 `yaml:"threshold"`
	// MinStay is the least number of windows between switches. Default 1.
	MinStay int `yaml:"min_stay"`
	// ShadowBudget bounds the memory of shadows and histories. The default is
	// 5% of the capacity, and at least 24 MiB.
	ShadowBudget int64 `yaml:"shadow_budget"`
	// WatchShadows runs the shadows under any selector, for their figures only.
	WatchShadows bool `yaml:"watch_shadows"`

	// DefaultTTL is the lifetime of a response that states none and has no
	// Last-Modified. By default such a response is not served from the cache.
	DefaultTTL time.Duration `yaml:"default_ttl"`
	// MaxHeuristicTTL caps a lifetime guessed from Last-Modified. Default 24h.
	MaxHeuristicTTL *time.Duration `yaml:"max_heuristic_ttl"`
	// StaleIfDown is how long past its lifetime a response may be served while
	// the origin is unreachable, where the response allows it. Default 1h.
	StaleIfDown *time.Duration `yaml:"stale_if_down"`
	// StrictSMaxAge lets s-maxage forbid stale content even within a window
	// that the response or a rule states.
	StrictSMaxAge bool `yaml:"strict_s_maxage"`
	// AgeFromDate counts the time since a response's Date as its age, for an
	// origin that is itself a cache and sends no Age.
	AgeFromDate bool `yaml:"age_from_date"`
	// HonorRequestDirectives lets a client's Cache-Control reach past the cache.
	HonorRequestDirectives bool `yaml:"honor_request_directives"`
	// SetCookie says what happens to a response that sets a cookie: "pass"
	// (the default) does not store it, "strip" stores it without the field,
	// and "store" replays the field to everyone.
	SetCookie string `yaml:"set_cookie"`
	// Compress stores text compressed, and serves it in gzip, Brotli or zstd, or
	// plain, as each client prefers.
	Compress bool `yaml:"compress"`
	// KeepExpired leaves unusable entries to the eviction policy instead of
	// reclaiming their memory first.
	KeepExpired bool `yaml:"keep_expired"`
	// TrustedProxies are the peers whose forwarding fields are believed.
	TrustedProxies []netip.Prefix `yaml:"trusted_proxies"`
	// TrustedFields narrows the forwarding fields that are believed. Empty means all.
	TrustedFields []string `yaml:"trusted_fields"`
	// UseForwardedHost lets a trusted proxy's X-Forwarded-Host stand in for the
	// request's own host: in routes, keys, purges and under PreserveHost.
	UseForwardedHost bool `yaml:"use_forwarded_host"`
	// PurgeFrom are the visitors whose PURGE, BAN and PURGEKEYS requests purge the
	// cache. Anyone else's get 403. If it is empty, they are passed to the origin.
	PurgeFrom []netip.Prefix `yaml:"purge_from"`
	// SendVia adds Via to requests. It is off because nginx and other origins
	// stop compressing when they see one; CDN-Loop is sent in any case.
	SendVia bool `yaml:"send_via"`

	// Limits bound what clients and origins can make the proxy hold.
	Limits Limits `yaml:"limits"`
	// Timeouts apply to every origin that does not set its own.
	Timeouts Timeouts `yaml:"timeouts"`

	// Logger receives switches and faults. Nil discards them. Reload keeps the first.
	Logger *zap.Logger `yaml:"-"`
	// AccessLog receives one entry for each request. Nil turns it off.
	AccessLog *zap.Logger `yaml:"-"`
	// OnInvalidate is told what a request, such as a POST, has removed from the
	// cache, before its client is answered, so that another cache can do the
	// same. It is not told of calls to Purge. It may be nil. Reload keeps the first.
	OnInvalidate func(Purge) `yaml:"-"`
	// Now is the clock for ages and lifetimes; timeouts use the real one.
	// Nil means time.Now. Reload keeps the first.
	Now func() time.Time `yaml:"-"`
}

// SlicesOff is the SliceSize that stores every object whole.
const SlicesOff = -1

// Limits bound what clients and origins can make the proxy hold.
type Limits struct {
	// URLSize is the longest request target; a longer one gets 414. Default 16 KiB.
	URLSize int64 `yaml:"url_size"`
	// ObjectSize is the largest body stored. By default an object in slices may have
	// any size, and a whole one BytesInFlight if that is set, or else the capacity.
	// With a disk, it may always have half of BytesInFlight.
	ObjectSize int64 `yaml:"object_size"`
	// BytesInFlight bounds fills and evicted bodies that are still being read.
	// The default is an eighth of the capacity plus 16 MiB. A body announced as
	// over half of it takes its room in the cache before it arrives instead.
	// Of several origins, each may hold five eighths. Past the limit, a fill
	// may only use room that is free in the cache.
	BytesInFlight int64 `yaml:"bytes_in_flight"`
	// Variants is the most variants of one URL; the oldest makes way. Default 32.
	Variants int `yaml:"variants"`
	// Tags is the most tags on a stored response; one with more passes unstored. Default 16,384.
	Tags int `yaml:"tags"`
	// OriginConnections is the most requests open to one origin. Others wait
	// for the connect timeout and then get 503. Default 1024. Up to 16,384
	// tunnels and event streams do not count.
	OriginConnections int `yaml:"origin_connections"`
}

// Timeouts bound the waits of one exchange. None limits a transfer that is
// making progress.
type Timeouts struct {
	// Connect covers dialling and the TLS handshake. Default 5s.
	Connect time.Duration `yaml:"connect"`
	// Response is the wait for response headers once the request is sent. Default 30s.
	Response time.Duration `yaml:"response"`
	// Stall is the longest silence within a response body. Default 60s.
	Stall time.Duration `yaml:"stall"`
}

// Origin is one site behind the proxy.
type Origin struct {
	// URL gives the scheme, the host name and an optional path prefix. It may
	// also be unix:/path, for plain HTTP over a Unix socket.
	URL string `yaml:"url"`
	// Addresses are what to dial: host:port or unix:/path. The default is the
	// URL's. A name stands for all its addresses.
	Addresses []string `yaml:"addresses"`
	// PreserveHost sends the client's Host instead of the URL's.
	PreserveHost bool `yaml:"preserve_host"`
	// KeepOriginURLs is Config.KeepOriginURLs for this origin alone.
	KeepOriginURLs bool `yaml:"keep_origin_urls"`
	// CA is a PEM file that replaces the system's roots for this origin.
	CA string `yaml:"ca"`
	// Cert and Key are the PEM files of a client certificate for this origin.
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// AcceptBareClose lets a connection that closes without TLS's close_notify
	// end a body that has no length, although the body may have been cut.
	AcceptBareClose bool `yaml:"accept_bare_close"`
	// Connections overrides Limits.OriginConnections.
	Connections int `yaml:"connections"`
	// Timeouts override Config.Timeouts, one by one.
	Timeouts Timeouts `yaml:"timeouts"`
	// Health probes each address, if it has a path.
	Health HealthCheck `yaml:"health"`
	// RequestHeaders and ResponseHeaders add to Config's, and win for a field that both name.
	RequestHeaders  RequestHeaders  `yaml:"request_headers"`
	ResponseHeaders ResponseHeaders `yaml:"response_headers"`
}

// HealthCheck takes an address out of use while a GET of Path fails.
type HealthCheck struct {
	Path string `yaml:"path"`
	// Interval defaults to 5s.
	Interval time.Duration `yaml:"interval"`
	// Timeout defaults to 2s.
	Timeout time.Duration `yaml:"timeout"`
}

// Route sends matching requests to a named origin.
type Route struct {
	// Host is a name without a port, or "*.example.com". Empty matches any.
	Host string `yaml:"host"`
	// PathPrefix matches whole segments: "/api" takes "/api/x" but not "/apix".
	PathPrefix string `yaml:"path_prefix"`
	// Origin is a key of Config.Origins.
	Origin string `yaml:"origin"`
	Rules  []Rule `yaml:"rules"`
}

// Rule changes how matching requests are cached.
type Rule struct {
	// Name appears in errors and explanations.
	Name  string `yaml:"name"`
	Match Match  `yaml:"match"`

	// Bypass sends the request to the origin and stores nothing.
	Bypass bool `yaml:"bypass"`
	// DefaultTTL overrides Config.DefaultTTL.
	DefaultTTL *time.Duration `yaml:"default_ttl"`
	// ForceTTL replaces the lifetime of a response whose status is cacheable by default.
	ForceTTL *time.Duration `yaml:"force_ttl"`
	// MinTTL raises the lifetime of a response whose status is cacheable by default.
	MinTTL time.Duration `yaml:"min_ttl"`
	// MaxTTL caps every lifetime.
	MaxTTL *time.Duration `yaml:"max_ttl"`
	// StatusTTL replaces the lifetime for the listed statuses, and beats ForceTTL.
	StatusTTL map[int]time.Duration `yaml:"status_ttl"`
	// SharePrivate lets ForceTTL and StatusTTL store responses marked private
	// or no-store, and answers to requests with Authorization.
	SharePrivate bool `yaml:"share_private"`
	// StaleWhileRevalidate and StaleIfError replace the response's own windows.
	StaleWhileRevalidate *time.Duration `yaml:"stale_while_revalidate"`
	StaleIfError         *time.Duration `yaml:"stale_if_error"`
	// StaleIfDown overrides Config.StaleIfDown.
	StaleIfDown *time.Duration `yaml:"stale_if_down"`
	// SetCookie overrides Config.SetCookie.
	SetCookie string `yaml:"set_cookie"`
	Key       Key    `yaml:"key"`
	// RequestHeaders and ResponseHeaders add to the origin's, and win for a field that both name.
	RequestHeaders  RequestHeaders  `yaml:"request_headers"`
	ResponseHeaders ResponseHeaders `yaml:"response_headers"`
}

// Match selects requests. Every list that is not empty must match, by any one
// of its members. In a pattern, * stands for any run of characters.
type Match struct {
	// Paths are patterns for the decoded path, such as "/static/*" or "*.css".
	Paths   []string `yaml:"paths"`
	Methods []string `yaml:"methods"`
	// Headers are "Name", which matches any value, or "Name: pattern".
	Headers []string `yaml:"headers"`
	// Cookies are "pattern" for the name, or "pattern=pattern".
	Cookies []string `yaml:"cookies"`
}

// Key changes which requests share an entry. A query parameter that is left
// out of the key is not sent to the origin either.
type Key struct {
	// DropQuery holds patterns for the parameters to remove, such as "utm_*".
	DropQuery []string `yaml:"drop_query"`
	// KeepQuery holds patterns for the only parameters to keep.
	KeepQuery []string `yaml:"keep_query"`
	// SortQuery orders parameters by name.
	SortQuery bool `yaml:"sort_query"`
	// BareRedirects keeps a client's dropped parameters out of redirects within the site.
	BareRedirects bool `yaml:"bare_redirects"`
	// Headers and Cookies name the request fields whose values join the key.
	Headers []string `yaml:"headers"`
	Cookies []string `yaml:"cookies"`
}

// ServerConfig holds the settings of a Server. A zero field takes its default.
type ServerConfig struct {
	// HeaderSize bounds a request's line and headers; more gets 431. Default 64 KiB.
	HeaderSize int64 `yaml:"header_size"`
	// HeaderTimeout is the time to send them. Default 10s.
	HeaderTimeout time.Duration `yaml:"header_timeout"`
	// IdleTimeout closes a connection between requests. Default 75s.
	IdleTimeout time.Duration `yaml:"idle_timeout"`
	// StallTimeout closes a connection whose upload or download makes no
	// progress. Default 60s.
	StallTimeout time.Duration `yaml:"stall_timeout"`
	// Connections is the most open connections; further ones get 503. Default 16,384.
	Connections int `yaml:"connections"`
	// WaitingStreams is how many HTTP/2 and HTTP/3 requests may wait at once, for an origin
	// or for their client, beyond one on each connection. Further ones queue. Default 512.
	WaitingStreams int `yaml:"waiting_streams"`
	// DisableLane sends every request through net/http.
	DisableLane bool `yaml:"disable_lane"`
}

// SettingError is a setting that cannot be used.
type SettingError struct {
	// Path is the setting as config.yaml spells it, such as "routes[1].origin".
	Path string
	Err  error
}

func (e *SettingError) Error() string { return e.Path + ": " + e.Err.Error() }

func (e *SettingError) Unwrap() error { return e.Err }

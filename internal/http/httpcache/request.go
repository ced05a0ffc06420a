package httpcache

import (
	"net/http"
	"time"
)

// Demands are a request's Cache-Control directives (RFC 9111 §5.2.1).
type Demands struct {
	NoStore, OnlyIfCached bool

	noCache                             bool
	maxAge, minFresh, maxStale, ifError seconds
}

// ReadDemands reads a request's directives. Unless all are honoured, it keeps
// only the two that cannot send a stored URL's request to the origin.
func ReadDemands(request Header, honorAll bool) Demands {
	c := parseControl(request.Values("Cache-Control"))
	d := Demands{NoStore: c.noStore, OnlyIfCached: c.onlyIfCached, maxAge: absent, minFresh: absent, maxStale: absent, ifError: absent}
	if honorAll {
		// RFC 9111 lets no-store be answered from the cache, but who sends it wants the origin.
		d.noCache = c.noCache || c.noStore
		d.maxAge, d.minFresh, d.maxStale, d.ifError = c.maxAge, c.minFresh, c.maxStale, c.ifError
	}
	return d
}

// WantsOrigin reports whether no response fetched for another request will do.
func (d *Demands) WantsOrigin() bool { return d.noCache || d.maxAge == 0 }

// Use is what may be done with a stored response for one request.
type Use uint8

const (
	// Revalidate: it is stale, and the origin must be asked first.
	Revalidate Use = iota
	// Declined: it is fresh, but not enough for this client.
	Declined
	// Fresh: serve it.
	Fresh
	// StaleAccepted: serve it, because the client's max-stale allows that.
	StaleAccepted
	// ServeAndRefresh: serve it, and refresh it in the background.
	ServeAndRefresh
)

// Judge decides what to do with a stored response of the given age.
func (d *Demands) Judge(f *Facts, t Terms, age time.Duration) Use {
	fresh := age < t.Lifetime
	tooOld := d.maxAge != absent && age >= d.maxAge.duration() && (!fresh || !f.has(flagImmutable))
	tooShort := d.minFresh != absent && t.Lifetime-age < d.minFresh.duration()
	declined := d.noCache || tooOld || tooShort
	switch {
	case fresh && declined:
		return Declined
	case fresh:
		return Fresh
	case declined:
		return Revalidate
	case d.maxStale != absent && age-t.Lifetime > d.maxStale.duration():
		return Revalidate
	case age < t.Lifetime+t.WhileRevalidate && (d.maxAge == absent || d.maxStale != absent):
		return ServeAndRefresh
	case d.maxStale != absent && !t.MustRevalidate:
		return StaleAccepted
	}
	return Revalidate
}

// ServesOnFault reports whether a stored response may stand in for an origin
// that is down, or that answered with a server fault.
func (d *Demands) ServesOnFault(t Terms, age time.Duration, down bool) bool {
	window := t.IfError
	if down {
		window = t.IfDown
	}
	if d.ifError != absent && !t.MustRevalidate {
		window = max(window, d.ifError.duration())
	} else if d.noCache {
		return false
	}
	return age < t.Lifetime+window
}

// IsSafe reports whether a method leaves the origin's state alone. Unknown
// methods do not (RFC 9110 §9.2.1).
func IsSafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return true
	}
	return false
}

// HasOriginPrecondition reports whether a request has a condition that only
// the origin may evaluate (RFC 9111 §4.3.2).
func HasOriginPrecondition(request Header) bool {
	return len(request.Values("If-Match")) > 0 || len(request.Values("If-Unmodified-Since")) > 0
}

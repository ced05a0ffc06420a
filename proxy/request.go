package proxy

import (
	"net/http"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// request is a client's request as the cache sees it. The lane and net/http
// both fill one in, so that the same code decides for either.
type request struct {
	route.Request
	// fields are as the client sent them.
	fields fields.List
	peer   peer

	settings  *settings
	forwarded forward.Request
	decision  route.Decision
	demands   httpcache.Demands
}

// refusal is an answer that the proxy gives instead of asking the origin.
type refusal struct {
	status int
	reason httpcache.Reason
	text   string
}

var (
	refuseTarget  = &refusal{http.StatusBadRequest, httpcache.BadRequest, "the request's target or host is malformed"}
	refuseClimb   = &refusal{http.StatusBadRequest, httpcache.BadRequest, "the path must not hold .. segments"}
	refuseLongURL = &refusal{http.StatusRequestURITooLong, httpcache.BadRequest, "the URL is too long"}
	refuseHeaders = &refusal{http.StatusRequestHeaderFieldsTooLarge, httpcache.BadRequest, "the headers are too large"}
	refuseConnect = &refusal{http.StatusMethodNotAllowed, httpcache.BadRequest, "this is not a forward proxy"}
	refuseLoop    = &refusal{http.StatusLoopDetected, httpcache.Loop, "the request has already passed through this proxy"}
	refuseRoute   = &refusal{http.StatusNotFound, httpcache.NoRoute, "no route matches this host and path"}
	refuseMiss    = &refusal{http.StatusGatewayTimeout, httpcache.OnlyIfCached, "the response is not in the cache"}
)

// read takes in what net/http has parsed.
func (r *request) read(from *http.Request) {
	// RawPath is set whenever the path was not sent in its default encoding.
	target := from.URL.RawPath
	if target == "" {
		target = from.URL.EscapedPath()
	}
	if target == "" && from.URL.Opaque == "" {
		target = "/"
	}
	if from.URL.RawQuery != "" || from.URL.ForceQuery {
		target += "?" + from.URL.RawQuery
	}
	r.Request = route.Request{Method: from.Method, Host: from.Host, Target: target, Secure: from.TLS != nil}
	r.peer, r.fields = newPeer(from.RemoteAddr), fields.FromHeader(from.Header)
}

// resolve finds the route, the rule and the demands. name is the proxy's own.
func (r *request) resolve(s *settings, name string) *refusal {
	r.settings, r.Header, r.decision = s, r, route.Decision{}
	r.forwarded = forward.Read(forward.Client{Peer: r.peer.address, TLS: r.Secure, Host: r.Host, Fields: r.fields}, &s.trust)
	r.Host, r.Secure = r.forwarded.Host, r.forwarded.Secure
	switch {
	case r.Method == http.MethodConnect:
		return refuseConnect
	case len(r.Target) > s.urlSize:
		return refuseLongURL
	case !upstream.ValidTarget(r.Target) && (r.Target != "*" || r.Method != http.MethodOptions) || !httpguts.ValidHostHeader(r.Host):
		return refuseTarget
	case r.forwarded.PassedThrough(name):
		return refuseLoop
	}
	if r.decision = s.routes.Decide(&r.Request); r.decision.Route == nil {
		return refuseRoute
	}
	if r.origin().site.Prefix != "" && route.Climbs(r.Target) {
		return refuseClimb
	}
	r.demands = httpcache.ReadDemands(r, s.honorDirectives)
	return nil
}

func (r *request) origin() *origin { return r.settings.origins[r.decision.Route.Origin] }

func (r *request) overrides() *httpcache.Overrides { return &r.decision.Rule.Overrides }

// passReason says why the request cannot involve the cache, if so.
func (r *request) passReason() httpcache.Reason {
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return httpcache.Method
	case r.decision.Bypass:
		return httpcache.Bypass
	case httpcache.HasOriginPrecondition(r):
		return httpcache.Precondition
	}
	return httpcache.None
}

func (r *request) appendKey(key []byte) []byte {
	return r.forwarded.AppendKey(r.decision.AppendKey(key, &r.Request))
}

// candidate is a stored response, judged for one request.
type candidate struct {
	// entry is nil if nothing usable is stored.
	entry *store.Entry
	// other is then a variant for other requests, if there is one.
	other *store.Entry
	terms httpcache.Terms
	age   time.Duration
	use   httpcache.Use
}

func (r *request) find(s *store.Store, key []byte, now time.Time) candidate {
	entry, other := s.Find(key, r)
	if entry == nil {
		return candidate{other: other}
	}
	return r.judge(entry, now)
}

func (r *request) judge(e *store.Entry, now time.Time) candidate {
	terms, refusal := e.Terms(r.overrides())
	// A guessed lifetime is no reason to show an anonymous page to a user who signed in.
	guessed := !e.Facts.HasExplicitLifetime() && !r.overrides().SharePrivate
	if refusal != httpcache.None || guessed && r.authorized() && !e.Facts.IsPublic() {
		return candidate{}
	}
	age := e.Facts.Age(now.UnixNano())
	return candidate{entry: e, terms: terms, age: age, use: r.demands.Judge(&e.Facts, terms, age)}
}

func (r *request) authorized() bool { return len(r.Values("Authorization")) > 0 }

// forwardReason says why a candidate is no hit.
func (c *candidate) forwardReason() httpcache.Reason {
	switch {
	case c.entry == nil && c.other != nil:
		return httpcache.VaryMiss
	case c.entry == nil:
		return httpcache.URIMiss
	case c.use == httpcache.Declined:
		return httpcache.RequestDirective
	}
	return httpcache.Stale
}

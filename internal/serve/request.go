package serve

import (
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// request is a client's request with what the settings make of it. It points
// into itself, so it must not be copied.
type request struct {
	*transport.Request
	settings *Settings
	// client gives the fields as the origin will see them.
	client   forward.Request
	route    route.Request
	decision route.Decision
	query    cache.Query
}

func (r *request) read(from *transport.Request, s *Settings) {
	r.Request, r.settings = from, s
	r.client.Read(forward.Client{Peer: from.Peer, TLS: from.Secure, Host: from.Host, Fields: from.Fields}, &s.Trust)
	r.route = route.Request{Method: from.Method, Host: r.client.Host, Target: from.Target, Secure: r.client.Secure, Header: &r.client}
}

// check says why the request is refused whatever its route, if so.
func (r *request) check() *refusal {
	s := r.settings
	switch {
	case len(r.Target) > s.MaxURLSize:
		return refuseLongURL
	case r.Oversized:
		return refuseHeaders
	case r.Method == http.MethodConnect:
		return refuseConnect
	case !upstream.ValidTarget(r.Target) && (r.Target != "*" || r.Method != http.MethodOptions), !httpguts.ValidHostHeader(r.client.Host):
		return refuseTarget
	case r.client.PassedThrough(s.Name):
		return refuseLoop
	}
	return nil
}

// resolve finds the route and the rule, or says why the request is refused.
func (r *request) resolve() *refusal {
	if refused := r.check(); refused != nil {
		return refused
	}
	s := r.settings
	r.decision = s.Routes.Decide(&r.route)
	switch {
	case r.decision.Route == nil:
		return refuseRoute
	case r.origin().Site.Prefix != "" && route.Climbs(r.Target):
		return refuseClimb
	}
	r.client.Edits = edit.Chain{Origin: r.origin().Edits.Request, Rule: r.decision.Rule.Edits.Request}
	r.query = cache.Query{Fields: &r.client, Overrides: &r.decision.Rule.Overrides, Demands: httpcache.ReadDemands(&r.client, s.HonorDirectives)}
	return nil
}

func (r *request) origin() *fetch.Origin { return r.settings.Origins[r.decision.Route.Origin] }

func (r *request) responseEdits() edit.Chain {
	if r.decision.Route == nil {
		return edit.Chain{Origin: r.settings.UnroutedEdits}
	}
	return edit.Chain{Origin: r.origin().Edits.Response, Rule: r.decision.Rule.Edits.Response}
}

// stripe keeps one connection's hits in order, and apart from most others'.
func (r *request) stripe() int { return int(r.Number % store.Stripes) }

func (r *request) appendKey(key []byte) []byte {
	return r.client.AppendKey(r.decision.AppendKey(key, &r.route))
}

// passReason says why the request cannot involve the cache, if so.
func (r *request) passReason() httpcache.Reason {
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		return httpcache.Method
	case r.decision.Bypass:
		return httpcache.Bypass
	case httpcache.HasOriginPrecondition(&r.client):
		return httpcache.Precondition
	case upgradeOf(r.Request) != "":
		return httpcache.Upgrade
	case r.Upload != nil:
		// The body could change the answer, and is not in the key.
		return httpcache.RequestBody
	}
	return httpcache.None
}

// noFetchReason says why a GET that missed is passed rather than fetched, if so.
func (r *request) noFetchReason() httpcache.Reason {
	switch {
	case r.client.OverridesMethod():
		return httpcache.Method
	case r.query.Demands.NoStore:
		return httpcache.NoStore
	case r.signsWhatAFetchChanges():
		return httpcache.Authorization
	}
	return httpcache.None
}

// noSliceReason is noFetchReason for missing slices, which take a Range of the cache's own.
func (r *request) noSliceReason() httpcache.Reason {
	if signatureOf(&r.client, r.Target) != "" {
		return httpcache.Authorization
	}
	return r.noFetchReason()
}

func (r *request) signsWhatAFetchChanges() bool { return signsCacheFields(&r.client, r.Target) }

// ranges returns nil unless the client asks for parts.
func (r *request) ranges() httpcache.RangeSet {
	if r.Method != http.MethodGet {
		return nil
	}
	return httpcache.ParseRanges(r.client.Values("Range"))
}

// acceptedCodings are the client's own, whatever the origin is told.
func (r *request) acceptedCodings() httpcache.Accepted {
	return httpcache.ReadAccepted(r.Fields.Values("Accept-Encoding"))
}

// rangesOf is ranges for a response with the given status.
func (r *request) rangesOf(status int) httpcache.RangeSet {
	if status != http.StatusOK {
		return nil
	}
	return r.ranges()
}

// adaptRedirect gives a redirect within the site this client's dropped
// parameters. It reports false if the client would then be sent in a circle,
// and leaves the request ready to be passed with its own target.
func (r *request) adaptRedirect(response *response) bool {
	if !r.decision.Redirects(response.status) || response.head.Get("Location") == "" {
		return true
	}
	location, loops := r.decision.Redirect(&r.route, response.head.Get("Location"))
	if loops && httpcache.IsSafe(r.Method) && r.Upload == nil {
		r.decision = r.decision.Verbatim(&r.route)
		return false
	}
	response.location = location
	return true
}

// forFetch returns the request as package fetch needs it, in the client's memory.
func (r *request) forFetch(key string) *fetch.Request {
	return r.newFetchRequest(key, r.client, r.decision.Target)
}

// copyForFetch is forFetch for a GET that may outlive the client's memory.
func (r *request) copyForFetch(key string) *fetch.Request {
	sent := forward.Client{Peer: r.Peer, TLS: r.Secure, Host: strings.Clone(r.Host), Fields: r.Fields.Clone()}
	var client forward.Request
	client.Read(sent, &r.settings.Trust)
	client.Edits = r.client.Edits
	f := r.newFetchRequest(key, client, route.SplitKey(key).Target)
	f.Ranges = r.ranges()
	f.Outbound.Method = http.MethodGet
	f.Outbound.Fields = r.outboundFields(&f.Client, false)
	if r.query.Overrides.Compress {
		r.askForGzip(&f.Outbound.Fields)
	}
	return f
}

func (r *request) newFetchRequest(key string, client forward.Request, target string) *fetch.Request {
	f := &fetch.Request{Key: key, Client: client, Target: target, Query: r.query, Origin: r.origin(), MaxTags: r.settings.MaxTags, Slicing: r.settings.Slicing}
	f.Query.Fields = &f.Client
	f.Outbound.Host, f.Outbound.Target = f.Origin.Site.Locate(&f.Client, target)
	return f
}

func (r *request) outboundFields(client *forward.Request, ownEncodings bool) fields.List {
	hop := forward.Hop{Proxy: r.settings.Name, OwnEncodings: ownEncodings, Echoed: r.Method == http.MethodTrace}
	if r.settings.SendVia {
		hop.Via = r.Version.String()
	}
	// The proxy adds up to five fields, and a revalidation two more.
	return client.AppendFields(make(fields.List, 0, len(r.Fields)+7), hop)
}

// completePass gives the origin's request the client's method, fields and body.
// It reports false if the request may go no further (RFC 9110 §7.6.2).
func (r *request) completePass(out *upstream.Request, cacheAsked bool) bool {
	// Where the cache was asked, a range must be of the variant that it would hold.
	ownEncodings := !cacheAsked || r.signsWhatAFetchChanges()
	out.Method, out.Fields = r.Method, r.outboundFields(&r.client, ownEncodings)
	if u := r.Upload; u != nil {
		out.Body, out.Length, out.TrailerNames, out.Trailer = u.Body, u.Length, u.TrailerNames, u.Trailer
	}
	if httpguts.HeaderValuesContainsToken(r.Fields.Values("Te"), "trailers") {
		out.Fields.Add("TE", "trailers")
	}
	if protocols := upgradeOf(r.Request); protocols != "" {
		out.Fields.Add("Connection", "Upgrade")
		out.Fields.Add("Upgrade", protocols)
	}
	if r.Method != http.MethodOptions && r.Method != http.MethodTrace {
		return true
	}
	hops, err := strconv.ParseUint(out.Fields.Get("Max-Forwards"), 10, 32)
	if err != nil {
		return true
	}
	out.Fields.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
	return hops > 0
}

package proxy

import (
	"context"
	"hash/maphash"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// peer is the other end of a client's connection.
type peer struct {
	// address is not valid for a connection that is not IP.
	address netip.Addr
	// stripe is the same for all of a connection's requests.
	stripe int
}

var stripeSeed = maphash.MakeSeed()

func newPeer(remote string) peer {
	return peer{forward.ParsePeer(remote), int(maphash.String(stripeSeed, remote) % store.Stripes)}
}

// Values returns a field as the origin gets it.
func (r *request) Values(name string) []string { return r.forwarded.Values(name) }

// outbound builds the origin's request, without a body.
func (x *exchange) outbound(ctx context.Context, method string) *http.Request {
	// Where the cache was asked, a range must be of the variant it would hold.
	hop := forward.Hop{Proxy: x.proxy.name, OwnEncodings: x.key == ""}
	if x.settings.sendVia {
		hop.Via = strings.TrimPrefix(x.in.Proto, "HTTP/")
	}
	header := x.forwarded.AppendFields(nil, hop).Header()

	host, target := x.origin().site.Locate(&x.forwarded, x.decision.Target)
	return (&http.Request{Method: method, Host: host, URL: &url.URL{Opaque: target}, Header: header}).WithContext(ctx)
}

// escapesLoop reports whether a redirect would bring the client back to the same
// key. It then changes the request, which must be passed, to go as it was written.
func (x *exchange) escapesLoop(status int, location string) bool {
	if !x.decision.Redirects(status) || !httpcache.IsSafe(x.Method) || x.in.ContentLength != 0 {
		return false
	}
	if _, loops := x.decision.Redirect(&x.Request, location); !loops {
		return false
	}
	x.decision = x.decision.Verbatim(&x.Request)
	x.key, x.stored, x.outcome = "", candidate{}, outcome{forward: httpcache.Bypass}
	return true
}

// carryParameters gives a redirect this client's dropped parameters.
func (x *exchange) carryParameters(status int, header http.Header) {
	if location := header.Get("Location"); location != "" && x.decision.Redirects(status) {
		location, _ = x.decision.Redirect(&x.Request, location)
		header.Set("Location", location)
	}
}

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

	o := x.origin()
	host, target := o.config.URL.Host, x.decision.Target
	if o.preserveHost && x.Host != "" {
		host = x.Host
	}
	if target != "*" {
		target = o.prefix + target
	}
	return (&http.Request{Method: method, Host: host, URL: &url.URL{Opaque: target}, Header: header}).WithContext(ctx)
}

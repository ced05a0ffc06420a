package serve

import (
	"errors"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Routing is what the settings make of one request.
type Routing struct {
	route.Decision
	Key   string
	Query cache.Query
	// PassReason says why the request never involves the cache, if so.
	PassReason httpcache.Reason
}

// Route returns a request's routing, or why the request would be refused.
func Route(s *Settings, from *transport.Request) (Routing, error) {
	var r request
	r.read(from, s)
	if refused := r.resolve(); refused != nil {
		return Routing{}, errors.New(refused.text)
	}
	return Routing{Decision: r.decision, Key: string(r.appendKey(nil)), Query: r.query, PassReason: r.passReason()}, nil
}

package serve

import (
	"errors"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Routing is what the settings make of one request.
type Routing struct {
	route.Decision
	Key string
	// Passed means that the request never involves the cache.
	Passed bool
}

// Route returns a request's routing, or why the request would be refused.
func Route(s *Settings, from *transport.Request) (Routing, error) {
	var r request
	r.read(from, s)
	if refused := r.resolve(); refused != nil {
		return Routing{}, errors.New(refused.text)
	}
	return Routing{Decision: r.decision, Key: string(r.appendKey(nil)), Passed: r.passReason() != httpcache.None}, nil
}

// Package serve answers clients' requests, whichever transport parsed them.
// steps.go decides a request, from top to bottom, and render.go writes the
// answer. What must come from the origin is left to package fetch.
package serve

import (
	"net/netip"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/filecopy"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Settings are the operator's, ready for use. They never change: a reload makes
// new ones, and a request keeps those that it began with.
type Settings struct {
	// Name marks forwarded requests, so that one that comes back is known.
	Name   string
	Routes *route.Table
	// Origins is indexed by a route's Origin.
	Origins []*fetch.Origin
	Trust   forward.Trust
	// PurgeFrom is empty if purges are passed to the origin.
	PurgeFrom []netip.Prefix
	// UnroutedEdits change the answer to a request that reaches no route.
	UnroutedEdits edit.List

	MaxURLSize, MaxTags int
	Slicing             fetch.Slicing
	HonorDirectives     bool
	SendVia             bool
	// AccessLog may be nil.
	AccessLog *zap.Logger
}

// Service is what all requests share.
type Service struct {
	Settings atomic.Pointer[Settings]
	Storage  cache.Storage
	Fetcher  *fetch.Fetcher
	Clock    *store.Clock
	Counters Counters
	Misses   Misses
	// matching lets one purge by pattern run at a time, so that they take at most one core.
	matching sync.Mutex
	// Files are copies of the hottest large bodies.
	Files filecopy.Set
}

// NewExchange returns what a transport gives its requests to.
func (s *Service) NewExchange() transport.Exchange { return &exchange{service: s} }

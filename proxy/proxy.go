// Package proxy is a shared HTTP cache (RFC 9111) that chooses its eviction
// policy from its traffic.
//
// A Proxy is an http.Handler for any server or router. A Server adds
// connection limits, timeouts and a faster transport for HTTP/1.1. The package changes
// no process-wide setting and registers nothing globally.
package proxy

import (
	"context"
	"crypto/rand"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/disk"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
	"github.com/scion-cache/scion-proxy/internal/serve"
)

// Proxy is a caching reverse proxy. Its methods are safe for concurrent use.
type Proxy struct {
	settings atomic.Pointer[settings]
	store    *cache.Tiers
	service  serve.Service
	// handler is the transport for servers other than ours.
	handler *nethttp.Handler

	logger                      *zap.Logger
	switches                    *switchLog
	originRequests, originBytes atomic.Uint64
	connections                 atomic.Int64
	// name marks forwarded requests, so that one that comes back is known.
	name string

	// changing serialises Reload and Close, and guards wrongClocks.
	changing sync.Mutex
	// wrongClocks says, by an origin's name, whether its clock has been warned of.
	wrongClocks map[string]*atomic.Bool
}

// New returns a Proxy with nothing in memory, which must be closed. A setting
// that cannot be used gives a *SettingError.
func New(config Config) (*Proxy, error) {
	s, err := compile(config)
	if err != nil {
		return nil, err
	}
	p := &Proxy{logger: config.Logger, name: newName()}
	if p.logger == nil {
		p.logger = zap.NewNop()
	}
	if err := s.connect(nil, p.logger, &p.originRequests, &p.originBytes); err != nil {
		return nil, err
	}
	p.switches = newSwitchLog(p.logger)
	memory, err := store.New(p.switches.observe(s.selector, p.wallTime), s.store, config.Now)
	if err != nil {
		return nil, err
	}
	p.store = &cache.Tiers{Store: memory}
	tier, err := p.openDisk(s)
	if err != nil {
		memory.Close()
		return nil, err
	}
	p.store.SwapDisk(tier)
	go p.switches.run()
	p.service.Storage = p.store
	if config.OnInvalidate != nil {
		p.service.Storage = reportingStorage{p.service.Storage, config.OnInvalidate}
	}
	p.service.Clock = p.store.Clock()
	p.service.Fetcher = fetch.New(p.store, p.store.Clock(), p.logger)
	p.handler = nethttp.NewHandler(context.Background(), nethttp.Limits{}, p.service.NewExchange)
	s.startOrigins(nil)
	p.apply(s)
	return p, nil
}

func newName() string { return "scion-" + rand.Text()[:10] }

// Validate returns the error that New would, and uses no network.
func Validate(config Config) error {
	s, err := compile(config)
	if err != nil {
		return err
	}
	return s.connect(nil, nil, nil, nil)
}

// Reload applies new settings whole, or on an error not at all. Requests under
// way finish under the old ones. Entries stay unless they no longer fit, or
// their origin or key rule is gone.
func (p *Proxy) Reload(config Config) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	next, err := compile(config)
	if err != nil {
		return err
	}
	old := p.settings.Load()
	if err := next.connect(old, p.logger, &p.originRequests, &p.originBytes); err != nil {
		return err
	}
	var opened *disk.Tier
	if next.disk.Path != old.disk.Path {
		if opened, err = p.openDisk(next); err != nil {
			return err
		}
	}
	if err := p.store.Reconfigure(p.switches.observe(next.selector, p.wallTime), next.store); err != nil {
		if opened != nil {
			opened.Close()
		}
		return err
	}
	p.reloadDisk(old, next, opened)
	next.startOrigins(old)
	p.apply(next)
	old.closeOrigins(next)
	if obsolete := next.obsoletes(old); obsolete != nil {
		p.store.RemoveIf(obsolete)
	}
	return nil
}

// Close ends the fetches under way and all background work. Stop serving
// first. SaveSnapshot and Status still work afterwards.
func (p *Proxy) Close() error {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.service.Fetcher.Close()
	p.service.Files.SetBudget(0)
	p.settings.Load().closeOrigins(nil)
	err := p.useDisk(nil)
	p.store.Close()
	p.switches.close()
	return err
}

// ServeHTTP answers from the cache or the origin. Like httputil.ReverseProxy,
// it panics with http.ErrAbortHandler to break off a response that it cannot finish.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.handler.ServeHTTP(w, r) }

func (p *Proxy) wallTime() time.Time { return p.store.Clock().Wall() }

// Package proxy is a shared HTTP cache (RFC 9111) that chooses its eviction
// policy from its traffic.
//
// A Proxy is an http.Handler for any server or router. A Server adds
// connection limits, timeouts and a faster path for hits. The package changes
// no process-wide setting and registers nothing globally.
package proxy

import (
	"crypto/rand"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/selector"
)

// Proxy is a caching reverse proxy. Its methods are safe for concurrent use.
type Proxy struct {
	settings   atomic.Pointer[settings]
	store      *store.Store
	flights    *flights
	unstorable fetch.Unstorable
	tally      tally
	switches   switchLog

	logger *zap.Logger
	// wrongClocks holds the names of the origins whose clock has been warned of.
	wrongClocks sync.Map
	// name marks forwarded requests, so that one that comes back is known.
	name string

	// changing serialises Reload and Close.
	changing sync.Mutex
}

// New returns a Proxy with an empty cache, which must be closed. A setting
// that cannot be used gives a *SettingError.
func New(config Config) (*Proxy, error) {
	s, err := compile(config)
	if err != nil {
		return nil, err
	}
	p := &Proxy{logger: config.Logger, name: newName(), flights: newFlights()}
	if p.logger == nil {
		p.logger = zap.NewNop()
	}
	if err := s.connect(nil, p.logger, &p.tally.originRequests, &p.tally.originBytes); err != nil {
		return nil, err
	}
	if p.store, err = store.New(p.observed(s.selector), s.store, config.Now); err != nil {
		return nil, err
	}
	s.startOrigins(nil)
	p.settings.Store(s)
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
	if err := next.connect(old, p.logger, &p.tally.originRequests, &p.tally.originBytes); err != nil {
		return err
	}
	if err := p.store.Reconfigure(p.observed(next.selector), next.store); err != nil {
		return err
	}
	next.startOrigins(old)
	p.settings.Store(next)
	old.closeOrigins(next)
	for meaning := range old.meanings {
		if !next.meanings[meaning] {
			// No request can find them now, and no purge by their old spelling.
			p.store.RemoveIf(func(e *store.Entry) bool { return !next.understands(e.Key()) })
			break
		}
	}
	return nil
}

// Close ends the fetches under way and all background work. Stop serving
// first. SaveSnapshot and Status still work afterwards.
func (p *Proxy) Close() error {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.flights.close()
	p.settings.Load().closeOrigins(nil)
	p.store.Close()
	return nil
}

func (p *Proxy) now() time.Time { return p.store.Clock().Now() }

// observed has a selector's switches and decisions logged.
func (p *Proxy) observed(config selector.Config) selector.Config {
	config.OnSwitch = func(s selector.Switch) {
		p.switches.add(Switch{Time: p.store.Clock().Wall(), From: s.From, To: s.To, Reason: s.Reason})
		p.logger.Info("switched policy", zap.String("from", s.From), zap.String("to", s.To),
			zap.String("reason", s.Reason), zap.Uint64("request", s.Request))
	}
	var last selector.Decision
	config.OnDecision = func(d selector.Decision) {
		if d.Probabilities == nil {
			return
		}
		// A busy cache ends several windows a second, so only a change is news.
		level := zap.DebugLevel
		if d.Expert != last.Expert || d.Fallback != last.Fallback {
			level = zap.InfoLevel
		}
		last = d
		p.logger.Log(level, "model decided", zap.String("expert", d.Expert), zap.Float64("confidence", d.Confidence),
			zap.String("fallback", string(d.Fallback)), zap.Reflect("probabilities", d.Probabilities))
	}
	return config
}

package proxy

import (
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/filecopy"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/serve"
)

// apply makes requests follow s from now on. It needs p.changing, or a Proxy
// that is not shared yet.
func (p *Proxy) apply(s *settings) {
	served := s.forRequests(p.name)
	wrongClocks := make(map[string]*atomic.Bool)
	for i, o := range s.origins {
		// An origin's clock is warned of once, however often the settings change.
		warned := p.wrongClocks[o.name]
		if warned == nil {
			warned = new(atomic.Bool)
		}
		wrongClocks[o.name] = warned
		served.Origins[i].WrongClock = warned
		served.Origins[i].Logger = p.logger.WithLazy(zap.String("origin", o.name))
	}
	p.wrongClocks = wrongClocks
	p.service.Files.SetBudget(filecopy.Budget(s.selector.Capacity))
	p.settings.Store(s)
	p.service.Settings.Store(served)
}

// forRequests returns the settings that the request path uses. name is the proxy's own.
func (s *settings) forRequests(name string) *serve.Settings {
	served := &serve.Settings{
		Name: name, Routes: s.routes, Trust: s.trust, PurgeFrom: s.purgeFrom, UnroutedEdits: s.edits.Response,
		MaxURLSize: s.urlSize, MaxTags: s.tags, Slicing: s.slicing,
		HonorDirectives: s.honorDirectives, SendVia: s.sendVia, AccessLog: s.accessLog,
	}
	for _, o := range s.origins {
		served.Origins = append(served.Origins, &fetch.Origin{Site: o.site, Client: o.client, Edits: o.edits, Share: o.share, Stall: o.stall})
	}
	return served
}

package serve

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/serve/plugin"
)

var refusePurge = &refusal{
	http.StatusForbidden, httpcache.BadRequest,
	"the sender is not in purge_from, or the request has forwarding fields that are not believed",
}

func (r *request) isPurge() bool { return len(r.settings.PurgeFrom) > 0 && plugin.IsPurge(r.Method) }

// purge carries out a PURGE, BAN or PURGEKEYS. It needs no route, since its Host
// may be the proxy's own address.
func purge(x *exchange) step {
	r := &x.request
	if r.PeerUnproven || !r.client.ComesFrom(r.settings.PurgeFrom, plugin.OwnFields(r.Method)...) {
		return refuse(x, refusePurge)
	}
	if refused := r.check(); refused != nil {
		return refuse(x, refused)
	}
	purges, err := plugin.Read(plugin.Request{Method: r.Method, Host: r.client.Host, Target: r.Target, Fields: r.Fields}, r.settings.Routes)
	if err != nil {
		return refuse(x, &refusal{http.StatusBadRequest, httpcache.BadRequest, "nothing was purged: " + err.Error()})
	}
	purged := 0
	for _, p := range purges {
		entries, failure := x.service.carryOut(p)
		purged, err = purged+entries, cmp.Or(err, failure)
	}
	if err != nil {
		// The cause names files, and is in the log.
		return refuse(x, &refusal{http.StatusServiceUnavailable, httpcache.Purged, "the disk could not record the purge; send it again"})
	}
	x.outcome = outcome{result: Pass, detail: httpcache.Method}
	// W3 Total Cache takes only 200 for success, even if nothing was stored.
	x.response.setMessage(http.StatusOK, fmt.Sprintf("purged %d", purged), x.service.Clock.Wall())
	x.response.ignoreConditions = true
	return stepDeliver
}

func (s *Service) carryOut(p plugin.Purge) (int, error) {
	if len(p.Selection.Patterns) > 0 {
		s.matching.Lock()
		defer s.matching.Unlock()
	}
	return s.Storage.PurgeForGood(p.Selection, p.Soft)
}

package serve

import (
	"net/http"
	"strings"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// invalidate removes what an unsafe request may have changed (RFC 9111 §4.4,
// RFC 9875 §3). err is why there is no response.
func invalidate(storage cache.Purger, r *request, response fetch.Response, err error) {
	hosts := []string{strings.Clone(r.client.Host)}
	var targets []string
	switch {
	case err != nil && upstream.MayHaveArrived(err):
		targets = []string{r.Target}
	case err != nil:
		return
	case response.Status < http.StatusBadRequest:
		targets = []string{r.Target, response.Named.Location, response.Named.ContentLocation}
	}
	var spellings []string
	for _, target := range targets {
		if target != "" {
			// The store keeps a purge, for the fetches under way.
			spellings = append(spellings, r.settings.Routes.Spellings(strings.Clone(target))...)
		}
	}
	if len(spellings) > 0 {
		storage.Purge(&store.Selection{Hosts: hosts, Targets: spellings}, false)
	}
	if err != nil {
		return
	}
	for _, group := range httpcache.Groups(response.Fields.Values("Cache-Group-Invalidation")) {
		if group != "" {
			storage.Purge(&store.Selection{Hosts: hosts, Tags: []string{group}, Group: true}, false)
		}
	}
}

// learnFromPass updates the cache from the response to a pass. It reports true
// if that response is being stored, and x.response has its body.
func learnFromPass(x *exchange, r *fetch.Request) bool {
	request := &x.request
	if x.passed.Status != http.StatusOK || request.decision.Bypass || request.query.Demands.NoStore || request.client.OverridesMethod() {
		return false
	}
	switch {
	case request.Method == http.MethodHead && x.stored.Entry != nil && mayRenew(x):
		x.outcome.stored = x.service.Fetcher.UpdateFromHead(r, x.passed)
	case request.Method == http.MethodPost && x.passed.Named.ContentLocation == request.Target:
		return storePosted(x)
	}
	return false
}

// storePosted stores a response to POST that says it is its URL's new state (RFC 9110 §9.3.3).
func storePosted(x *exchange) bool {
	get := x.request.asGet()
	if get == nil {
		return false
	}
	r := get.copyForFetch(string(get.appendKey(nil)))
	r.Since = x.service.Storage.Mark()
	waiter, result := x.service.Fetcher.StorePosted(r, x.passed)
	if waiter == nil {
		return false
	}
	x.waiter = waiter
	x.passed = fetch.Response{} // the fetch closes it
	x.outcome.stored = true
	body := newArrivingBody(x, result)
	x.response.setBody(body, body.size)
	return true
}

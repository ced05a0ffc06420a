// Package explain tells an operator, in a few lines, what a running cache holds
// for a URL, or why it holds nothing. It never asks the origin.
package explain

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/route"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
	"github.com/scion-cache/scion-proxy/internal/serve"
)

// mostShown is how many of a URL's responses are described.
const mostShown = 8

// Line is one statement. A topic comes again for each stored response.
type Line struct{ Topic, Text string }

// report is an explanation that is being written.
type report struct {
	tiers   *cache.Tiers
	routing serve.Routing
	now     time.Time
	lines   []Line
}

func (r *report) add(topic, format string, args ...any) {
	r.lines = append(r.lines, Line{topic, fmt.Sprintf(format, args...)})
}

// Request explains a GET, or says why it would be refused. An empty Host stands for any.
func Request(service *serve.Service, tiers *cache.Tiers, request transport.Request) ([]Line, error) {
	settings := service.Settings.Load()
	selection := &store.Selection{Targets: settings.Routes.Spellings(request.Target)}
	host := route.NormalizeHost(request.Host, request.Secure)
	if host != "" {
		selection.Hosts = []string{host}
	}
	held := tiers.Holdings(selection)
	if host == "" && len(held) > 0 {
		newest := route.SplitKey(held[0].Entry.Key())
		request.Host, request.Secure = newest.Host, newest.Scheme == "https"
	}
	routing, err := serve.Route(settings, &request)
	if err != nil && host == "" {
		return nil, fmt.Errorf("%w; give a whole URL", err)
	}
	if err != nil {
		return nil, err
	}

	r := report{tiers: tiers, routing: routing, now: service.Clock.Now()}
	suited := r.bestSuited(held)
	if suited >= 0 {
		held[0], held[suited] = held[suited], held[0]
	}
	r.add("next GET", "%s", r.forecast(held, suited >= 0))
	r.add("rule", "%s", cmp.Or(routing.Rule.Name, "none"))
	for _, h := range held[:min(len(held), mostShown)] {
		r.describe(h)
	}
	if len(held) > mostShown {
		r.add("stored", "%d more, which are older", len(held)-mostShown)
	}
	miss, known := service.Misses.Latest(host, routing.Target)
	switch {
	case known && !miss.Stored:
		r.describeRefusal(miss)
	case len(held) > 0:
	case known:
		r.add("last miss", "%s ago, status %d, was being stored", short(miss.Ago(r.now)), miss.Status)
		r.add("why", "it has since expired, or been purged or evicted, or its body broke off or found no room")
		r.add("change", "if it is evicted too soon, raise capacity or add a disk")
	case routing.PassReason == httpcache.None:
		r.add("last miss", "none is remembered; request the URL with GET, under this host and port, and ask again")
	}
	return r.lines, nil
}

// bestSuited returns the place of the response that the request would get, or -1.
func (r *report) bestSuited(held []cache.Holding) int {
	best := -1
	for i, h := range held {
		suits := h.Entry.Key() == r.routing.Key && h.Entry.Suits(r.routing.Query.Fields)
		if suits && (best < 0 || h.Entry.IsBetterThan(held[best].Entry)) {
			best = i
		}
	}
	return best
}

// forecast says what the request would get. If any response suits it, that is the first.
func (r *report) forecast(held []cache.Holding, firstSuits bool) string {
	hasKey := func(h cache.Holding) bool { return h.Entry.Key() == r.routing.Key }
	switch {
	case r.routing.PassReason != httpcache.None:
		return "passes by the cache: " + adviceFor(r.routing.PassReason).why
	case len(held) == 0:
		return "a miss: nothing is stored"
	case !slices.ContainsFunc(held, hasKey):
		return "a miss: what is stored is for another scheme, or other fields of the key; give them with --header"
	case !firstSuits:
		return "a miss: what is stored is for other values of the fields in Vary; give them with --header"
	}
	match := r.routing.Query.Judge(held[0].Entry, r.now)
	switch {
	case match.Entry == nil:
		return "a miss: the rule, or the request's credentials, do not allow what is stored"
	case match.Use == httpcache.Fresh || match.Use == httpcache.StaleAccepted:
		return "a hit" + r.missingSlices(match.Entry)
	case match.Use == httpcache.ServeAndRefresh:
		return "a stale hit, with a refresh in the background" + r.missingSlices(match.Entry)
	case match.Entry.Facts.HasValidator():
		return "asks the origin whether the stored response is still good"
	}
	return "a miss: what is stored is too old, and has no ETag or Last-Modified"
}

func (r *report) missingSlices(e *store.Entry) string {
	if !e.Facts.IsSliced() || r.tiers.CountSlices(e).Missing == 0 {
		return ""
	}
	return "; but only for ranges within the stored slices, as the others must be fetched"
}

func (r *report) describeRefusal(miss serve.PastMiss) {
	method, advice := http.MethodGet, adviceFor(miss.Reason)
	if miss.Head {
		method = http.MethodHead
	}
	if miss.Head && (miss.Reason == httpcache.URIMiss || miss.Reason == httpcache.VaryMiss || miss.Reason == httpcache.Stale) {
		advice = forHead
	}
	text := fmt.Sprintf("%s ago, %s, status %d, not stored: %s", short(miss.Ago(r.now)), method, miss.Status, miss.Reason)
	if miss.Rule != r.routing.Rule.Name {
		text += ", under the rule " + cmp.Or(miss.Rule, "none")
	}
	r.add("last miss", "%s", text)
	r.add("why", "%s", advice.why)
	if advice.change != "" {
		r.add("change", "%s", advice.change)
	}
}

func short(d time.Duration) time.Duration { return d.Truncate(time.Second) }

package proxy

import (
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// farRange is how far into a body a range may start and still wait for a fill.
	farRange = 8 << 20
	// sharedRounds is how many fetches of others a request waits for: the
	// first tells it the Vary fields, the second is for its own variant.
	sharedRounds = 3
)

// exchange is one request on the ordinary path, and the answer to it.
type exchange struct {
	request
	outcome
	proxy *Proxy
	w     http.ResponseWriter
	in    *http.Request
	start time.Time

	key string
	// stored is what the latest look into the cache found.
	stored candidate
	// upload is the request's body while it is being passed on.
	upload *upload
}

// ServeHTTP answers from the cache or the origin. Like httputil.ReverseProxy,
// it panics with http.ErrAbortHandler to break off a response that it cannot finish.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.serve(w, r, nil) }

// serve answers with refused, unless that is nil.
func (p *Proxy) serve(w http.ResponseWriter, r *http.Request, refused *refusal) {
	x := &exchange{proxy: p, w: w, in: r, start: time.Now()}
	x.read(r)
	if own := x.resolve(p.settings.Load(), p.name); refused == nil {
		refused = own
	}
	defer func() { p.finish(&x.request, &x.outcome, x.start) }()
	if refused != nil {
		x.refuse(refused)
		return
	}
	switch reason := x.passReason(); {
	case reason != httpcache.None:
		x.passBecause(reason)
	case upgradeOf(r) != "":
		x.passBecause(httpcache.Upgrade)
	case r.ContentLength != 0:
		// The body could change the answer, and is not in the key.
		x.passBecause(httpcache.RequestBody)
	default:
		x.serveCacheable()
	}
}

func (x *exchange) passBecause(reason httpcache.Reason) {
	if x.forward = reason; reason != httpcache.Method && reason != httpcache.Bypass {
		x.forward, x.detail = httpcache.Bypass, reason
	}
	x.pass()
}

func (x *exchange) serveCacheable() {
	key := x.appendKey(make([]byte, 0, 256))
	var plan boarding
	for {
		// The mark comes first, so that no purge falls between the two.
		plan.since = x.proxy.store.Mark()
		x.stored = x.find(x.proxy.store, key, x.proxy.now())
		if x.stored.use == httpcache.Fresh {
			x.outcome = outcome{}
			x.serveStored(resultHit)
			return
		}
		x.key = string(key)
		if x.serveWithoutFlight(plan) {
			return
		}
		seat := x.proxy.flights.board(x, plan)
		if seat == nil {
			continue
		}
		if plan.rounds++; x.ride(seat, &plan) {
			return
		}
	}
}

// serveWithoutFlight deals with the requests that wait for no fill.
func (x *exchange) serveWithoutFlight(plan boarding) bool {
	x.outcome = outcome{}
	switch {
	case x.stored.use == httpcache.StaleAccepted:
		x.detail = httpcache.Stale
		x.serveStored(resultStale)
		return true
	case x.stored.use == httpcache.ServeAndRefresh:
		if !x.forwarded.OverridesMethod() {
			x.proxy.flights.refresh(x, plan.since)
		}
		x.detail = httpcache.StaleWhileRevalidate
		x.serveStored(resultStale)
		return true
	case x.demands.OnlyIfCached:
		x.refuse(refuseMiss)
		return true
	}
	switch x.forward = x.stored.forwardReason(); {
	case x.Method == http.MethodHead:
	case x.forwarded.OverridesMethod():
		x.detail = httpcache.Method
	case x.demands.NoStore:
		x.detail = httpcache.NoStore
	case x.stored.entry == nil && x.ranges().FirstOffset() > farRange:
		x.detail = httpcache.FarRange
	default:
		return false
	}
	x.pass()
	return true
}

func (x *exchange) ranges() httpcache.RangeSet {
	if x.Method != http.MethodGet {
		return nil
	}
	return httpcache.ParseRanges(x.Values("Range"))
}

package proxy

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// flights is the fetches under way that other requests may join.
type flights struct {
	running sync.WaitGroup
	// waiters counts the requests that wait for a response's fields.
	waiters atomic.Int64

	mu       sync.Mutex
	closed   bool
	all      map[*flight]struct{}
	joinable map[string]*flight
}

func newFlights() *flights {
	return &flights{all: make(map[*flight]struct{}), joinable: make(map[string]*flight)}
}

// boarding is what a request has learnt from the flights it waited for.
type boarding struct {
	since  store.Mark
	rounds int
	alone  bool
	// variant names the fields that responses for this key vary on.
	variant httpcache.Variant
}

// flightID is shared by the requests that one response is likely to serve.
func (x *exchange) flightID(variant httpcache.Variant) string {
	for _, e := range [...]*store.Entry{x.stored.entry, x.stored.other} {
		if variant == "" && e != nil {
			variant = e.Variant()
		}
	}
	if variant == "" {
		return x.key
	}
	return x.key + "\n\n" + string(variant.For(&x.request))
}

// board joins the flight for a request, or starts one. It returns nil if the
// cache has changed, and should be asked again.
func (t *flights) board(x *exchange, plan boarding) *seat {
	unshared, vary := x.proxy.unstorable.Recall(x.key, &x.request, x.proxy.now())
	id := x.flightID(plan.variant)
	if id == x.key {
		id = x.flightID(vary)
	}
	alone := plan.alone || plan.rounds >= sharedRounds || x.demands.WantsOrigin() || x.mustAskEveryTime(x.stored)

	t.mu.Lock()
	defer t.mu.Unlock()
	if alone || unshared {
		f := newFlight(x, "", plan.since)
		// With nothing to revalidate and little hope of storing, the origin
		// can answer the client's own conditions and ranges.
		f.verbatim = unshared && x.stored.entry == nil
		return t.launch(f, f.seatLeader(), x)
	}
	if f := t.joinable[id]; f != nil {
		if s := f.join(x); s != nil {
			return s
		}
	}
	// A flight stores its response before it leaves the table, so one that has
	// landed since the request looked is found here.
	if x.cacheChanged() {
		return nil
	}
	f := newFlight(x, id, plan.since)
	return t.launch(f, f.seatLeader(), x)
}

// cacheChanged reports whether a new look would lead the request elsewhere: to
// another entry, or with a first variant to another flight.
func (x *exchange) cacheChanged() bool {
	c := x.find(x.proxy.store, []byte(x.key), x.proxy.now())
	return c.entry != x.stored.entry || c.other != nil && x.stored.other == nil
}

// mustAskEveryTime reports whether a response serves only the request that fetched it.
func (x *exchange) mustAskEveryTime(c candidate) bool {
	if c.entry == nil {
		return false
	}
	terms, _ := c.entry.Facts.Terms(x.overrides())
	return terms.Lifetime+terms.WhileRevalidate == 0
}

// refresh revalidates a stale entry in the background, unless that is under way or done.
func (t *flights) refresh(x *exchange, since store.Mark) {
	id := x.flightID("")
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := t.joinable[id]; f != nil && !f.spent() && !x.proxy.store.PurgedSince(f.since, x.stored.entry) {
		return
	}
	if !x.cacheChanged() {
		t.launch(newFlight(x, id, since), nil, x)
	}
}

// launch needs the lock. A flight without a leader is a refresh.
func (t *flights) launch(f *flight, leader *seat, x *exchange) *seat {
	if t.closed {
		f.cancel(context.Canceled)
		f.settle(landing{err: context.Canceled})
		return leader
	}
	if f.id != "" {
		t.joinable[f.id] = f
	}
	t.all[f] = struct{}{}
	f.background = leader == nil
	f.prepare(x)
	t.running.Go(f.run)
	return leader
}

// withdraw forgets a flight that has ended.
func (t *flights) withdraw(f *flight) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.joinable[f.id] == f {
		delete(t.joinable, f.id)
	}
	delete(t.all, f)
}

func (t *flights) close() {
	t.mu.Lock()
	t.closed = true
	for f := range t.all {
		f.cancel(context.Canceled)
	}
	t.mu.Unlock()
	t.running.Wait()
}

// Package fetch gets responses from origins into the cache. Requests that miss
// together share one fetch. The first of them is its leader, and all are its
// waiters. steps.go shows what a fetch does, from top to bottom.
//
// # Locks
//
// These are all the locks of a miss. They are taken in this order:
//
//   - Fetcher.mu guards the table of fetches, and runTable.mu that of runs.
//   - waitList.mu guards one fetch's waiters and result. Inside it may come
//     run.mu, which guards the readers of one run of slices, and inside either
//     Fill.mu, which guards a body that is arriving.
//   - Unstorable.mu guards the memory of responses that were not stored.
//   - Store.mu guards the policy. A switch of policy holds it for long, so it is
//     taken with none of the others held. The disk's index is locked inside it.
//
// Nothing is logged, and no socket is used, under any of them.
package fetch

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// Fetcher starts fetches, and lets requests join those under way.
type Fetcher struct {
	Encodings Encodings

	storage     cache.Storage
	clock       *store.Clock
	logger      *zap.Logger
	unstorable  Unstorable
	unsliceable unsliceable
	runs        runTable
	waiting     atomic.Int64

	// ctx is the parent of every fetch's.
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	closed bool
	// shared holds the fetches that can be joined, by Request.fetchID.
	shared map[string]*fetch
}

// New returns a Fetcher, which must be closed.
func New(storage cache.Storage, clock *store.Clock, logger *zap.Logger) *Fetcher {
	t := &Fetcher{storage: storage, clock: clock, logger: logger, shared: make(map[string]*fetch)}
	t.runs.runs = make(map[string][]*run)
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.Encodings.storage, t.Encodings.orders = storage, make(chan Order, maxOrders)
	t.start(func() { t.Encodings.work(t.ctx, t.fulfil) })
	return t
}

func (t *Fetcher) fulfil(o Order) {
	defer t.survivePanic()
	t.Encodings.fulfil(o)
}

// Join makes r wait for a fetch under way, or starts one. It returns nil if the
// cache has changed since r's lookup, which must then be repeated.
func (t *Fetcher) Join(r *Request) *Waiter {
	now := t.clock.Now()
	unstorable, vary := t.unstorable.Recall(r.Key, r.Query.Fields, now)
	switch {
	case unstorable && r.Stored.Entry == nil && hasConditions(r.Outbound.Fields):
		// With nothing to revalidate and little hope of storing, the origin can
		// answer the client's own conditions and ranges.
		return newFetch(t, r, conditional).addLeader()
	case unstorable || r.needsOwnFetch():
		return newFetch(t, r, private).addLeader()
	}

	id := r.fetchID(vary)
	current := t.find(id)
	if current != nil {
		if w := current.join(r, now); w != nil {
			return w
		}
	}
	f := newFetch(t, r, shared)
	if !t.replace(id, current, f, now) {
		f.cancel()
		return nil
	}
	leader := f.addLeader()
	t.start(f.runToEnd)
	return leader
}

// Refresh revalidates r's stale entry in the background, unless that is under way or done.
func (t *Fetcher) Refresh(r *Request) {
	id := r.fetchID("")
	current := t.find(id)
	if current != nil && current.waiters.mayStore() && !t.storage.PurgedSince(current.request.Since, r.Stored.Entry) {
		return
	}
	f := newFetch(t, r, background)
	if !t.replace(id, current, f, t.clock.Now()) {
		f.cancel()
		return
	}
	t.start(f.runToEnd)
}

func (t *Fetcher) find(id string) *fetch {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.shared[id]
}

// replace puts f in the table where old was found, which may be nil. It reports
// false if another fetch has made f needless, in one of two ways:
//
//  1. That fetch entered the table after old was found. It is still there.
//  2. It stored its response and left the table after f's request had looked in
//     the cache. A fetch stores before it leaves, so a second look finds that.
func (t *Fetcher) replace(id string, old, f *fetch, now time.Time) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if current := t.shared[id]; current != nil && current != old {
		return false
	}
	r := f.request
	stored := r.Query.Find(t.storage, []byte(r.Key), now)
	if stored.Entry == nil && r.Stored.Loaded {
		stored.Entry = r.Stored.Entry // memory did not take it
	}
	// A first variant counts too: it tells which fetch the request belongs to.
	if stored.Entry != r.Stored.Entry || stored.Other != nil && r.Stored.Other == nil {
		return false
	}
	f.id = id
	t.shared[id] = f
	return true
}

// forget takes a fetch that has ended out of the table.
func (t *Fetcher) forget(f *fetch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.shared[f.id] == f {
		delete(t.shared, f.id)
	}
}

// start gives a fetch or a run a goroutine of its own.
func (t *Fetcher) start(work func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		go work() // which fails at once
		return
	}
	t.running.Go(work)
}

// survivePanic is deferred by a goroutine that no server would recover.
func (t *Fetcher) survivePanic() {
	if fault := recover(); fault != nil {
		t.logPanic(fault)
	}
}

func (t *Fetcher) logPanic(fault any) {
	t.logger.Error("a fetch panicked", zap.Reflect("fault", fault), zap.Stack("stack"))
}

// ForbadeStale reports whether the last response for a key forbade stale use,
// even if it was not kept.
func (t *Fetcher) ForbadeStale(key string) bool { return t.unstorable.ForbidsStale(key) }

// Waiting is the number of requests that wait for a fetch's response.
func (t *Fetcher) Waiting() int64 { return t.waiting.Load() }

// Close ends every fetch.
func (t *Fetcher) Close() {
	t.cancel()
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.running.Wait()
}

package fetch

import (
	"context"
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Waiter is one request's part in a fetch. It must Await, and then Leave.
type Waiter struct {
	fetch  *fetch
	leader bool
	// Body is set once the result is Filling.
	Body *store.Reader
	// run is set once it is Sliced. The waiter keeps it open until a SliceReader takes over.
	run *run
}

// addLeader returns the waiter of the request that f was made for.
func (f *fetch) addLeader() *Waiter {
	w := &Waiter{fetch: f, leader: true}
	f.waiters.add(w, func(*Result) bool { return true })
	return w
}

// join returns a waiter for r, or nil if f is of no use to a request that comes now.
func (f *fetch) join(r *Request, now time.Time) *Waiter {
	storage, since := f.fetcher.storage, f.request.Since
	w := &Waiter{fetch: f}
	joined := f.waiters.add(w, func(result *Result) bool {
		if f.ctx.Err() != nil {
			return false
		}
		if result == nil {
			return !storage.MayBePurgedSince(since, r.Key)
		}
		// A response that took longer than its lifetime to come is still shared for that lifetime.
		facts, match := &result.Entry.Facts, r.Query.Judge(result.Entry, now)
		outlived := match.Use == httpcache.Revalidate && match.Age >= facts.Age(facts.Arrived)+match.Terms.Lifetime
		return !outlived && !storage.PurgedSince(since, result.Entry)
	})
	if !joined {
		return nil
	}
	return w
}

// IsLeader reports whether the origin was sent this waiter's request.
func (w *Waiter) IsLeader() bool { return w.leader }

// Await returns the result, or nil if ctx ends first. The leader is given the
// origin's 1xx responses meanwhile.
func (w *Waiter) Await(ctx context.Context, onInterim func(int, fields.List)) *Result {
	f := w.fetch
	if f.mode == private || f.mode == conditional {
		return w.runPrivate(ctx, onInterim)
	}
	var interims chan *interim
	if w.leader {
		interims = f.waiters.interims
	}
	for {
		select {
		case i := <-interims:
			onInterim(i.status, i.fields)
		case <-f.waiters.ready:
			for len(interims) > 0 {
				i := <-interims
				onInterim(i.status, i.fields)
			}
			return &f.waiters.result
		case <-ctx.Done():
			return nil
		}
	}
}

// runPrivate takes the fetch's steps in the leader's goroutine, as nobody else
// could be held up by it. Only a fill needs a goroutine of its own.
func (w *Waiter) runPrivate(ctx context.Context, onInterim func(int, fields.List)) *Result {
	f := w.fetch
	f.request.Outbound.OnInterim = onInterim
	stop := context.AfterFunc(ctx, f.cancel)
	f.runUntil(stepFill)
	stayed := stop()
	if f.next == stepFill {
		f.fetcher.start(f.runToEnd)
	}
	if !stayed {
		return nil
	}
	return &f.waiters.result
}

// MayShare reports whether a request that joined may have the leader's
// response. If not, it notes in attempts what the request should try next.
func (w *Waiter) MayShare(q *cache.Query, attempts *Attempts) bool {
	f := w.fetch
	result := &f.waiters.result
	entry := result.Entry
	attempts.count++
	switch {
	case entry == nil:
		attempts.variant = httpcache.VaryOf(result.Fields)
		// A response to the leader's range says nothing of what another request would get.
		aboutRange := result.Refusal == httpcache.FarRange || result.Status == http.StatusRequestedRangeNotSatisfiable
		attempts.futile = !aboutRange && faresAlike(f.request.Query.Fields, q.Fields, attempts.variant)
		return false
	case !entry.Suits(q.Fields):
		attempts.variant = entry.Variant()
		return false
	}
	match := q.Judge(entry, f.fetcher.clock.Now())
	attempts.futile = match.Entry == nil || match.Use == httpcache.Declined || q.MustAskEveryTime(entry)
	return !attempts.futile
}

// Leave gives up whatever the waiter holds.
func (w *Waiter) Leave() { w.fetch.waiters.remove(w) }

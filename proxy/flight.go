package proxy

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// How long a flight goes on once every client has left.
const (
	// Before the response, a client may be about to retry.
	orphanWait = 2 * time.Second
	// A body of known length is worth finishing: the next range will want it.
	orphanFill = 30 * time.Second
	// A body of unknown length may never end.
	orphanStream = 5 * time.Second
)

// flight is one fetch from the origin. It belongs to no client: it has its own
// goroutine and context, and its own copy of the request that began it.
type flight struct {
	proxy *Proxy
	// id is empty for a flight that nobody can join.
	id      string
	key     string
	request request
	since   store.Mark
	// stale is the entry to revalidate, if there is one.
	stale candidate
	// verbatim leaves the leader's conditions and ranges in the origin's request.
	verbatim, background bool
	out                  *http.Request

	ctx    context.Context
	cancel context.CancelCauseFunc
	// interims are for the leader. ready is closed once landing is set.
	interims chan *interim
	ready    chan struct{}

	mu      sync.Mutex
	landing *landing
	seats   []*seat
	orphan  *time.Timer
}

// landing is what a flight's response turned out to be.
type landing struct {
	err    error
	status int
	// header is the leader's own, with any field that is not stored.
	header http.Header
	// refusal is why the response is not stored.
	refusal httpcache.Reason

	// entry is the response as others may have it. With a fill it has no body.
	entry  *store.Entry
	fill   *store.Fill
	length int64
	// trailer points to the fields that follow the fill's body, once it has ended.
	trailer *http.Header
	// renewed is the stale body, when the origin has confirmed it.
	renewed *store.Body
	// reply is a response that only the leader gets, and relays itself.
	reply *reply
}

// seat is one client's place in a flight.
type seat struct {
	flight *flight
	leader bool
	// reader is set when the flight lands with a fill.
	reader *store.Reader
}

func newFlight(x *exchange, id string, since store.Mark) *flight {
	f := &flight{
		proxy: x.proxy, id: id, key: x.key, request: x.request, since: since, stale: x.stored,
		interims: make(chan *interim, 8), ready: make(chan struct{}),
	}
	f.request.Header = &f.request
	f.ctx, f.cancel = callContext(context.Background(), f.offerInterim)
	return f
}

func (f *flight) seatLeader() *seat {
	s := &seat{flight: f, leader: true}
	f.seats = append(f.seats, s)
	f.proxy.flights.waiters.Add(1)
	return s
}

// join returns nil if the flight is of no use to a request that comes now.
func (f *flight) join(x *exchange) *seat {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := &seat{flight: f}
	if l := f.landing; l == nil {
		if f.ctx.Err() != nil || f.proxy.store.MayBePurgedSince(f.since, f.key) {
			return nil
		}
		f.proxy.flights.waiters.Add(1)
	} else {
		if l.fill == nil || l.fill.Ended() || f.ctx.Err() != nil || f.proxy.store.PurgedSince(f.since, l.entry) {
			return nil
		}
		if c := x.judge(l.entry, x.proxy.now()); c.use == httpcache.Revalidate && c.age >= f.ageOnLanding()+c.terms.Lifetime {
			return nil
		}
		if s.reader = l.fill.NewReader(); s.reader == nil {
			return nil
		}
	}
	if f.orphan != nil {
		f.orphan.Stop()
	}
	f.seats = append(f.seats, s)
	return s
}

// ageOnLanding lets a response that took longer than its lifetime to come
// still be shared for that lifetime.
func (f *flight) ageOnLanding() time.Duration {
	return f.landing.entry.Facts.Age(f.landing.entry.Facts.Arrived)
}

// spent reports whether the flight will store nothing more.
func (f *flight) spent() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.landing != nil && (f.landing.fill == nil || f.landing.fill.Ended())
}

// settle tells the clients of the response. Only its first call counts.
func (f *flight) settle(l landing) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.landing != nil {
		return
	}
	f.landing = &l
	f.proxy.flights.waiters.Add(-int64(len(f.seats)))
	led := false
	for _, s := range f.seats {
		if led = led || s.leader; l.fill != nil {
			s.reader = l.fill.NewReader()
		}
	}
	if l.reply != nil && !led {
		l.reply.body.Close()
	}
	close(f.ready)
	f.boundOrphan()
}

// leave gives up whatever the seat holds.
func (s *seat) leave() {
	f := s.flight
	f.mu.Lock()
	defer f.mu.Unlock()
	f.seats = slices.DeleteFunc(f.seats, func(other *seat) bool { return other == s })
	if f.landing == nil {
		f.proxy.flights.waiters.Add(-1)
	}
	if s.reader != nil {
		s.reader.Close()
	}
	if s.leader && f.landing != nil && f.landing.reply != nil {
		f.landing.reply.body.Close()
	}
	f.boundOrphan()
}

// boundOrphan needs the lock.
func (f *flight) boundOrphan() {
	if f.orphan != nil {
		f.orphan.Stop()
	}
	wait := orphanFill
	switch l := f.landing; {
	case len(f.seats) > 0 || l == nil && f.background:
		return
	case l == nil && f.id == "":
		wait = 0
	case l == nil:
		wait = orphanWait
	case l.fill == nil || l.fill.Ended():
		return
	case l.length < 0 && !f.background:
		wait = orphanStream
	}
	f.orphan = time.AfterFunc(wait, func() { f.cancel(context.Canceled) })
}

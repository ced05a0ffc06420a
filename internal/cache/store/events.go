package store

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/selector"
)

const (
	// Stripes is the number of event buffers. A connection keeps to one, so
	// that its events keep their order.
	Stripes = 32
	// A buffer asks to be drained at wakeAt events, and drops those beyond stripeLimit.
	wakeAt      = 256
	stripeLimit = 8192
	// drainInterval bounds how long a switch can go unseen once traffic stops.
	drainInterval = 100 * time.Millisecond
)

// stripe buffers requests on their way to the selector. Its lock is held for
// one append or one swap.
type stripe struct {
	mu      sync.Mutex
	events  []selector.Request
	pending atomic.Bool
	_       [88]byte // two cache lines a stripe
}

// Touch tells the selector of a request that e answered. It never waits for
// the policy.
func (s *Store) Touch(stripe int, e *Entry) {
	s.record(stripe, e.request())
}

// Observe is Touch for a response that need not be stored, given as an entry
// without its body.
func (s *Store) Observe(stripe int, e *Entry, size int64) {
	s.record(stripe, selector.Request{Key: s.identify(e), Size: size, Charge: size + int64(e.overhead), Slice: e.Facts.IsSlice()})
}

func (e *Entry) request() selector.Request {
	r := selector.Request{Key: e.id, Size: e.Size(), Charge: e.charge(), Slice: e.Facts.IsSlice()}
	if e.Facts.IsSliced() {
		r.WholeSize = e.Length()
	}
	return r
}

func (s *Store) record(index int, r selector.Request) {
	b := &s.stripes[index]
	b.mu.Lock()
	buffered := len(b.events)
	if buffered < stripeLimit {
		b.events = append(b.events, r)
	}
	if buffered == 0 {
		b.pending.Store(true)
	}
	b.mu.Unlock()

	switch buffered {
	case wakeAt:
		select {
		case s.wake <- struct{}{}:
		default:
		}
	case stripeLimit:
		s.dropped.Add(1)
	}
}

// drain needs the store's lock.
func (s *Store) drain() {
	for i := range s.stripes {
		b := &s.stripes[i]
		if !b.pending.Load() {
			continue
		}
		b.mu.Lock()
		b.events, s.draining = s.draining[:0], b.events
		b.pending.Store(false)
		b.mu.Unlock()
		for _, r := range s.draining {
			s.policy.Lookup(r)
			if s.lower.tier != nil {
				s.requestBelow(r.Key)
			}
		}
	}
}

func (s *Store) maintain() {
	defer close(s.stopped)
	ticker := time.NewTicker(drainInterval)
	defer ticker.Stop()
	for {
		select {
		case <-s.stop:
			return
		case <-s.wake:
		case <-ticker.C:
		}
		s.mu.Lock()
		s.drain()
		s.reclaimSome()
		s.mu.Unlock()
	}
}

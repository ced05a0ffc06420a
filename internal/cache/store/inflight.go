package store

import "sync/atomic"

// smallFill is the size up to which a fill may use all of the in-flight limit.
// Larger ones leave an eighth, so that a burst of them does not stop small
// objects from being stored.
const smallFill = 64 << 10

// Share is one origin's part of the bytes in flight.
type Share struct {
	// Held counts what its fills have reserved.
	Held *atomic.Int64
	// Contested says that there are other origins. It then leaves them three
	// eighths of the limit, so that they can fill while it stalls.
	Contested bool
}

// reserve counts n more bytes of a body of the given total, if they fit.
func (f *Fill) reserve(n, total int64) bool {
	s := f.store
	limit := s.limits.Load().InFlight
	eighth := limit / 8
	if total > smallFill {
		limit -= eighth
	}
	own := limit
	if f.share.Contested {
		own -= 3 * eighth
	}
	if !addWithin(f.share.Held, n, own) {
		return false
	}
	// One large body that is evicted while it is read can exceed the whole
	// limit. It frees no memory, but neither does it need its room in the store.
	if !addWithin(&s.inFlight, n, limit) && !addWithin(&s.inFlight, n, limit+s.freeRoom()) {
		f.share.Held.Add(-n)
		return false
	}
	f.reserved += n
	return true
}

func (f *Fill) release(n int64) {
	f.reserved -= n
	f.share.Held.Add(-n)
	f.store.inFlight.Add(-n)
}

func addWithin(count *atomic.Int64, n, limit int64) bool {
	for {
		held := count.Load()
		if held+n > limit {
			return false
		}
		if count.CompareAndSwap(held, held+n) {
			return true
		}
	}
}

// freeRoom takes no lock. A fill asks for it while it holds its own, and its
// readers would otherwise wait for as long as a switch of policy takes.
func (s *Store) freeRoom() int64 { return s.free.Load() }

// noteFreeRoom needs the store's lock. While victims make way for a newcomer
// the policy counts it already, so its room never shows as free.
func (s *Store) noteFreeRoom() {
	s.free.Store(s.capacity - max(s.policy.Used(), s.counts.Bytes))
	s.whole.Store(s.capacity)
}

func (s *Store) overLimit() bool { return s.inFlight.Load() > s.limits.Load().InFlight }

// Pin says that a body is being read, so that it counts as bytes in flight if
// it is evicted meanwhile. Each Pin needs an Unpin.
func (s *Store) Pin(b Body) {
	if b.blob != nil && !b.IsStreamed() && b.blob.state.Add(1) == 1 {
		s.inFlight.Add(b.blob.size)
	}
}

// Unpin ends a Pin.
func (s *Store) Unpin(b Body) {
	if b.blob != nil && !b.IsStreamed() && b.blob.state.Add(-1) == 0 {
		s.inFlight.Add(-b.blob.size)
	}
}

func (s *Store) moveIn(b *blob) {
	if b != nil {
		if before := b.state.Or(resident); before > 0 && before < resident {
			s.inFlight.Add(-b.size)
		}
	}
}

func (s *Store) moveOut(b *blob) {
	if b != nil && b.state.And(^resident) > resident {
		s.inFlight.Add(b.size)
	}
}

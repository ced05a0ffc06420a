package store

import (
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Lower is a tier below memory, which may hold responses that memory does not.
// The store tells it of each change while it holds its own lock, so both tiers
// see the changes in one order. Only Variants and Await, which are called without
// that lock, may wait for a device.
//
// uselessAt is when a response is of no more use, in Unix nanoseconds; 0 means never.
type Lower interface {
	// Request tells of a request, and reports whether the tier holds the response.
	Request(*Entry) (held bool)
	// Offer gives a second chance to a response that it does not hold.
	Offer(e *Entry, uselessAt int64)
	// Put takes a response from the origin, and Renew one that has the body of old.
	Put(e *Entry, uselessAt int64) (r Receipt, stored bool)
	Renew(old, e *Entry, uselessAt int64) (r Receipt, stored bool)
	Remove(*Entry) Receipt
	Expire(*Entry) Receipt
	// Purge gets a selection that is normalized.
	Purge(c *Selection, soft bool) Receipt
	// Variants returns the responses that it holds for a key, without their bodies.
	Variants(key string) []*Entry
	// Await returns once a change would survive a crash, or with the reason why it would not.
	Await(Receipt) error
}

// Receipt stands for a lower tier's changes up to some moment. The zero value
// needs no waiting, and of two the greater covers both.
type Receipt uint64

// change collects what the lower tier must record before a caller goes on.
type change struct {
	lower   Lower
	receipt Receipt
}

func (c *change) add(r Receipt) { c.receipt = max(c.receipt, r) }

// await must be called without the store's lock.
func (c *change) await() error {
	if c.receipt == 0 {
		return nil
	}
	return c.lower.Await(c.receipt)
}

// lowerLink is the store's side of a Lower. The store's lock guards it.
type lowerLink struct {
	tier Lower
	// purging counts the purges that are still removing entries. Meanwhile an
	// entry that is stored may be purged already, and must not be offered.
	purging int
	// While there is no tier, since and sinceTime say from when.
	since     Mark
	sinceTime int64
}

// Attach puts a tier below memory. The tier learns of the purges, and of the
// responses still in memory, that it has missed since Detach or New.
func (s *Store) Attach(tier Lower) {
	s.mu.Lock()
	c, sinceTime := change{lower: tier}, s.lower.sinceTime
	if s.Mark()-s.lower.since > purgeMemory {
		c.add(tier.Purge(&Selection{}, false))
	} else {
		for m := s.lower.since; m < s.Mark(); m++ {
			c.add(tier.Purge(s.purges.recent[m%purgeMemory].Load(), false))
		}
	}
	s.lower.tier = tier
	s.mu.Unlock()

	s.scan(func(e *Entry) bool { return e.Facts.Arrived >= sinceTime }, func(e *Entry) {
		if s.lower.purging > 0 {
			c.add(tier.Remove(e))
			return
		}
		receipt, _ := tier.Put(e, s.uselessBelow(s.expiries.dueAt(e)))
		c.add(receipt)
	})
	_ = c.await() // the tier is not used until it has recorded them
}

// Detach ends the calls to the lower tier, but for Variants and Await.
func (s *Store) Detach() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain()
	s.lower.tier, s.lower.since, s.lower.sinceTime = nil, s.Mark(), s.now().UnixNano()
}

func (s *Store) uselessBelow(uselessAt int64) int64 {
	if s.limits.Load().KeepExpired {
		return 0
	}
	return uselessAt
}

// requestBelow passes on a hit, so that the hottest responses do not look cold there.
func (s *Store) requestBelow(id uint64) {
	e, _ := s.index.find(id)
	if e == nil || e.incomplete {
		return
	}
	if held := s.lower.tier.Request(e); !held && s.lower.purging == 0 {
		s.lower.tier.Offer(e, s.uselessBelow(s.expiries.dueAt(e)))
	}
}

// putBelow passes on a response from the origin, and reports whether it is stored there.
func (s *Store) putBelow(e *Entry, o *Offer, uselessAt int64, c *change) (stored bool) {
	if !o.Unrequested {
		c.lower.Request(e)
	}
	if e.incomplete {
		return false
	}
	// The lower tier knows its variants by hashes, so it is told which are outdated.
	outdate := func(v *Entry) {
		if v.Key() == e.Key() && v.Variant() != e.Variant() && e.outdates(v, o.Request) {
			c.add(c.lower.Remove(v))
		}
	}
	if o.Stale != nil {
		outdate(o.Stale)
	}
	for v := range s.index.family(e.id) {
		outdate(v)
	}

	var receipt Receipt
	if o.Renews {
		receipt, stored = c.lower.Renew(o.Stale, e, s.uselessBelow(uselessAt))
	} else {
		receipt, stored = c.lower.Put(e, s.uselessBelow(uselessAt))
	}
	c.add(receipt)
	return stored
}

// Promote offers memory a response that was read from the lower tier for a
// request, and counts that request. isCurrent is asked under the lock whether the
// response has been purged or replaced since it was read.
func (s *Store) Promote(e *Entry, uselessAt int64, isCurrent func() bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	tags := s.prepare(e, uselessAt)
	s.drain()
	s.policy.Lookup(e.request())
	if s.lower.tier == nil {
		return
	}
	s.lower.tier.Request(e)
	if e.Body().IsStreamed() {
		return
	}
	// Variants that e outdates went when it was first stored, so only the limit is left to check.
	variants := 0
	for v := range s.index.family(e.id) {
		if v.id == e.id || v.Variant() == "" || e.Variant() == "" {
			return
		}
		variants++
	}
	if variants < s.limits.Load().Variants && isCurrent() {
		s.admit(e, tags, uselessAt)
	}
}

// Holds reports whether memory has the response with this key and variant.
func (s *Store) Holds(key string, variant httpcache.Variant) bool {
	e, _ := s.index.find(Identify(s.hash, key, variant))
	return e != nil && !e.incomplete && e.Key() == key
}

// Reserve counts bytes that are about to be read from the lower tier as in
// flight, if they fit as a fill's would. They need a Release.
func (s *Store) Reserve(size int64) bool {
	limit := s.limits.Load().InFlight
	return size <= limit/2 && addWithin(&s.inFlight, size, limit-limit/8)
}

// WouldKeep guesses whether an entry of the given size would stay until its next
// request, if distance bytes of requests come between the two.
func (s *Store) WouldKeep(size, distance int64) bool {
	return size <= s.freeRoom() || distance/2 <= s.whole.Load()
}

// Release ends a Reserve.
func (s *Store) Release(size int64) { s.inFlight.Add(-size) }

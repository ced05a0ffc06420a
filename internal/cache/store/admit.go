package store

import (
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Offer is the circumstances under which an entry is put.
type Offer struct {
	// Since is the store's Mark from before the origin was asked.
	Since Mark
	// Asked is when the origin was asked. It may be zero for a slice, which has one version only.
	Asked time.Time
	// Request selected the response. The variants that suit it are superseded.
	Request httpcache.Header
	// Overrides settle when the entry becomes useless.
	Overrides *httpcache.Overrides
	// Unrequested marks a response that the selector must not count as a
	// request, such as a refresh in the background.
	Unrequested bool
	// OriginTime is how long the origin took to begin the response. It is zero for
	// a revalidation, which does not show what making the response costs.
	OriginTime time.Duration
	// Stale is what the lookup found, if anything. Renews says that the entry has its body.
	Stale  *Entry
	Renews bool
}

// uselessAt is when an entry can no longer be served or revalidated, in Unix
// nanoseconds; 0 means never.
func uselessAt(e *Entry, terms httpcache.Terms) int64 {
	if e.Facts.HasValidator() {
		return 0
	}
	return max(e.Facts.Born+int64(min(terms.LastUse(), 1<<62)), 1)
}

// Put offers a new entry, and returns why no tier has stored it, if so. Once it
// has returned, no crash brings back what the entry replaces.
func (s *Store) Put(e *Entry, o Offer) (refusal httpcache.Reason) {
	if s.hasNewerBelow(e, &o) {
		return httpcache.Superseded
	}
	s.update(e, func(c *change) { refusal = s.put(e, o, c) })
	return refusal
}

// update changes an entry under the lock, and then waits for the lower tier to
// record that. A slice needs no wait, as its key says which bytes it has.
func (s *Store) update(e *Entry, act func(*change)) {
	var c change
	func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		c.lower = s.lower.tier
		act(&c)
	}()
	if !e.Facts.IsSlice() {
		_ = c.await() // the tier is not used until it has recorded the change
	}
}

func (s *Store) put(e *Entry, o Offer, c *change) httpcache.Reason {
	terms, _ := e.Terms(o.Overrides)
	useless := uselessAt(e, terms)
	tags := s.prepare(e, useless)
	// The policy must know of every earlier hit before it names victims.
	s.drain()
	if s.PurgedSince(o.Since, e) {
		return httpcache.Purged
	}
	if s.hasNewer(e, &o) {
		return httpcache.Superseded
	}
	storedBelow := c.lower != nil && s.putBelow(e, &o, useless, c)
	s.supersede(e, o.Request)

	old, _ := s.index.find(e.id)
	// One that has more than doubled must earn its room as a newcomer.
	if old != nil && (e.charge() > min(2*old.charge(), s.capacity) || e.Body().IsStreamed()) {
		s.remove(old)
		old = nil
	}
	if !o.Unrequested {
		request := e.request()
		request.OriginTime, request.Revalidated = o.OriginTime, o.Renews
		s.policy.LookupFetched(request, s.now(), terms.Lifetime+terms.WhileRevalidate)
	}
	var refusal httpcache.Reason
	if old != nil {
		refusal = s.replace(old, e, tags, useless)
	} else {
		refusal = s.admit(e, tags, useless)
	}
	if storedBelow {
		return httpcache.None
	}
	return refusal
}

// hasNewer reports whether e would replace a response that overtook it:
//
//  1. The origin is asked, and begins to answer with e.
//  2. The page changes, and a second request stores the new version.
//  3. Only now is e complete.
//
// A response from before step 1 is always replaced, even by one with a greater Age.
func (s *Store) hasNewer(e *Entry, o *Offer) bool {
	if o.Asked.IsZero() {
		return false
	}
	for v := range s.index.family(e.id) {
		if !v.incomplete && o.isOvertaken(e, v) {
			return true
		}
	}
	return false
}

// hasNewerBelow is hasNewer for a response that memory has refused or evicted.
// It may wait for the lower tier, so it must be called without the lock.
func (s *Store) hasNewerBelow(e *Entry, o *Offer) bool {
	if o.Asked.IsZero() || s.Holds(e.Key(), e.Variant()) {
		return false
	}
	s.mu.Lock()
	lower := s.lower.tier
	s.mu.Unlock()
	return lower != nil && slices.ContainsFunc(lower.Variants(e.Key()), func(v *Entry) bool { return o.isOvertaken(e, v) })
}

// isOvertaken reports whether e would replace stored, which was asked for later and came sooner.
func (o *Offer) isOvertaken(e, stored *Entry) bool {
	newer := stored.Facts.Arrived > o.Asked.UnixNano() && stored.Facts.Born > e.Facts.Born
	return newer && stored.Key() == e.Key() && (stored.Variant() == e.Variant() || e.outdates(stored, o.Request))
}

// admit asks the policy for room for an entry whose id is not stored.
func (s *Store) admit(e *Entry, tags []httpcache.Tag, useless int64) httpcache.Reason {
	if e.charge() > s.capacity || e.Body().IsStreamed() {
		return httpcache.TooLarge
	}
	s.reclaimFor(e.charge())
	var admitted bool
	s.victims, admitted = s.policy.Admit(e.request(), s.victims[:0])
	s.evict(s.victims)
	if !admitted {
		return httpcache.NotAdmitted
	}
	s.link(e, tags, useless)
	s.compact(e.charge())
	s.shrinkTables()
	return httpcache.None
}

// replace gives e the place of the entry with its id, and its standing with the policy.
func (s *Store) replace(old, e *Entry, tags []httpcache.Tag, useless int64) httpcache.Reason {
	s.unlink(old)
	s.link(e, tags, useless)
	if e.charge() == old.charge() {
		return httpcache.None
	}
	s.reclaimFor(e.charge() - old.charge())
	s.victims = s.policy.Recharge(e.request(), s.victims[:0])
	s.evict(s.victims)
	s.noteFreeRoom()
	if s.held(e) == nil {
		return httpcache.NotAdmitted
	}
	s.compact(e.charge())
	return httpcache.None
}

// prepare settles an entry's id and charge, and returns its tags.
func (s *Store) prepare(e *Entry, uselessAt int64) []httpcache.Tag {
	s.serials++
	e.id, e.serial = s.identify(e), s.serials
	if uselessAt != 0 {
		e.overhead += expiryCost
	}
	return s.prepareTags(e)
}

// supersede removes the variants of e's key that e outdates, and the oldest
// ones beyond the limit.
func (s *Store) supersede(e *Entry, request httpcache.Header) {
	for {
		var outdated, oldest *Entry
		others := 0
		for v := range s.index.family(e.id) {
			switch {
			case v.id == e.id || v.Key() != e.Key():
			case e.outdates(v, request):
				outdated = v
			default:
				if others++; oldest == nil || v.Facts.Arrived < oldest.Facts.Arrived {
					oldest = v
				}
			}
		}
		switch {
		case outdated != nil:
			s.remove(outdated)
		case others >= s.limits.Load().Variants:
			s.remove(oldest)
		default:
			return
		}
	}
}

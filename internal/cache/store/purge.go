package store

import (
	"maps"
	"slices"
	"sync/atomic"
)

const (
	// purgeBatch is how many entries a purge removes before it lets admissions in.
	purgeBatch = 256
	// purgeMemory is how many purges are remembered for the fills under way, and
	// purgeBytes bounds their size. A fill that more have overtaken is not stored.
	purgeMemory = 4096
	purgeBytes  = 8 << 20
)

// Mark is a moment in the sequence of purges.
type Mark uint64

type purgeLog struct {
	count  atomic.Uint64
	recent [purgeMemory]atomic.Pointer[Selection]
	// oldest is the first purge that is remembered, and bytes the size of all that are.
	oldest uint64
	bytes  int
}

// forgotten stands for a purge that is no longer remembered, so it selects all.
var forgotten = &Selection{}

// add needs the store's lock.
func (l *purgeLog) add(c *Selection) {
	next := l.count.Load()
	l.bytes += c.memory()
	for l.oldest < next && (l.bytes > purgeBytes || next-l.oldest == purgeMemory) {
		l.bytes -= l.recent[l.oldest%purgeMemory].Swap(forgotten).memory()
		l.oldest++
	}
	l.recent[next%purgeMemory].Store(c)
	l.count.Add(1)
}

// Mark returns the present moment.
func (s *Store) Mark() Mark { return Mark(s.purges.count.Load()) }

// PurgedSince reports whether a purge after the mark covers e, which need not
// be stored. A fill's tags are unknown until its response comes, so fills
// check the purges rather than purges the fills.
func (s *Store) PurgedSince(mark Mark, e *Entry) bool {
	return s.anyPurge(mark, func(c *Selection) bool { return c.covers(e) })
}

// MayBePurgedSince is PurgedSince for a response of which only the key is known.
func (s *Store) MayBePurgedSince(mark Mark, key string) bool {
	return s.anyPurge(mark, func(c *Selection) bool { return c.coversKey(key) })
}

func (s *Store) anyPurge(since Mark, matches func(*Selection) bool) bool {
	for m, now := since, s.Mark(); m < now; m++ {
		c := s.purges.recent[m%purgeMemory].Load()
		if overwritten := s.Mark()-m >= purgeMemory; overwritten || matches(c) {
			return true
		}
	}
	return false
}

// Purge removes the selected entries, or makes them stale if soft, voids the
// fills of such entries that have begun, and returns the number of responses.
func (s *Store) Purge(named *Selection, soft bool) int {
	purged, _ := s.PurgeAndAwait(named, soft) // the lower tier is not used until it has recorded the purge
	return purged
}

// PurgeAndAwait is Purge, and also says why the lower tier could not record it, if so.
func (s *Store) PurgeAndAwait(named *Selection, soft bool) (int, error) {
	var below change
	purged := s.purge(named, soft, &below)
	return purged, below.await()
}

func (s *Store) purge(named *Selection, soft bool, below *change) int {
	c := named.Normalized()
	s.mu.Lock()
	s.lower.purging++
	defer s.endPurge()
	below.lower = s.lower.tier
	if below.lower != nil {
		below.add(below.lower.Purge(c, soft))
	}
	s.purges.add(c)
	candidates := s.candidates(c)
	if !soft && len(c.Tags)+len(c.Patterns) == 0 {
		for _, target := range slices.Concat(named.Targets, c.Targets) {
			s.purgeShadows(c, target)
		}
	}
	s.mu.Unlock()

	purge := func(e *Entry) {
		if soft {
			e.Expire(s.now())
		} else {
			s.remove(e)
		}
		s.counts.Purged += uint64(e.responses())
	}
	if len(c.Tags)+len(c.Targets) > 0 {
		return s.visit(candidates, c.pacedCovers(), purge)
	}
	purged := s.scan(c.pacedCovers(), purge)
	if !soft && c.SelectsAll() {
		s.forgetHistory()
	}
	return purged
}

func (s *Store) endPurge() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lower.purging--
}

// Select returns the stored entries that a selection by target or tag covers.
func (s *Store) Select(named *Selection) []*Entry {
	c := named.Normalized()
	s.mu.Lock()
	candidates := s.candidates(c)
	s.mu.Unlock()
	return slices.DeleteFunc(candidates, func(e *Entry) bool { return e.incomplete || !c.covers(e) })
}

// RemoveIf drops the entries for which obsolete is true.
func (s *Store) RemoveIf(obsolete func(*Entry) bool) { s.scan(obsolete, s.remove) }

// candidates returns, each once, the entries that a selection's targets or else
// its tags lead to. It needs the lock.
func (s *Store) candidates(c *Selection) (found []*Entry) {
	if len(c.Targets) > 0 {
		for _, target := range c.Targets {
			found = s.appendByTarget(found, target)
		}
		return found
	}
	if len(c.Tags) == 1 {
		return s.appendTagged(nil, c.Tags[0])
	}
	seen := make(map[*Entry]bool)
	for _, tag := range c.Tags {
		for link := s.tagged[tag]; link != nil; link = link.next {
			seen[link.entry] = true
		}
	}
	return slices.Collect(maps.Keys(seen))
}

func (s *Store) appendTagged(dst []*Entry, tag string) []*Entry {
	for link := s.tagged[tag]; link != nil; link = link.next {
		// An entry that has a tag twice has neighbouring links.
		if len(dst) == 0 || dst[len(dst)-1] != link.entry {
			dst = append(dst, link.entry)
		}
	}
	return dst
}

func (s *Store) appendByTarget(dst []*Entry, target string) []*Entry {
	for scope := range s.scopes {
		key := target + scope
		for e := range s.index.family(s.hash(key)) {
			if e.Key() == key && !e.listedByTarget {
				dst = append(dst, e)
			}
		}
	}
	return s.appendTagged(dst, target+" ")
}

// purgeShadows tells the shadows of a purged target that the store has evicted
// and they may still hold. Only the id of an entry without variants can be told
// from its key.
func (s *Store) purgeShadows(c *Selection, target string) {
	for scope := range s.scopes {
		key := target + scope
		id := s.hash(key)
		if held, _ := s.index.find(id); held == nil && c.coversKey(key) {
			s.policy.Remove(id)
		}
	}
}

// scan is visit over every entry, a shard at a time.
func (s *Store) scan(selects func(*Entry) bool, act func(*Entry)) (visited int) {
	var entries []*Entry
	for i := range s.index.shards {
		s.mu.Lock()
		entries = s.index.appendShard(entries[:0], i)
		s.mu.Unlock()
		visited += s.visit(entries, selects, act)
	}
	return visited
}

// visit acts, under the lock, on the selected entries that are still stored.
func (s *Store) visit(entries []*Entry, selects func(*Entry) bool, act func(*Entry)) (visited int) {
	entries = slices.DeleteFunc(entries, func(e *Entry) bool { return e.incomplete || !selects(e) })
	for batch := range slices.Chunk(entries, purgeBatch) {
		s.mu.Lock()
		s.drain()
		for _, e := range batch {
			if held := s.held(e); held != nil {
				act(held)
				visited += held.responses()
			}
		}
		s.mu.Unlock()
	}
	return visited
}

// forgetHistory empties the shadows too, which hold keys that the store does
// not. The few entries stored since the purge began stay.
func (s *Store) forgetHistory() {
	s.mu.Lock()
	defer s.mu.Unlock()
	survivors := slices.Collect(s.policy.Residents())
	s.policy.Clear()
	for _, r := range survivors {
		s.policy.Adopt(r)
	}
}

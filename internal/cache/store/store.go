// Package store owns the cached bytes. It finds entries by their whole key
// without a lock, and asks one selector which of them to keep.
package store

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

// Limits are the store's settings beside the selector's.
type Limits struct {
	// ObjectSize is the largest body stored.
	ObjectSize int64
	// InFlight bounds fills and evicted bodies that are still being read.
	InFlight int64
	// Variants bounds the entries of one key.
	Variants int
	// KeepExpired leaves useless entries to the policy.
	KeepExpired bool
}

// Counts describe the store at one moment.
type Counts struct {
	Capacity, Bytes, BodyBytes, InFlight int64
	// Objects counts every entry, and Responses all but slices.
	Objects, Responses                  int
	Evictions, Expired, Purged, Dropped uint64
}

// Store is a cache of responses. Keys are those of package route.
type Store struct {
	seed    maphash.Seed
	clock   *Clock
	limits  atomic.Pointer[Limits]
	index   index
	stripes [Stripes]stripe

	inFlight atomic.Int64
	free     atomic.Int64
	// whole is the capacity, for the same readers.
	whole   atomic.Int64
	dropped atomic.Uint64
	purges  purgeLog
	lengths lengthMemory

	wake, stop, stopped chan struct{}
	closing             sync.Once

	// mu guards what follows, and every write to the index. No hit takes it.
	mu        sync.Mutex
	policy    *selector.Cache
	capacity  int64
	objective policy.Objective
	expiries  expiryQueue
	tagged    map[string]*tagLink
	links     map[*Entry][]tagLink
	scopes    map[string]*int
	counts    Counts
	serials   uint32
	compactor compactor
	lower     lowerLink
	// mostObjects is what the tables have grown to hold.
	mostObjects int
	// Kept for their capacity.
	victims  []uint64
	draining []selector.Request
}

// New returns an empty store, which must be closed. wall is as for NewClock.
func New(config selector.Config, limits Limits, wall func() time.Time) (*Store, error) {
	cache, err := selector.New(config)
	if err != nil {
		return nil, err
	}
	s := &Store{
		seed: maphash.MakeSeed(), clock: NewClock(wall), policy: cache, capacity: config.Capacity, objective: config.Objective,
		tagged: make(map[string]*tagLink), links: make(map[*Entry][]tagLink), scopes: make(map[string]*int),
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	s.compactor.classes = make([]sizeClass, len(classSizes))
	s.lower.sinceTime = s.now().UnixNano()
	s.limits.Store(&limits)
	s.noteFreeRoom()
	go s.maintain()
	return s, nil
}

// Clock gives the time in which entries must be described and judged.
func (s *Store) Clock() *Clock { return s.clock }

func (s *Store) now() time.Time { return s.clock.Now() }

// Close ends the background work. The entries stay readable.
func (s *Store) Close() {
	s.closing.Do(func() { close(s.stop) })
	<-s.stopped
}

// Reconfigure applies new settings, and evicts only what no longer fits.
func (s *Store) Reconfigure(config selector.Config, limits Limits) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain()
	victims, err := s.policy.Reconfigure(config, nil)
	if err != nil {
		return err
	}
	s.capacity, s.objective = config.Capacity, config.Objective
	s.limits.Store(&limits)
	s.evict(victims)
	s.noteFreeRoom()
	return nil
}

// Find returns the best entry for key that suits the request. If there is
// none, other is a variant that does not, if there is one.
func (s *Store) Find(key []byte, request httpcache.Header) (found, other *Entry) {
	for e := range s.index.family(maphash.Bytes(s.seed, key)) {
		switch {
		case e.incomplete || e.Key() != string(key):
		case e.Variant() == "":
			// It suits every request, so storing it or a later variant removed the rest.
			return e, nil
		case !e.Suits(request):
			other = e
		case found == nil || e.IsBetterThan(found):
			found = e
		}
	}
	return found, other
}

// Identify returns a response's id: the hash of its key, with the low bits
// changed by its variant. Two responses with one id replace each other.
func Identify(hash func(string) uint64, key string, variant httpcache.Variant) uint64 {
	id := hash(key)
	if variant != "" {
		id ^= hash(string(variant)) >> (64 - VariantBits)
	}
	return id
}

func (s *Store) identify(e *Entry) uint64 { return Identify(s.hash, e.Key(), e.Variant()) }

func (s *Store) hash(text string) uint64 { return maphash.String(s.seed, text) }

// Remove drops an entry that the origin has superseded, if it is still stored.
func (s *Store) Remove(e *Entry) {
	s.update(e, func(c *change) {
		if held := s.held(e); held != nil {
			s.remove(held)
		}
		if c.lower != nil && !e.incomplete {
			c.add(c.lower.Remove(e))
		}
	})
}

// Expire makes an entry stale, if it is still stored.
func (s *Store) Expire(e *Entry) {
	s.update(e, func(c *change) {
		if held := s.held(e); held != nil {
			held.Expire(s.now())
		}
		if c.lower != nil {
			c.add(c.lower.Expire(e))
		}
	})
}

// Status returns the counts and the selector's state, with no request left out.
func (s *Store) Status() (Counts, selector.Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain()
	counts := s.counts
	counts.Capacity, counts.InFlight, counts.Dropped = s.capacity, s.inFlight.Load(), s.dropped.Load()
	return counts, s.policy.Status()
}

// held returns e, or the copy that stands for it, if it is still stored.
func (s *Store) held(e *Entry) *Entry {
	if held, _ := s.index.find(e.id); held != nil && held.serial == e.serial {
		return held
	}
	return nil
}

func (s *Store) remove(e *Entry) {
	s.policy.Remove(e.id)
	s.unlink(e)
	s.index.remove(e.id)
}

func (s *Store) evict(victims []uint64) {
	for _, id := range victims {
		e, _ := s.index.find(id)
		s.unlink(e)
		s.index.remove(id)
		s.counts.Evictions++
	}
}

// link enters an entry that the policy holds in every other structure.
func (s *Store) link(e *Entry, tags []httpcache.Tag, useless int64) {
	s.index.put(e)
	s.linkTags(e, tags)
	if useless != 0 {
		s.expiries.add(e, useless)
	}
	s.moveIn(e.blob())
	s.count(e, 1)
}

// unlink undoes link but for the index, where a successor may take the slot.
func (s *Store) unlink(e *Entry) {
	s.unlinkTags(e)
	s.expiries.remove(e)
	s.moveOut(e.blob())
	s.count(e, -1)
}

func (s *Store) count(e *Entry, sign int64) {
	s.counts.Objects += int(sign)
	s.counts.Responses += int(sign) * e.responses()
	s.counts.Bytes += sign * e.charge()
	s.counts.BodyBytes += sign * e.Size()
	s.mostObjects = max(s.mostObjects, s.counts.Objects)
	s.compactor.count(e, sign)
	s.noteFreeRoom()
}

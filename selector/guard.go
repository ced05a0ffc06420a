package selector

import (
	"iter"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// guard keeps an expert from turning an object away for its size alone.
//
// S3-FIFO refuses whatever takes a tenth of the capacity. GDSF, LHD and
// W-TinyLFU-AV refuse a large object or evict it first, before it can collect
// the hits that would save it. So the guard stores whatever fits in free room,
// and itself holds a large object that misses although it is popular. The
// expert runs in the room that is left.
type guard struct {
	expert   policy.Policy
	capacity int64
	mustHold func(candidate) bool

	held container.Table[struct{}]
	// queue has the held object that was reviewed longest ago at its old end.
	queue container.List
}

func newGuard(expert policy.Policy, capacity int64, mustHold func(candidate) bool) *guard {
	return &guard{expert: expert, capacity: capacity, mustHold: mustHold, held: container.NewTable[struct{}]()}
}

// guards reports whether an expert runs inside a guard. A pinned one is the
// published algorithm and no more, and so is LRU, the yardstick.
func (c Config) guards(expert string) bool {
	pinned := c.Mode == Fixed && expert == c.Policy
	return !pinned && expert != contenders[baseline]
}

// candidate is an object that a guard might hold.
type candidate struct {
	key uint64
	// share is the part of the capacity that it takes, and othersShare the part
	// that the other held objects take.
	share, othersShare float64
	// resident is set if it is in the cache already.
	resident bool
}

func (c *Cache) mustHold(o candidate) bool { return c.popularity.isPopular(o) || c.isAtStake(o) }

// unguarded returns the expert inside p, or p if it is no guard.
func unguarded(p policy.Policy) policy.Policy {
	if g, ok := p.(*guard); ok {
		return g.expert
	}
	return p
}

// room returns the capacity that is left to the expert.
func (g *guard) room() int64 { return g.capacity - g.held.Used() }

func (g *guard) share(bytes int64) float64 { return float64(bytes) / float64(g.capacity) }

// candidate describes an object that is not held.
func (g *guard) candidate(key uint64, size int64) candidate {
	return candidate{key: key, share: g.share(size), othersShare: g.share(g.held.Used())}
}

func (g *guard) Hit(key uint64, size int64) bool {
	if g.expert.Hit(key, size) {
		return true
	}
	id := g.held.Find(key)
	if id != container.None {
		g.held.Touch(id)
	}
	return id != container.None
}

func (g *guard) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	g.review()
	if size <= g.room() && g.mustHold(g.candidate(key, size)) {
		return g.hold(policy.Resident{Key: key, Size: size}, victims), true
	}
	victims, admitted := g.expert.Admit(key, size, victims)
	if !admitted && size <= g.capacity-g.Used() {
		g.expert.Adopt(policy.Resident{Key: key, Size: size})
		admitted = true
	}
	return victims, admitted
}

func (g *guard) hold(r policy.Resident, victims []uint64) []uint64 {
	id := g.held.Insert(r.Key, r.Size)
	g.held.At(id).Hits = r.Hits
	g.held.Push(&g.queue, id)
	return g.expert.Resize(g.room(), victims)
}

// review looks at one held object, and passes it to the expert if it need no longer be held.
func (g *guard) review() {
	if g.queue.Empty() {
		return
	}
	id := g.queue.Oldest()
	n := g.held.At(id)
	if g.mustHold(candidate{key: n.Key, share: g.share(n.Size), othersShare: g.share(g.held.Used() - n.Size), resident: true}) {
		g.held.Move(&g.queue, &g.queue, id)
	} else {
		g.release(id)
	}
}

func (g *guard) release(id container.ID) {
	n := *g.held.At(id)
	g.Remove(n.Key)
	g.expert.Adopt(policy.Resident{Key: n.Key, Size: n.Size, Hits: n.Hits})
}

func (g *guard) Remove(key uint64) bool {
	id := g.held.Find(key)
	if id == container.None {
		return g.expert.Remove(key)
	}
	g.held.Drop(&g.queue, id)
	g.expert.Resize(g.room(), nil)
	return true
}

func (g *guard) Resize(capacity int64, victims []uint64) []uint64 {
	for !g.queue.Empty() {
		g.release(g.queue.Oldest())
	}
	g.capacity = capacity
	return g.expert.Resize(capacity, victims)
}

// Residents yields the held objects last: being popular, they are among the latest requested.
func (g *guard) Residents() iter.Seq[policy.Resident] {
	return func(yield func(policy.Resident) bool) {
		for r := range g.expert.Residents() {
			if !yield(r) {
				return
			}
		}
		for n := range g.held.ByRecency() {
			if !yield(policy.Resident{Key: n.Key, Size: n.Size, Hits: n.Hits}) {
				return
			}
		}
	}
}

// Adopt goes on holding the largest popular objects. Another is cheap to fetch
// once more, and is held again if it misses.
func (g *guard) Adopt(r policy.Resident) {
	o := g.candidate(r.Key, r.Size)
	o.resident = true
	if o.share >= largeShare && g.mustHold(o) {
		g.hold(r, nil)
	} else {
		g.expert.Adopt(r)
	}
}

func (g *guard) Contains(key uint64) bool { return g.expert.Contains(key) || g.held.Contains(key) }

func (g *guard) Len() int { return g.expert.Len() + g.held.Len() }

func (g *guard) Used() int64 { return g.expert.Used() + g.held.Used() }

// HeapBytes is for shadows, whose experts all have it.
func (g *guard) HeapBytes() int64 { return g.expert.(shadowExpert).HeapBytes() + g.held.TableBytes() }

package baseline

import (
	"iter"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// rules is what one baseline does differently from the next.
type rules interface {
	// hit follows a request for a resident.
	hit(id container.ID)
	// admit makes room for an object no larger than the capacity and inserts it,
	// or refuses it.
	admit(key uint64, size int64) bool
	// victim chooses the next resident to be evicted, which then is.
	victim() container.ID
	// link puts an inserted object where one with no past belongs.
	link(id container.ID)
	// unlink takes a resident out of the baseline's own structures.
	unlink(id container.ID)
}

// cache makes a policy.Policy of the rules that embed it. T is their state for
// each resident.
type cache[T any] struct {
	container.Table[T]
	rules    rules
	capacity int64
	// requests counts the calls of Hit.
	requests int64
	// evicted collects the victims of the call under way.
	evicted []uint64
}

func newCache[T any](r rules, o Options) cache[T] {
	return cache[T]{Table: container.NewTable[T](), rules: r, capacity: o.Capacity}
}

func (c *cache[T]) Hit(key uint64, _ int64) bool {
	c.requests++
	id := c.Find(key)
	if id != container.None {
		c.Touch(id)
		c.rules.hit(id)
	}
	return id != container.None
}

func (c *cache[T]) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	if size = max(size, 1); size > c.capacity {
		return victims, false
	}
	c.evicted = victims
	admitted := c.rules.admit(key, size)
	return c.evicted, admitted
}

// admit is the rule of the baselines that treat all newcomers alike.
func (c *cache[T]) admit(key uint64, size int64) bool {
	c.makeRoom(size)
	c.rules.link(c.Insert(key, size))
	return true
}

func (c *cache[T]) lacks(size int64) bool { return size > c.capacity-c.Used() }

func (c *cache[T]) makeRoom(size int64) {
	for c.lacks(size) {
		c.evict(c.rules.victim())
	}
}

func (c *cache[T]) evict(id container.ID) {
	c.rules.unlink(id)
	c.evicted = append(c.evicted, c.Delete(id))
}

func (c *cache[T]) Remove(key uint64) bool {
	id := c.Find(key)
	if id != container.None {
		c.rules.unlink(id)
		c.Delete(id)
	}
	return id != container.None
}

func (c *cache[T]) Resize(capacity int64, victims []uint64) []uint64 {
	c.capacity, c.evicted = max(capacity, 0), victims
	c.makeRoom(0)
	return c.evicted
}

func (c *cache[T]) Adopt(r policy.Resident) {
	id := c.Insert(r.Key, r.Size)
	c.At(id).Hits = r.Hits
	c.rules.link(id)
}

func (c *cache[T]) Residents() iter.Seq[policy.Resident] {
	return func(yield func(policy.Resident) bool) {
		c.ByRecency()(func(n *container.Node[T]) bool {
			return yield(policy.Resident{Key: n.Key, Size: n.Size, Hits: n.Hits})
		})
	}
}

// tier is one of the two lists of a tiered cache.
type tier uint8

const (
	lower tier = iota
	upper
)

// tiered is a cache whose residents are each in one of two lists.
type tiered struct {
	cache[tier]
	lists [upper + 1]container.List
}

func (c *tiered) place(id container.ID, to tier) {
	c.At(id).Value = to
	c.Push(&c.lists[to], id)
}

// move takes a resident to the new end of a list.
func (c *tiered) move(id container.ID, to tier) {
	c.Unlink(&c.lists[c.At(id).Value], id)
	c.place(id, to)
}

func (c *tiered) link(id container.ID) { c.place(id, lower) }

func (c *tiered) unlink(id container.ID) { c.Unlink(&c.lists[c.At(id).Value], id) }

// victim is the oldest of the lower list, or of the upper one if that is empty.
func (c *tiered) victim() container.ID {
	if c.lists[lower].Empty() {
		return c.lists[upper].Oldest()
	}
	return c.lists[lower].Oldest()
}

package selector

import (
	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// Recharge changes what a resident takes of the capacity, and keeps its hits.
// It appends to victims the keys that no longer fit, which may include r's own.
// For an object that is not resident it does nothing.
func (c *Cache) Recharge(r Request, victims []uint64) []uint64 {
	if !c.live.Contains(r.Key) {
		return victims
	}
	if g, ok := c.live.(*guard); ok {
		return g.recharge(r.Key, r.charge(), victims)
	}
	return recharge(c.live, c.config.Capacity, r.Key, r.charge(), victims)
}

// hitCounter is any policy that keeps its residents in a container.Table, as
// the experts and the follower do.
type hitCounter interface{ HitsOf(key uint64) uint32 }

// recharge has an expert adopt its own resident anew, as at a switch.
func recharge(expert policy.Policy, capacity int64, key uint64, size int64, victims []uint64) []uint64 {
	hits := expert.(hitCounter).HitsOf(key)
	expert.Remove(key)
	expert.Adopt(policy.Resident{Key: key, Size: size, Hits: hits})
	if expert.Used() > capacity {
		return expert.Resize(capacity, victims)
	}
	return victims
}

func (g *guard) recharge(key uint64, size int64, victims []uint64) []uint64 {
	id := g.held.Find(key)
	if id == container.None {
		return recharge(g.expert, g.room(), key, size, victims)
	}
	hits := g.held.At(id).Hits
	g.Remove(key)
	if size > g.room() {
		return append(victims, key)
	}
	return g.hold(policy.Resident{Key: key, Size: size, Hits: hits}, victims)
}

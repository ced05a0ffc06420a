package baseline

import (
	"math"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

const (
	lecarRate = 0.45
	// lecarDiscount is what remains of a penalty after as many requests as the
	// capacity has bytes, which is how libCacheSim scales it.
	lecarDiscount = 0.005
)

// lecar (Vietri et al., HotStorage 2018) lets LRU or LFU choose each victim, at
// random, and trusts one less when its victim is requested again.
type lecar struct {
	cache[struct{}]
	recency   container.List
	frequency container.Heap
	trust     trust
	// ghosts note when each adviser's victims went.
	ghosts [byFrequency + 1]container.Ghost
}

func newLeCaR(o Options) policy.Policy {
	p := &lecar{trust: newTrust(o.Seed), ghosts: [...]container.Ghost{container.NewGhost(), container.NewGhost()}}
	p.cache = newCache[struct{}](p, o)
	return p
}

func (p *lecar) hit(id container.ID) {
	p.Move(&p.recency, &p.recency, id)
	p.frequency.Update(id, float64(p.At(id).Hits), p.Now())
}

func (p *lecar) admit(key uint64, size int64) bool {
	for a := range p.ghosts {
		if evictedAt, regretted := p.ghosts[a].TakeNote(key); regretted {
			delay := float64(uint64(p.requests)-evictedAt) / float64(p.capacity)
			p.trust.blame(adviser(a), lecarRate*math.Exp(math.Log(lecarDiscount)*delay))
		}
	}
	return p.cache.admit(key, size)
}

func (p *lecar) victim() container.ID {
	rarest, _, _ := p.frequency.Min()
	advice := [...]container.ID{byRecency: p.recency.Oldest(), byFrequency: rarest}
	if advice[byRecency] == rarest {
		return rarest
	}
	a := p.trust.draw()
	n := p.At(advice[a])
	p.ghosts[a].AddNote(n.Key, n.Size, p.capacity/2, uint64(p.requests))
	return advice[a]
}

func (p *lecar) link(id container.ID) {
	p.Push(&p.recency, id)
	p.frequency.Push(id, float64(p.At(id).Hits), p.Now())
}

func (p *lecar) unlink(id container.ID) {
	p.Unlink(&p.recency, id)
	p.frequency.Remove(id)
}

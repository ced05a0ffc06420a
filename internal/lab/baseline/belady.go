package baseline

import (
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// belady (IBM Systems Journal, 1966) admits everything and evicts the object
// whose next request is farthest. With variable sizes it is no lower bound.
type belady struct {
	cache[struct{}]
	future *Future
	heap   container.Heap
}

func newBelady(o Options) policy.Policy {
	p := &belady{future: o.Future}
	p.cache = newCache[struct{}](p, o)
	return p
}

func (p *belady) priority() float64 { return -float64(p.future.after(p.requests)) }

func (p *belady) hit(id container.ID)    { p.heap.Update(id, p.priority(), 0) }
func (p *belady) link(id container.ID)   { p.heap.Push(id, p.priority(), 0) }
func (p *belady) unlink(id container.ID) { p.heap.Remove(id) }

func (p *belady) victim() container.ID {
	id, _, _ := p.heap.Min()
	return id
}

const beladySizeSamples = 128

// beladySize evicts, from a sample, the largest product of size and time to the
// next request. It is no lower bound either.
type beladySize struct {
	// Each resident has the position of its next request.
	cache[int64]
	future *Future
	wanted container.Pool
	// spent has the objects past their last request. They go first, which comes
	// to the same as dropping them at that hit.
	spent  container.List
	random *rand.PCG
}

func newBeladySize(o Options) policy.Policy {
	p := &beladySize{future: o.Future, random: rand.NewPCG(o.Seed, 0)}
	p.cache = newCache[int64](p, o)
	return p
}

func (p *beladySize) hit(id container.ID) {
	p.unlink(id)
	p.link(id)
}

func (p *beladySize) admit(key uint64, size int64) bool {
	// Like libCacheSim's, it makes room even for what it will not store.
	p.makeRoom(size)
	return p.future.after(p.requests) != never && p.cache.admit(key, size)
}

func (p *beladySize) victim() container.ID {
	if !p.spent.Empty() {
		return p.spent.Oldest()
	}
	worst, most := container.None, -1.0
	for range beladySizeSamples {
		id := p.wanted.Pick(uint32(p.random.Uint64()))
		n := p.At(id)
		if cost := float64(n.Size) * float64(max(n.Value-p.requests+1, 0)); cost > most {
			worst, most = id, cost
		}
	}
	return worst
}

func (p *beladySize) link(id container.ID) {
	n := p.At(id)
	if n.Value = p.future.after(p.requests); n.Value == never {
		p.Push(&p.spent, id)
	} else {
		p.wanted.Add(id)
	}
}

func (p *beladySize) unlink(id container.ID) {
	if p.At(id).Value == never {
		p.Unlink(&p.spent, id)
	} else {
		p.wanted.Remove(id)
	}
}

package policy

import (
	"math"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
)

const (
	// firstRequestWorth is small because most objects never get a second.
	firstRequestWorth = 0.1
	// evictedPerResident sets how many evicted objects' counts are remembered.
	evictedPerResident = 4
)

// gdsfMemory is GDSF with counts that survive eviction for a while, and with
// the objective's cost of a miss in place of one.
type gdsfMemory struct {
	gdsf
	cost    missCost
	evicted reuse.Counts
	// earlier counts each resident's requests before its admission, by ID.
	earlier []uint8
}

func newGDSFMemory(o Options) Policy {
	return &gdsfMemory{
		gdsf:    gdsf{ledger: newLedger[gdsfState](o.Capacity)},
		cost:    newMissCost(o),
		evicted: reuse.NewCounts(reuse.CountsShare(reuse.DefaultBudget(o.Capacity))),
	}
}

func (p *gdsfMemory) Borrow(m reuse.Memory) {
	p.evicted = reuse.NewCounts(m.Bytes)
	p.cost.requestBytes = m.RequestBytes
}

// priority takes the requests for an object after its first.
func (p *gdsfMemory) priority(key, repeats uint64, size int64) float64 {
	perObject, perByte := p.cost.weights()
	return p.floor + (float64(repeats)+firstRequestWorth)*(perObject*p.cost.weight(key)/float64(size)+perByte)
}

func (p *gdsfMemory) repeats(id container.ID) uint64 {
	return uint64(p.At(id).Hits) + uint64(p.earlier[id])
}

func (p *gdsfMemory) Hit(key uint64, size int64) bool {
	if size <= p.capacity {
		p.cost.note(size)
	}
	id := p.Find(key)
	if id == container.None {
		return false
	}
	n := p.Touch(id)
	// The heap relies on priorities never falling, which a new mean size could cause.
	n.Value.priority = max(n.Value.priority, p.priority(key, p.repeats(id), n.Size))
	return true
}

func (p *gdsfMemory) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	earlier := p.evicted.Take(key, p.span())
	priority := p.priority(key, uint64(earlier), size)
	for p.lacks(size) {
		id, lowest := p.lowest()
		if priority < lowest {
			p.floor = priority
			p.remember(key, uint64(earlier))
			return victims, false
		}
		p.remember(p.At(id).Key, p.repeats(id))
		victims = append(victims, p.evict(id))
	}
	p.enter(p.Insert(key, size), priority, earlier)
	return victims, true
}

func (p *gdsfMemory) span() int { return evictedPerResident * (p.Len() + 1) }

func (p *gdsfMemory) remember(key, repeats uint64) {
	p.evicted.Put(key, uint8(min(repeats+1, math.MaxUint8)), p.span())
}

func (p *gdsfMemory) enter(id container.ID, priority float64, earlier uint8) {
	for int(id) >= len(p.earlier) {
		p.earlier = append(p.earlier, 0)
	}
	p.earlier[id] = earlier
	p.enqueue(id, priority)
}

func (p *gdsfMemory) Adopt(r Resident) {
	p.cost.note(r.Size)
	earlier := p.evicted.Take(r.Key, p.span())
	p.enter(p.inherit(r), p.priority(r.Key, uint64(r.Hits)+uint64(earlier), max(r.Size, 1)), earlier)
}

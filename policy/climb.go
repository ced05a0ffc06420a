package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// dynamicClimb has the ordering of DynamicAdaptiveClimb (Berend et al., arXiv
// 2511.21235) and never changes its own capacity. Residents stand in a line
// whose bottom is evicted. A hit climbs step places and a newcomer starts step
// places up; hits shorten the step and misses lengthen it.
type dynamicClimb struct {
	ledger[struct{}]
	line container.Sequence
	step int
	// full is set by the first eviction. Until then the order is LRU's.
	full bool
}

func newDynamicClimb(o Options) Policy {
	return &dynamicClimb{ledger: newLedger[struct{}](o.Capacity)}
}

func (p *dynamicClimb) adjust(change int) {
	p.step = min(max(p.step+change, -p.Len()/2), 2*p.Len())
}

func (p *dynamicClimb) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	p.Touch(id)
	places := p.Len()
	if p.full {
		p.adjust(-1)
		places = max(1, p.step)
	}
	p.line.Lift(id, places)
	return true
}

func (p *dynamicClimb) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	victims = p.makeRoom(size, victims)
	id := p.Insert(key, size)
	place := p.line.Len()
	if p.full {
		p.adjust(+1)
		place = max(1, min(p.Len()-1, p.step)) - 1
	}
	p.line.Insert(id, place)
	return victims, true
}

func (p *dynamicClimb) makeRoom(size int64, victims []uint64) []uint64 {
	first := !p.full && p.lacks(size)
	for p.lacks(size) {
		victims = append(victims, p.drop(p.line.Bottom()))
	}
	if first {
		p.full, p.step = true, p.Len()+1
	}
	return victims
}

func (p *dynamicClimb) drop(id container.ID) uint64 {
	p.line.Remove(id)
	return p.Delete(id)
}

func (p *dynamicClimb) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.drop(id)
	}
	return id != container.None
}

func (p *dynamicClimb) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	return p.makeRoom(0, victims)
}

func (p *dynamicClimb) Adopt(r Resident) { p.line.Insert(p.inherit(r), p.line.Len()) }

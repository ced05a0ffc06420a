package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// sieve (Zhang et al., NSDI 2024) keeps insertion order. A hand walks from old
// to new, spares each visited object once, and evicts the first other one.
type sieve struct {
	ledger[sieveState]
	queue container.List
	hand  container.ID
}

type sieveState struct{ visited bool }

func newSIEVE(o Options) Policy { return &sieve{ledger: newLedger[sieveState](o.Capacity)} }

func (p *sieve) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	p.Touch(id).Value.visited = true
	return true
}

func (p *sieve) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if size > p.capacity {
		return victims, false
	}
	victims = p.makeRoom(size, victims)
	p.Push(&p.queue, p.Insert(key, size))
	return victims, true
}

func (p *sieve) makeRoom(size int64, victims []uint64) []uint64 {
	for p.lacks(size) {
		id := p.hand
		if id == container.None {
			id = p.queue.Oldest()
		}
		n := p.At(id)
		p.hand = n.Newer()
		if n.Value.visited {
			n.Value.visited = false
		} else {
			victims = append(victims, p.Drop(&p.queue, id))
		}
	}
	return victims
}

func (p *sieve) Remove(key uint64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	if p.hand == id {
		p.hand = p.At(id).Newer()
	}
	p.Drop(&p.queue, id)
	return true
}

func (p *sieve) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	return p.makeRoom(0, victims)
}

func (p *sieve) Adopt(r Resident) {
	id := p.inherit(r)
	p.At(id).Value.visited = r.Hits > 0
	p.Push(&p.queue, id)
}

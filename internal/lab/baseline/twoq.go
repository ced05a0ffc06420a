package baseline

import (
	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// twoQ (Johnson and Shasha, VLDB 1994) passes newcomers through an entry FIFO,
// the lower list. Only those requested again after leaving it reach the main
// LRU, the upper one.
type twoQ struct {
	tiered
	ghost container.Ghost
}

func newTwoQ(o Options) policy.Policy {
	p := &twoQ{ghost: container.NewGhost()}
	p.cache = newCache[tier](p, o)
	return p
}

func (p *twoQ) entryShare() int64 { return p.capacity / 4 }

func (p *twoQ) hit(id container.ID) {
	if p.At(id).Value == upper {
		p.move(id, upper)
	}
}

func (p *twoQ) admit(key uint64, size int64) bool {
	returning := p.ghost.Remove(key)
	if size > p.entryShare() {
		return false
	}
	p.makeRoom(size)
	to := lower
	if returning {
		to = upper
		for main := &p.lists[upper]; size > p.capacity-p.entryShare()-main.Bytes(); {
			p.evict(main.Oldest())
		}
	}
	p.place(p.Insert(key, size), to)
	return true
}

func (p *twoQ) victim() container.ID {
	if p.lists[lower].Bytes() <= p.entryShare() {
		return p.lists[upper].Oldest()
	}
	id := p.lists[lower].Oldest()
	p.ghost.Add(p.At(id).Key, p.At(id).Size, p.capacity/2)
	return id
}

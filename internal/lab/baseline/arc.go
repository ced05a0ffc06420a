package baseline

import (
	"math"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// arc (Megiddo and Modha, FAST 2003) keeps objects seen once in the lower list
// and the others in the upper one. Requests for what each has evicted move the
// target between them. As in libCacheSim, a step is not scaled by size.
type arc struct {
	tiered
	ghosts [upper + 1]container.Ghost
	// target is the bytes that the lower list should hold.
	target float64
}

func newARC(o Options) policy.Policy {
	p := &arc{ghosts: [...]container.Ghost{container.NewGhost(), container.NewGhost()}}
	p.cache = newCache[tier](p, o)
	return p
}

func (p *arc) hit(id container.ID) { p.move(id, upper) }

func (p *arc) admit(key uint64, size int64) bool {
	once, often := float64(p.ghosts[lower].Bytes()), float64(p.ghosts[upper].Bytes())
	to := upper
	switch {
	case p.ghosts[lower].Remove(key):
		p.target = min(p.target+max(often/once, 1), float64(p.capacity))
		p.makeRoom(size)
	case p.ghosts[upper].Remove(key):
		p.target = max(p.target-max(once/often, 1), 0)
		for p.lacks(size) {
			p.evict(p.replace(true))
		}
	default:
		to = lower
		for p.lacks(size) {
			p.evict(p.victimForStranger(size))
		}
	}
	p.place(p.Insert(key, size), to)
	return true
}

// victimForStranger also keeps the ghosts within their bounds.
func (p *arc) victimForStranger(size int64) container.ID {
	once, often := &p.ghosts[lower], &p.ghosts[upper]
	switch {
	case p.lists[lower].Bytes()+once.Bytes() <= p.capacity-size:
		if once.Bytes()+often.Bytes()-p.capacity >= p.capacity-p.Used() {
			often.DropOldest()
		}
	case once.Bytes() == 0:
		return p.lists[lower].Oldest()
	default:
		once.DropOldest()
	}
	return p.victim()
}

func (p *arc) victim() container.ID { return p.replace(false) }

func (p *arc) replace(lowerLosesTie bool) container.ID {
	from, held := upper, float64(p.lists[lower].Bytes())
	if p.lists[upper].Empty() || held > 0 && (held > p.target || held == p.target && lowerLosesTie) {
		from = lower
	}
	id := p.lists[from].Oldest()
	p.ghosts[from].Add(p.At(id).Key, p.At(id).Size, math.MaxInt64)
	return id
}

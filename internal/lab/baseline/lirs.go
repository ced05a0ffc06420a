package baseline

import (
	"math"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

const lirsHotPercent = 99

// lirs (Jiang and Zhang, SIGMETRICS 2002) keeps as hot, in the upper list, the
// objects whose last two requests were closest. The cold ones queue in the
// lower list and are the victims.
type lirs struct {
	tiered
	// stack has every key requested since the oldest hot object was.
	stack   container.Table[lirsEntry]
	recency container.List
	// gone has the keys of the stack that are not resident.
	gone container.Ghost
}

type lirsEntry struct{ hot bool }

func newLIRS(o Options) policy.Policy {
	p := &lirs{stack: container.NewTable[lirsEntry](), gone: container.NewGhost()}
	p.cache = newCache[tier](p, o)
	return p
}

func (p *lirs) hotRoom() int64 {
	return container.Percent(p.capacity, lirsHotPercent) - p.lists[upper].Bytes()
}

func (p *lirs) hit(id container.ID) {
	p.tiered.unlink(id)
	p.stackUp(id, p.unstack(p.At(id).Key))
}

func (p *lirs) admit(key uint64, size int64) bool {
	recent := p.unstack(key)
	p.makeRoom(size)
	p.stackUp(p.Insert(key, size), recent || size <= p.hotRoom())
	return true
}

func (p *lirs) link(id container.ID) {
	p.unstack(p.At(id).Key)
	p.stackUp(id, p.At(id).Size <= p.hotRoom())
}

// unstack takes key out of the stack and reports whether it was there.
func (p *lirs) unstack(key uint64) bool {
	entry := p.stack.Find(key)
	if entry == container.None {
		return false
	}
	if !p.stack.At(entry).Value.hot {
		p.gone.Remove(key)
	}
	p.stack.Drop(&p.recency, entry)
	return true
}

// stackUp puts a resident on top of the stack, and restores the limits.
func (p *lirs) stackUp(id container.ID, hot bool) {
	entry := p.stack.Insert(p.At(id).Key, p.At(id).Size)
	p.stack.At(entry).Value.hot = hot
	p.stack.Push(&p.recency, entry)
	if hot {
		p.place(id, upper)
	} else {
		p.place(id, lower)
	}
	for p.hotRoom() < 0 {
		oldest := p.lists[upper].Oldest()
		p.move(oldest, lower)
		p.unstack(p.At(oldest).Key)
	}
	p.prune()
	for p.stack.Used()-p.capacity > p.capacity && p.gone.Bytes() > 0 {
		p.unstack(p.gone.Oldest())
	}
}

// prune leaves a hot key at the bottom of the stack.
func (p *lirs) prune() {
	for !p.recency.Empty() {
		bottom := p.stack.At(p.recency.Oldest())
		if bottom.Value.hot {
			return
		}
		p.unstack(bottom.Key)
	}
}

func (p *lirs) unlink(id container.ID) {
	p.tiered.unlink(id)
	if n := p.At(id); n.Value == upper {
		p.unstack(n.Key)
		p.prune()
	} else if p.stack.Contains(n.Key) {
		p.gone.Add(n.Key, n.Size, math.MaxInt64)
	}
}

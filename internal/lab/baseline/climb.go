package baseline

import (
	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// adaptiveClimb (Berend et al., SYSTOR 2019) evicts the bottom of a line. A hit
// climbs step places and a newcomer starts step places up. Hits shorten the
// step, down to CLIMB's 1; misses lengthen it, up to LRU's whole line.
type adaptiveClimb struct {
	cache[struct{}]
	line container.Sequence
	step int
	// full is set by the first eviction. Until then the step is the whole line.
	full bool
}

func newAdaptiveClimb(o Options) policy.Policy {
	p := &adaptiveClimb{}
	p.cache = newCache[struct{}](p, o)
	return p
}

func (p *adaptiveClimb) adjust(change int) {
	if p.step = min(max(p.step+change, 1), p.Len()); !p.full {
		p.step = p.Len()
	}
}

func (p *adaptiveClimb) hit(id container.ID) {
	p.adjust(-1)
	p.line.Lift(id, p.step)
}

func (p *adaptiveClimb) link(id container.ID) {
	p.adjust(+1)
	p.line.Insert(id, p.step-1)
}

func (p *adaptiveClimb) victim() container.ID {
	p.full = true
	return p.line.Bottom()
}

func (p *adaptiveClimb) unlink(id container.ID) { p.line.Remove(id) }

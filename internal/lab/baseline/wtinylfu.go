package baseline

import (
	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// wTinyLFU (Einziger et al., ACM TOS 2017) lets what leaves the window into the
// main part if it is requested as often as the first victim. A winner evicts
// as many as it needs, whatever they are worth.
type wTinyLFU struct {
	cache[container.Segment]
	segments container.Segments
	sketch   container.Sketch
}

func newWTinyLFU(o Options) policy.Policy {
	p := &wTinyLFU{}
	p.cache = newCache[container.Segment](p, o)
	p.segments = container.NewSegments(&p.Table, o.Capacity)
	return p
}

func (p *wTinyLFU) Hit(key uint64, size int64) bool {
	p.sketch.Increment(key)
	return p.cache.Hit(key, size)
}

func (p *wTinyLFU) Resize(capacity int64, victims []uint64) []uint64 {
	p.segments.Resize(max(capacity, 0))
	return p.cache.Resize(capacity, victims)
}

func (p *wTinyLFU) admit(key uint64, size int64) bool {
	if p.Used() >= p.capacity/2 {
		p.sketch.Grow(p.Len())
	}
	if size > p.segments.MainLimit() {
		return false
	}
	newcomer := p.Insert(key, size)
	p.segments.Enter(newcomer)
	for id := p.segments.Candidate(); id != container.None; id = p.segments.Candidate() {
		if p.promote(id) {
			continue
		}
		if id == newcomer {
			p.Remove(key)
			return false
		}
		p.evict(id)
	}
	p.makeRoom(0)
	return true
}

// promote moves a candidate into main, unless the first victim prevails.
func (p *wTinyLFU) promote(candidate container.ID) bool {
	n := p.At(candidate)
	if first := p.victim(); p.segments.Shortfall(n.Size) > 0 && p.sketch.Frequency(n.Key) < p.sketch.Frequency(p.At(first).Key) {
		p.segments.Refresh(first)
		return false
	}
	for p.segments.Shortfall(n.Size) > 0 {
		p.evict(p.victim())
	}
	p.segments.Move(candidate, container.Probation)
	return true
}

func (p *wTinyLFU) hit(id container.ID)    { p.segments.Refresh(id) }
func (p *wTinyLFU) victim() container.ID   { return p.segments.Victim() }
func (p *wTinyLFU) link(id container.ID)   { p.segments.Place(id, container.Probation) }
func (p *wTinyLFU) unlink(id container.ID) { p.segments.Unlink(id) }

package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

// wTinyLFUAV is W-TinyLFU with aggregated victims (Einziger et al., ACM TOS
// 2022): what leaves the window enters the main part only if it is requested
// as often as all the objects it would displace together.
type wTinyLFUAV struct {
	ledger[container.Segment]
	segments container.Segments
	sketch   container.Sketch
	// unseeded is set while adopted hit counts have yet to reach the sketch.
	unseeded bool
}

func newWTinyLFUAV(o Options) Policy {
	p := &wTinyLFUAV{ledger: newLedger[container.Segment](o.Capacity)}
	p.segments = container.NewSegments(&p.Table, o.Capacity)
	return p
}

func (p *wTinyLFUAV) Hit(key uint64, _ int64) bool {
	p.sketch.Increment(key)
	id := p.Find(key)
	if id == container.None {
		return false
	}
	p.Touch(id)
	p.segments.Refresh(id)
	return true
}

func (p *wTinyLFUAV) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	if p.Used() >= p.capacity/2 {
		p.fitSketch()
	}
	if size > p.segments.MainLimit() {
		return victims, false
	}
	newcomer := p.Insert(key, size)
	p.segments.Enter(newcomer)
	for id := p.segments.Candidate(); id != container.None; id = p.segments.Candidate() {
		switch {
		case p.wins(id):
			for p.segments.Shortfall(p.At(id).Size) > 0 {
				victims = append(victims, p.drop(p.segments.Victim()))
			}
			p.segments.Move(id, container.Probation)
		case id == newcomer:
			p.drop(id)
			return victims, false
		default:
			victims = append(victims, p.drop(id))
		}
	}
	return p.trim(victims), true
}

func (p *wTinyLFUAV) fitSketch() {
	p.sketch.Grow(p.Len())
	if p.unseeded {
		p.unseeded = false
		for _, n := range p.All() {
			p.sketch.Raise(n.Key, uint64(n.Hits)+1)
		}
	}
}

// wins weighs a candidate against the victims that would make room for it.
// Victims that prevail are refreshed, so the next candidate meets others.
func (p *wTinyLFUAV) wins(candidate container.ID) bool {
	shortfall := p.segments.Shortfall(p.At(candidate).Size)
	if shortfall <= 0 {
		return true
	}
	lead, examined := p.sketch.Frequency(p.At(candidate).Key), 0
	for id := p.segments.Victim(); shortfall > 0 && lead >= 0; id = p.segments.VictimAfter(id) {
		n := p.At(id)
		shortfall -= n.Size
		lead -= p.sketch.Frequency(n.Key)
		examined++
	}
	if lead >= 0 {
		return true
	}
	for range examined {
		p.segments.Refresh(p.segments.Victim())
	}
	return false
}

// trim takes back the window's share where a hand-over or a smaller capacity
// has left main with it.
func (p *wTinyLFUAV) trim(victims []uint64) []uint64 {
	for p.lacks(0) {
		victims = append(victims, p.drop(p.segments.Victim()))
	}
	return victims
}

func (p *wTinyLFUAV) drop(id container.ID) uint64 {
	p.segments.Unlink(id)
	return p.Delete(id)
}

func (p *wTinyLFUAV) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.drop(id)
	}
	return id != container.None
}

func (p *wTinyLFUAV) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	p.segments.Resize(p.capacity)
	return p.trim(victims)
}

func (p *wTinyLFUAV) Adopt(r Resident) {
	id := p.inherit(r)
	p.segments.Place(id, container.Probation)
	if r.Hits > 0 {
		p.segments.Refresh(id)
	}
	p.unseeded = true
}

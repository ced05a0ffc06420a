package policy

import "github.com/scion-cache/scion-proxy/internal/evict/container"

const (
	s3SmallPercent = 10
	s3GhostPercent = 90
	s3MaxCounter   = 3
	// s3PromoteAt is the counter that takes an object from small to main.
	s3PromoteAt = 2
)

// s3fifo (Yang et al., SOSP 2023) tries newcomers in a small queue. Those hit
// there, or requested again soon after leaving it, go to the main queue.
type s3fifo struct {
	ledger[s3State]
	small, main container.List
	ghost       container.Ghost
	smallTarget int64
	ghostLimit  int64
	hasEvicted  bool
}

type s3State struct {
	counter uint8
	inMain  bool
}

func newS3FIFO(o Options) Policy {
	p := &s3fifo{ledger: newLedger[s3State](0), ghost: container.NewGhost()}
	p.Resize(o.Capacity, nil)
	return p
}

func (p *s3fifo) Hit(key uint64, _ int64) bool {
	id := p.Find(key)
	if id == container.None {
		return false
	}
	state := &p.Touch(id).Value
	state.counter = min(state.counter+1, s3MaxCounter)
	return true
}

func (p *s3fifo) Admit(key uint64, size int64, victims []uint64) ([]uint64, bool) {
	size = max(size, 1)
	returning := p.ghost.Remove(key)
	if size > p.smallTarget {
		return victims, false
	}
	victims = p.makeRoom(size, victims)
	if !returning && size == p.smallTarget {
		// libCacheSim refuses this one size only after evicting for it.
		return victims, false
	}
	filling := !p.hasEvicted && p.small.Bytes() >= p.smallTarget
	p.enqueue(p.Insert(key, size), s3State{inMain: returning || filling})
	return victims, true
}

func (p *s3fifo) queueOf(state s3State) *container.List {
	if state.inMain {
		return &p.main
	}
	return &p.small
}

func (p *s3fifo) enqueue(id container.ID, state s3State) {
	p.At(id).Value = state
	p.Push(p.queueOf(state), id)
}

func (p *s3fifo) makeRoom(size int64, victims []uint64) []uint64 {
	for p.lacks(size) {
		p.hasEvicted = true
		if p.main.Bytes() > p.capacity-p.smallTarget || p.small.Empty() {
			victims = p.stepMain(victims)
		} else {
			victims = p.stepSmall(victims)
		}
	}
	return victims
}

func (p *s3fifo) stepSmall(victims []uint64) []uint64 {
	for !p.small.Empty() {
		id := p.small.Oldest()
		n := p.At(id)
		if n.Value.counter < s3PromoteAt {
			p.ghost.Add(n.Key, n.Size, p.ghostLimit)
			return append(victims, p.Drop(&p.small, id))
		}
		n.Value = s3State{inMain: true}
		p.Move(&p.small, &p.main, id)
	}
	return victims
}

func (p *s3fifo) stepMain(victims []uint64) []uint64 {
	for {
		id := p.main.Oldest()
		state := &p.At(id).Value
		if state.counter == 0 {
			return append(victims, p.Drop(&p.main, id))
		}
		state.counter--
		p.Move(&p.main, &p.main, id)
	}
}

func (p *s3fifo) Remove(key uint64) bool {
	id := p.Find(key)
	if id != container.None {
		p.Drop(p.queueOf(p.At(id).Value), id)
	}
	return id != container.None
}

func (p *s3fifo) Resize(capacity int64, victims []uint64) []uint64 {
	p.capacity = max(capacity, 0)
	p.smallTarget = container.Percent(p.capacity, s3SmallPercent)
	p.ghostLimit = container.Percent(p.capacity, s3GhostPercent)
	p.ghost.Trim(p.ghostLimit)
	return p.makeRoom(0, victims)
}

// Adopt leaves unproven residents on trial in small, however far that puts it
// over its target, so they are the first to go.
func (p *s3fifo) Adopt(r Resident) {
	p.ghost.Remove(r.Key)
	p.enqueue(p.inherit(r), s3State{counter: uint8(min(r.Hits, s3MaxCounter)), inMain: r.Hits >= s3PromoteAt})
}

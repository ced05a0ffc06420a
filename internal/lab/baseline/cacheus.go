package baseline

import (
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/policy"
)

// cacheus (Rodriguez et al., FAST 2021) is LeCaR with an LRU that resists scans,
// an LFU that resists churn, and a penalty that tunes itself.
type cacheus struct {
	cache[cacheusState]
	// The LRU evicts from probation; hits move objects to protected.
	probation, protected container.List
	probationTarget      int64
	// frequency breaks ties against the most recent.
	frequency container.Heap
	trust     trust
	// histories note the counts of each adviser's victims.
	histories [byFrequency + 1]container.Ghost
	penalty   hillClimber
}

type cacheusState struct {
	// count includes the requests before an eviction that is remembered.
	count              uint64
	protected, demoted bool
}

func newCacheus(o Options) policy.Policy {
	p := &cacheus{
		probationTarget: o.Capacity / 2,
		trust:           newTrust(o.Seed),
		histories:       [...]container.Ghost{container.NewGhost(), container.NewGhost()},
	}
	p.cache = newCache[cacheusState](p, o)
	p.penalty.restart(p.trust.random)
	return p
}

func (p *cacheus) Hit(key uint64, size int64) bool {
	hit := p.cache.Hit(key, size)
	p.penalty.observe(hit, p.Len(), p.trust.random)
	return hit
}

func (p *cacheus) listOf(id container.ID) *container.List {
	if p.At(id).Value.protected {
		return &p.protected
	}
	return &p.probation
}

func (p *cacheus) hit(id container.ID) {
	n := p.At(id)
	if n.Value.demoted {
		p.probationTarget = max(p.probationTarget-n.Size, p.capacity/100)
	}
	n.Value.count++
	p.frequency.Update(id, float64(n.Value.count), ^p.Now())
	p.Unlink(p.listOf(id), id)
	p.protect(id)
}

func (p *cacheus) protect(id container.ID) {
	state := &p.At(id).Value
	state.protected, state.demoted = true, false
	p.Push(&p.protected, id)
	for p.protected.Bytes() > max(p.capacity-p.probationTarget, 0) {
		oldest := p.protected.Oldest()
		state = &p.At(oldest).Value
		state.protected, state.demoted = false, true
		p.Move(&p.protected, &p.probation, oldest)
	}
}

func (p *cacheus) admit(key uint64, size int64) bool {
	for a := range p.histories {
		count, regretted := p.histories[a].TakeNote(key)
		if !regretted {
			continue
		}
		p.trust.blame(adviser(a), p.penalty.value)
		if adviser(a) == byRecency && count == 1 {
			p.probationTarget += min(size, p.capacity-p.capacity/100-p.probationTarget)
		}
		p.makeRoom(size)
		id := p.Insert(key, size)
		p.rank(id, count+1)
		p.protect(id)
		return true
	}
	return p.cache.admit(key, size)
}

func (p *cacheus) rank(id container.ID, count uint64) {
	p.At(id).Value.count = count
	p.frequency.Push(id, float64(count), ^p.Now())
}

func (p *cacheus) victim() container.ID {
	id, _, _ := p.frequency.Min()
	oldest := p.probation.Oldest()
	if oldest == container.None {
		oldest = p.protected.Oldest()
	}
	// When both agree nobody can be blamed, so no history hears of it.
	if id != oldest {
		a := p.trust.draw()
		if a == byRecency {
			id = oldest
		}
		n := p.At(id)
		p.histories[a].AddNote(n.Key, n.Size, p.capacity/2, n.Value.count)
	}
	return id
}

func (p *cacheus) link(id container.ID) {
	p.rank(id, uint64(p.At(id).Hits)+1)
	p.Push(&p.probation, id)
}

func (p *cacheus) unlink(id container.ID) {
	p.frequency.Remove(id)
	p.Unlink(p.listOf(id), id)
}

const (
	climberMin, climberMax = 0.001, 1
	climberStep            = 1.25
	// climberPatience is how many periods without progress lead to a restart.
	climberPatience  = 10
	climberMinPeriod = 100
)

// hillClimber changes a value after each period, and turns round when the hit
// ratio has fallen.
type hillClimber struct {
	value, factor  float64
	hits, requests int
	lastRatio      float64
	setbacks       int
}

func (h *hillClimber) restart(random *rand.Rand) {
	h.value = climberMin + (climberMax-climberMin)*random.Float64()
	h.factor, h.setbacks = climberStep, 0
}

func (h *hillClimber) observe(hit bool, period int, random *rand.Rand) {
	if hit {
		h.hits++
	}
	if h.requests++; h.requests < max(period, climberMinPeriod) {
		return
	}
	ratio := float64(h.hits) / float64(h.requests)
	if ratio > h.lastRatio {
		h.setbacks = 0
	} else {
		h.factor = 1 / h.factor
		h.setbacks++
	}
	h.value = min(max(h.value*h.factor, climberMin), climberMax)
	h.hits, h.requests, h.lastRatio = 0, 0, ratio
	if h.setbacks == climberPatience {
		h.restart(random)
	}
}

package baseline

import (
	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/internal/lab/gbdt"
	"github.com/scion-cache/scion-proxy/policy"
)

const (
	hrGaps = 30
	// hrDecay shrinks every frequency after each window.
	hrDecay = 0.9
	// hrForgetBelow is the frequency at which an object's history is dropped.
	hrForgetBelow = 0.5
	// A window closes when it has hrMinWindow requests and hrCapacities times the
	// capacity in distinct bytes, or at hrMaxWindow requests. On a short trace
	// both lengths shrink to the given fractions of it.
	hrCapacities                      = 3
	hrMinWindow, hrMinWindowsPerTrace = 10_000, 16
	hrMaxWindow, hrMaxWindowsPerTrace = 1 << 22, 8
)

// The places of the features in a row.
const (
	hrSize = iota
	hrFrequency
	hrFirstGap
	hrFeatures = hrFirstGap + hrGaps
)

// hrCache (Torabi et al., ICPE 2024) learns which requests a cache of the
// objects with the highest hazard rates would hit next time. It keeps those in
// a hot LRU, the upper list, and the rest in a cold one that is evicted first.
type hrCache struct {
	tiered
	histories            container.Table[hrHistory]
	window               hrWindow
	minWindow, maxWindow int64
	// opened is the last request before the window, and distinct its bytes.
	opened   int64
	distinct float64

	learner  gbdt.Learner
	examples gbdt.Data
	model    *gbdt.Model
	// verdict is the list for the object of the request under way.
	verdict tier
}

type hrHistory struct {
	last      int64
	frequency float32
	row       [hrFeatures]uint8
}

func newHRCache(o Options) policy.Policy {
	p := &hrCache{
		histories: container.NewTable[hrHistory](),
		window:    newHRWindow(o.Seed),
		minWindow: scaled(hrMinWindow, hrMinWindowsPerTrace, o.Requests),
		maxWindow: scaled(hrMaxWindow, hrMaxWindowsPerTrace, o.Requests),
		learner:   gbdt.Learner{Loss: gbdt.Logistic, Rounds: 100, Leaves: 32, Rate: 0.1},
	}
	p.cache = newCache[tier](p, o)
	return p
}

func (p *hrCache) Hit(key uint64, size int64) bool {
	if length := p.requests - p.opened; length >= p.maxWindow || length >= p.minWindow && p.distinct >= hrCapacities*float64(p.capacity) {
		p.learn()
	}
	p.verdict = upper
	if size <= p.capacity {
		row := p.record(key, max(size, 1), p.requests+1)
		if p.model != nil && p.model.Predict(row[:]) < 0 {
			p.verdict = lower
		}
	}
	return p.cache.Hit(key, size)
}

// record adds a request to its object's history and to the window, and returns
// its features.
func (p *hrCache) record(key uint64, size, now int64) *[hrFeatures]uint8 {
	id := p.histories.Find(key)
	if id == container.None {
		id = p.histories.Insert(key, size)
	}
	h := &p.histories.At(id).Value
	if h.last <= p.opened {
		p.distinct += float64(size)
	}
	if h.last > 0 {
		copy(h.row[hrFirstGap+1:], h.row[hrFirstGap:])
		h.row[hrFirstGap] = gbdt.Level(float64(now - h.last))
	}
	h.last = now
	h.frequency++
	h.row[hrSize], h.row[hrFrequency] = gbdt.Level(float64(size)), gbdt.Level(float64(h.frequency))
	p.window.add(hrRequest{key: key, size: size, time: now, row: h.row})
	return &h.row
}

// learn closes the window and fits a new model to it.
func (p *hrCache) learn() {
	p.examples.Reset()
	p.window.close(p.capacity, &p.examples)
	if p.examples.Len() > 0 {
		p.model = p.learner.Fit(&p.examples)
	}
	for id, n := range p.histories.All() {
		if n.Value.frequency *= hrDecay; n.Value.frequency < hrForgetBelow {
			p.histories.Delete(id)
		}
	}
	p.opened, p.distinct = p.requests, 0
}

func (p *hrCache) hit(id container.ID)  { p.move(id, p.verdict) }
func (p *hrCache) link(id container.ID) { p.place(id, p.verdict) }

package baseline

import (
	"math"
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/internal/lab/gbdt"
	"github.com/scion-cache/scion-proxy/policy"
)

const (
	lrbRounds  = 32
	lrbSamples = 64
	// The paper's memory window, in requests, and labels for each fit. On a
	// short trace they shrink to the given fractions of its length.
	lrbWindow, lrbWindowsPerTrace = 1 << 26, 4
	lrbBatch, lrbBatchesPerTrace  = 1 << 17, 16
)

// lrb (Song et al., NSDI 2020) learns to predict the time to an object's next
// request, and evicts the farthest of a sample. It aims at byte misses.
type lrb struct {
	cache[lrbResident]
	recency container.List
	pool    container.Pool
	memory  lrbMemory
	random  *rand.PCG
	// full is set by the first eviction, which starts the sampling.
	full bool

	learner gbdt.Learner
	batch   int
	model   *gbdt.Model
	fits    uint32
}

// lrbResident keeps the work of the last prediction. Between requests only an
// object's age changes, and that seldom by a whole level.
type lrbResident struct {
	last int64
	// fit is the model that made the prediction, or 0 if it is out of date.
	fit        uint32
	age        uint8
	prediction float32
	partial    [lrbRounds / gbdt.TreesPerWord]uint64
}

// scaled shortens a window or batch so that parts of them fit in the trace.
func scaled(full, parts, requests int64) int64 {
	const least = 256
	if requests <= 0 {
		return full
	}
	return min(max(requests/parts, least), full)
}

func newLRB(o Options) policy.Policy {
	p := &lrb{
		random:  rand.NewPCG(o.Seed, 0),
		learner: gbdt.Learner{Loss: gbdt.Squared, Rounds: lrbRounds, Leaves: 32, Rate: 0.1},
		batch:   int(scaled(lrbBatch, lrbBatchesPerTrace, o.Requests)),
	}
	p.cache = newCache[lrbResident](p, o)
	p.memory = newLRBMemory(scaled(lrbWindow, lrbWindowsPerTrace, o.Requests), p.random, p.learn)
	return p
}

func (p *lrb) Hit(key uint64, size int64) bool {
	hit := p.cache.Hit(key, size)
	p.memory.advance(p.requests)
	if size <= p.capacity || hit {
		p.memory.record(key, size)
	}
	if p.full {
		p.memory.sample()
	}
	return hit
}

// learn is told of each new example, and uses them up when there are enough.
func (p *lrb) learn(examples *gbdt.Data) {
	if examples.Len() >= p.batch {
		p.model = p.learner.Fit(examples)
		p.fits++
		examples.Reset()
	}
}

func (p *lrb) hit(id container.ID) {
	p.Move(&p.recency, &p.recency, id)
	state := &p.At(id).Value
	state.last, state.fit = p.requests, 0
}

func (p *lrb) victim() container.ID {
	p.full = true
	chosen := p.recency.Oldest()
	if p.model == nil || p.requests-p.At(chosen).Value.last >= p.memory.window {
		return chosen
	}
	farthest := float32(math.Inf(-1))
	for range lrbSamples {
		id := p.pool.Pick(uint32(p.random.Uint64()))
		n := p.At(id)
		if age := gbdt.Level(float64(p.requests - n.Value.last)); n.Value.fit != p.fits || n.Value.age != age {
			p.predict(n, age)
		}
		if n.Value.prediction > farthest {
			chosen, farthest = id, n.Value.prediction
		}
	}
	return chosen
}

func (p *lrb) predict(n *container.Node[lrbResident], age uint8) {
	state := &n.Value
	if state.fit != p.fits {
		row := p.memory.features(n.Key)
		p.model.Prepare(row[:], state.partial[:])
	}
	state.fit, state.age, state.prediction = p.fits, age, p.model.Finish(state.partial[:], age)
}

func (p *lrb) link(id container.ID) {
	p.At(id).Value.last = p.requests
	p.Push(&p.recency, id)
	p.pool.Add(id)
}

func (p *lrb) unlink(id container.ID) {
	p.Unlink(&p.recency, id)
	p.pool.Remove(id)
}

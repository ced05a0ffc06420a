package baseline

import (
	"math"
	"math/rand/v2"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
	"github.com/scion-cache/scion-proxy/internal/lab/gbdt"
)

const (
	lrbGaps     = 31
	lrbCounters = 10
	// lrbHalfLife, in requests, is the first counter's. Each next one's is double.
	lrbHalfLife = 1 << 10
	// lrbCounterUnit is the least that a counter's feature tells from nothing.
	lrbCounterUnit = 1.0 / 4
)

// The places of the features in a row. Age is first, for gbdt.Model.Finish.
const (
	lrbAge = iota
	lrbSize
	lrbGapsInWindow
	lrbFirstCounter
	lrbFirstGap = lrbFirstCounter + lrbCounters
	lrbFeatures = lrbFirstGap + lrbGaps
)

// lrbMemory tracks the objects requested within the window, resident or not,
// and makes training examples of them.
type lrbMemory struct {
	objects container.Table[lrbHistory]
	recency container.List
	pool    container.Pool
	now     int64
	window  int64
	random  *rand.PCG

	examples gbdt.Data
	added    func(*gbdt.Data)
}

type lrbHistory struct {
	last int64
	// counters leave out the latest request.
	counters [lrbCounters]float32
	// gaps are the times between requests, the latest first.
	gaps [lrbGaps]uint32
	// sampled counts the samples that await a label. Their moments are drawn
	// when it comes, so that memory does not grow with the window.
	sampled uint32
}

func newLRBMemory(window int64, random *rand.PCG, added func(*gbdt.Data)) lrbMemory {
	return lrbMemory{objects: container.NewTable[lrbHistory](), window: window, random: random, added: added}
}

// advance sets the time, and forgets the objects that have left the window.
func (m *lrbMemory) advance(now int64) {
	m.now = now
	for id := m.recency.Oldest(); id != container.None && now-m.objects.At(id).Value.last >= m.window; id = m.recency.Oldest() {
		m.label(m.objects.At(id), false)
		m.pool.Remove(id)
		m.objects.Drop(&m.recency, id)
	}
}

func (m *lrbMemory) record(key uint64, size int64) {
	id := m.objects.Find(key)
	if id == container.None {
		id = m.objects.Insert(key, size)
		m.objects.At(id).Value.last = m.now
		m.objects.Push(&m.recency, id)
		m.pool.Add(id)
		return
	}
	m.label(m.objects.At(id), true)
	m.objects.Move(&m.recency, &m.recency, id)
	h := &m.objects.At(id).Value
	gap := m.now - h.last
	copy(h.gaps[1:], h.gaps[:])
	h.gaps[0], h.last = uint32(gap), m.now
	// Halving the half-life squares the decay.
	decay := math.Exp2(-float64(gap) / (lrbHalfLife << (lrbCounters - 1)))
	for i := lrbCounters - 1; i >= 0; i-- {
		h.counters[i] = (h.counters[i] + 1) * float32(decay)
		decay *= decay
	}
}

// sample picks one tracked object to become an example.
func (m *lrbMemory) sample() {
	if m.pool.Len() > 0 {
		m.objects.At(m.pool.Pick(uint32(m.random.Uint64()))).Value.sampled++
	}
}

// label makes examples of an object's samples, now that it is requested again
// or forgotten.
func (m *lrbMemory) label(n *container.Node[lrbHistory], requested bool) {
	h := &n.Value
	if h.sampled == 0 {
		return
	}
	row, gap := m.describe(n), uint64(m.now-h.last)
	for ; h.sampled > 0; h.sampled-- {
		age, wait := m.random.Uint64()%gap, uint64(2*m.window)
		if requested {
			wait = gap - age
		}
		row[lrbAge] = gbdt.Level(float64(age))
		m.examples.Add(row[:], float32(math.Log1p(float64(wait))))
		m.added(&m.examples)
	}
}

// features describes an object but for its age. One not tracked has none.
func (m *lrbMemory) features(key uint64) (row [lrbFeatures]uint8) {
	if id := m.objects.Find(key); id != container.None {
		row = m.describe(m.objects.At(id))
	}
	return row
}

func (m *lrbMemory) describe(n *container.Node[lrbHistory]) (row [lrbFeatures]uint8) {
	row[lrbSize] = gbdt.Level(float64(n.Size))
	for i, counter := range &n.Value.counters {
		row[lrbFirstCounter+i] = gbdt.Level(float64(counter) / lrbCounterUnit)
	}
	var span int64
	for i, gap := range &n.Value.gaps {
		if gap == 0 {
			break
		}
		row[lrbFirstGap+i] = gbdt.Level(float64(gap))
		if span += int64(gap); span < m.window {
			row[lrbGapsInWindow]++
		}
	}
	return row
}

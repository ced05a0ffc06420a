package baseline

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/scion-cache/scion-proxy/internal/lab/gbdt"
)

const (
	// hrMaxRequests is how many a window keeps before it samples fewer keys.
	hrMaxRequests = 1 << 15
	// hrRankings is how often in a window the objects are ranked by hazard. To do
	// it for each request would take quadratic time.
	hrRankings = 16
)

// hrWindow collects the requests for a sample of the keys, and labels them.
type hrWindow struct {
	requests []hrRequest
	// One key in 2^halvings is sampled, by a hash that salt varies.
	halvings int
	salt     uint64

	objects []hrObject
	steps   []hazardStep
	gaps    []float64
	ranking []hrRank
}

type hrRequest struct {
	key        uint64
	size, time int64
	row        [hrFeatures]uint8
	label      float32
}

// hrObject is an object requested more than once in the window.
type hrObject struct {
	requests []hrRequest
	hazard   hazard
	// labelled counts the requests that have their label.
	labelled int
	// ranked is the object's own entry in the latest ranking, if it has one.
	ranked hrRank
}

// hrRank has the bytes of the objects with this hazard rate or a higher one.
type hrRank struct{ rate, bytes float64 }

func newHRWindow(seed uint64) hrWindow { return hrWindow{salt: seed} }

func (w *hrWindow) skips(r hrRequest) bool {
	const odd = 0x9E3779B97F4A7C15
	hash := (r.key + w.salt) * odd
	return w.halvings > 64 || (hash^hash>>32)*odd>>(64-w.halvings) != 0
}

func (w *hrWindow) add(r hrRequest) {
	if w.skips(r) {
		return
	}
	w.requests = append(w.requests, r)
	for len(w.requests) >= hrMaxRequests {
		w.halvings++
		w.requests = slices.DeleteFunc(w.requests, w.skips)
	}
}

// close makes examples of the window's requests, and empties it. A request's
// label is 1 if the next one for its object finds it among the highest hazard
// rates that fit in the capacity.
func (w *hrWindow) close(capacity int64, examples *gbdt.Data) {
	if len(w.requests) > 0 {
		start, end := w.requests[0].time, w.requests[len(w.requests)-1].time
		w.estimate()
		for i := range int64(hrRankings) {
			w.rank(start + (end-start)*(2*i+1)/(2*hrRankings))
			w.label(start+(end-start)*(i+1)/hrRankings, math.Ldexp(float64(capacity), -w.halvings))
		}
		// Later requests would be labelled 0 only because the window ends.
		for i := range w.requests {
			if r := &w.requests[i]; r.time <= (start+end)/2 {
				examples.Add(r.row[:], r.label)
			}
		}
	}
	w.requests, w.halvings = w.requests[:0], 0
	w.salt += math.MaxUint32
}

// estimate groups the requests by object, and fits each object's hazard.
func (w *hrWindow) estimate() {
	slices.SortFunc(w.requests, func(a, b hrRequest) int {
		return cmp.Or(cmp.Compare(a.key, b.key), cmp.Compare(a.time, b.time))
	})
	w.objects, w.steps = w.objects[:0], slices.Grow(w.steps[:0], len(w.requests))
	for rest := w.requests; len(rest) > 0; rest = rest[len(w.gaps)+1:] {
		w.gaps = w.gaps[:0]
		for i := 1; i < len(rest) && rest[i].key == rest[0].key; i++ {
			w.gaps = append(w.gaps, float64(rest[i].time-rest[i-1].time))
		}
		if len(w.gaps) > 0 {
			h := fitHazard(w.gaps, w.steps[len(w.steps):])
			w.steps = w.steps[:len(w.steps)+len(h.steps)]
			w.objects = append(w.objects, hrObject{requests: rest[:len(w.gaps)+1], hazard: h})
		}
	}
}

// rank orders the objects seen before a moment by their hazard rate then.
func (w *hrWindow) rank(now int64) {
	w.ranking = w.ranking[:0]
	for i := range w.objects {
		o := &w.objects[i]
		seen := sort.Search(len(o.requests), func(i int) bool { return o.requests[i].time >= now })
		if seen > 0 {
			latest := &o.requests[seen-1]
			o.ranked = hrRank{rate: o.hazard.at(float64(now - latest.time)), bytes: float64(latest.size)}
			w.ranking = append(w.ranking, o.ranked)
		}
	}
	slices.SortFunc(w.ranking, func(a, b hrRank) int { return cmp.Compare(b.rate, a.rate) })
	for i := 1; i < len(w.ranking); i++ {
		w.ranking[i].bytes += w.ranking[i-1].bytes
	}
}

// label judges the requests up to a moment by the latest ranking, and passes
// each verdict to the request before.
func (w *hrWindow) label(until int64, capacity float64) {
	for i := range w.objects {
		o := &w.objects[i]
		for ; o.labelled+1 < len(o.requests) && o.requests[o.labelled+1].time <= until; o.labelled++ {
			previous, r := &o.requests[o.labelled], &o.requests[o.labelled+1]
			rate, needed := o.hazard.at(float64(r.time-previous.time)), float64(r.size)
			if ahead := sort.Search(len(w.ranking), func(j int) bool { return w.ranking[j].rate < rate }); ahead > 0 {
				needed += w.ranking[ahead-1].bytes
			}
			if o.ranked.rate >= rate {
				needed -= o.ranked.bytes
			}
			if needed <= capacity {
				previous.label = 1
			}
		}
	}
}

package catalog

import (
	"math"

	"github.com/scion-cache/scion-proxy/internal/cache/disk/format"
	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
)

const (
	// sampleSize is how many objects are compared for each eviction.
	sampleSize = 64
	// The history takes historyPerObject bytes for each object, or minHistory.
	historyPerObject = 6
	minHistory       = 4 << 20
	// meanSpan is about how many recent requests make up the mean size.
	meanSpan = 1 << 18
)

// ranking values objects as the expert "density" does: by the cost that each is
// expected to save for the bytes and the time that it takes. It works on the
// slots themselves, where an expert would need 100 bytes more for each object.
type ranking struct {
	history      *reuse.History
	historyLimit int64
	byteWeight   float64
	// byRecency makes it LRU instead.
	byRecency       bool
	meanSize, sizes float64
	// The next sample starts here. Ids are hashes, so a run of slots is a fair sample.
	shard, position int
}

func newRanking() ranking {
	return ranking{history: reuse.NewHistory(minHistory), historyLimit: minHistory, meanSize: 1}
}

func (r *ranking) configure(config Config) {
	r.byteWeight, r.byRecency = config.Objective.ByteWeight, config.Policy == "lru"
}

func (r *ranking) note(id uint64, size int64, objects int) {
	if limit := int64(objects) * historyPerObject; limit > r.historyLimit+r.historyLimit/4 {
		r.historyLimit = limit
		r.history.Limit(limit)
	}
	r.history.Note(id, size)
	r.noteSize(size)
}

func (r *ranking) noteSize(size int64) {
	r.sizes = min(r.sizes+1, meanSpan)
	r.meanSize += (float64(max(size, 1)) - r.meanSize) / r.sizes
}

// recall returns what is known of a newcomer's requests.
func (r *ranking) recall(s *Slot) reuse.Record {
	if record, known := r.history.Recall(s.ID); known {
		return record
	}
	return reuse.Assume(r.history.Now(), int64(s.Size), 0)
}

// renew returns a slot's record after the request that was just noted. The
// history may have forgotten some of what the slot knows.
func (r *ranking) renew(s *Slot) reuse.Record {
	if record, _ := r.history.Recall(s.ID); record.Count > s.use.Count {
		return record
	}
	return s.use.Next(r.history.Now())
}

func (r *ranking) value(s *Slot) float64 {
	age := r.history.Now() - s.use.Last
	if r.byRecency {
		return 1 / (1 + float64(age))
	}
	// A weighted cost adds two ratios, so a request weighs as much as the mean request's bytes.
	costPerByte := (1-r.byteWeight)/float64(charge(s.Size)) + r.byteWeight/r.meanSize
	return float64(r.history.Values().At(s.use.Class, age)) * costPerByte
}

// lowest returns the least valuable of the next sample of objects that are not
// evicted yet, or nil if there is none.
func (r *ranking) lowest(slots *sorted[Slot]) (lowest *Slot) {
	least := math.Inf(1)
	for sampled, passed := 0, 0; sampled < sampleSize && passed <= Shards; {
		if r.position >= len(slots[r.shard]) {
			r.shard, r.position = (r.shard+1)%Shards, 0
			passed++
			continue
		}
		s := &slots[r.shard][r.position]
		r.position++
		if s.evicted || s.Kind == format.Renewal {
			continue
		}
		sampled++
		if value := r.value(s); value < least {
			lowest, least = s, value
		}
	}
	return lowest
}

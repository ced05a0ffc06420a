// Package reuse remembers past requests in bounded memory, and learns from
// them how soon an object is likely to be requested again.
package reuse

import (
	"math"
	"unsafe"
)

// studiedSets bounds the part of a History that it learns from, and so the
// pause for a lesson.
const studiedSets = 1 << 13

// History holds the last request of as many keys as fit, and what their reuse
// has taught. Time is counted in requests. Nothing in it depends on what a
// cache holds, so one History can serve a live expert and all its shadows.
type History struct {
	table
	now uint32

	// The latest request is kept at hand, since every expert asks about it.
	latestKey uint64
	latest    Record

	model model
}

const historyFixedBytes = int64(unsafe.Sizeof(History{}))

// NewHistory returns an empty History that grows to at most bytes, or to half
// a mebibyte if that is more.
func NewHistory(bytes int64) *History {
	h := &History{table: newTable(bytes - historyFixedBytes)}
	h.model.init()
	return h
}

// Limit sets a new bound on the memory.
func (h *History) Limit(bytes int64) {
	if h.limit = setsIn(bytes - historyFixedBytes); len(h.sets) > h.limit {
		h.rebuild(h.limit)
	}
}

// HeapBytes returns the memory in use.
func (h *History) HeapBytes() int64 { return historyFixedBytes + h.heapBytes() }

// Now returns the time of the latest request.
func (h *History) Now() uint32 { return h.now }

// Values returns what has been learnt. It changes in place.
func (h *History) Values() *Values { return &h.model.values }

// Note records a request.
func (h *History) Note(key uint64, size int64) { h.note(key, size, 0, true) }

// NoteTooLate records a request that came after its object had expired, so that
// holding the object would have saved nothing.
func (h *History) NoteTooLate(key uint64, size int64) { h.note(key, size, 0, false) }

// Restore records a request for an object that was hit so many times before
// the History began. It does nothing if the key is known.
func (h *History) Restore(key uint64, size int64, hits uint32) {
	if _, known := h.Recall(key); !known {
		h.note(key, size, hits, true)
	}
}

func (h *History) note(key uint64, size int64, earlierHits uint32, inTime bool) {
	h.now++
	tag := tagOf(key)
	index := h.indexOf(tag)
	s := &h.sets[index]
	way, known := s.find(tag)
	var r Record
	if known {
		r = s.record(way).Next(h.now)
	} else {
		r = Assume(h.now, size, earlierHits)
		way = s.stalest(h.now)
	}
	if index < studiedSets && s.tags[way] != 0 {
		h.model.endInterval(s.classes[way], h.now-s.lasts[way], known && inTime)
		if known {
			h.model.noteReturn(h.now-s.lasts[way], inTime)
		}
	}
	h.store(s, way, tag, r)
	h.latestKey, h.latest = key, r

	if h.now == h.model.nextLesson {
		h.model.learn(h.studied(), h.now)
	}
	if h.crowded(h.keys) {
		h.rebuild(h.doubled())
	}
}

// Recall returns the record of key, unless it is new or has been forgotten.
func (h *History) Recall(key uint64) (r Record, known bool) {
	if key == h.latestKey && h.latest.Count > 0 {
		return h.latest, true
	}
	tag := tagOf(key)
	s := h.setOf(tag)
	if way, found := s.find(tag); found {
		return s.record(way), true
	}
	return Record{}, false
}

// Forgotten returns a time at which a forgotten key may have been requested.
func (h *History) Forgotten() uint32 { return h.now - uint32(h.keys) }

func (h *History) studied() []set { return h.sets[:min(len(h.sets), studiedSets)] }

// rebuild resizes the table. That changes which keys are studied, so the model
// settles its accounts first.
func (h *History) rebuild(sets int) {
	h.model.learn(h.studied(), h.now)
	h.resize(sets, h.now)
	h.model.survey(h.studied(), h.now)
}

// Next returns the record after one more request.
func (r Record) Next(now uint32) Record {
	count := min(r.Count, math.MaxUint8-1) + 1
	return Record{Last: now, Count: count, Class: repeatClass(count, now-r.Last, r.Class)}
}

// Assume returns a record for an object of which only the hits are known.
func Assume(last uint32, size int64, hits uint32) Record {
	if hits == 0 {
		return Record{Last: last, Count: 1, Class: firstClass(size)}
	}
	count := uint8(min(hits, math.MaxUint8-1) + 1)
	return Record{Last: last, Count: count, Class: unknownGapClass(count)}
}

// Memory is what a selector lends to an expert in place of its own.
type Memory struct {
	// History returns the shared History. The lender notes every request.
	History func() *History
	// Bytes bounds what the expert remembers by itself of evicted objects.
	Bytes int64
	// RequestBytes, unless nil, is how many missed bytes weigh as much as a missed
	// request, before the objective's weights. The lender changes it in place.
	RequestBytes *float64
}

// Borrower is an expert that remembers evicted objects. Borrow must come
// before any other call.
type Borrower interface{ Borrow(Memory) }

// Shares of a budget for shadows and histories.
const (
	historyDivisor = 3
	countsDivisor  = 6
)

// DefaultBudget returns the bytes that a cache's shadows and histories may
// take together: 5% of its capacity, and at least 24 MiB.
func DefaultBudget(capacity int64) int64 { return max(capacity/20, 24<<20) }

// HistoryShare returns the part of a budget that goes to the History.
func HistoryShare(budget int64) int64 { return budget / historyDivisor }

// CountsShare returns the part that goes to the live expert's Counts.
func CountsShare(budget int64) int64 { return budget / countsDivisor }

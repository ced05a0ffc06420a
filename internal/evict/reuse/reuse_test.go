package reuse

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestAppraiseFindsTheBestAgeToGiveUp(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		var hazard, values [40]float32
		for b := range hazard {
			hazard[b] = float32(math.Pow(random.Float64(), 6))
		}
		appraise(hazard[:], values[:])
		for from := range hazard {
			var best, hits, time float64
			for b := from; b < len(hazard); b++ {
				chance, held := float64(hazard[b]/(1+hazard[b]/2)), 1-hits
				time += held * float64(startOf(b+1)-startOf(b)) * (1 - chance/2)
				hits += held * chance
				best = max(best, hits/time)
			}
			if got := float64(values[from]); math.Abs(got-best) > best*1e-3 {
				t.Fatalf("bucket %d is valued at %g; trying every later age gives %g", from, got, best)
			}
		}
	}
}

const (
	returningSize = 100
	passingSize   = 100_000
)

// feed alternates objects that never return with objects of the given size
// that return once, after gap requests.
func feed(h *History, first uint64, requests int, size, otherSize int64, gap uint64) {
	for i := range uint64(requests / 3) {
		h.Note(first+i, size)
		h.Note(first+i-gap/3, size)
		h.Note(^(first + i), otherSize)
	}
}

func worth(h *History, size int64, age uint32) float32 { return h.Values().At(firstClass(size), age) }

func TestValueRisesUntilTheReturnAndThenFalls(t *testing.T) {
	const gap = 3000
	// The second history is far too small for all the keys, and the third's clock wraps.
	wrapping := NewHistory(4 << 20)
	wrapping.now = math.MaxUint32 - 50_000
	wrapping.model.lastLesson, wrapping.model.nextLesson = wrapping.now, wrapping.now+1
	for i, h := range []*History{NewHistory(4 << 20), NewHistory(historyFixedBytes + 200<<10), wrapping} {
		feed(h, 1<<20, 150_000, returningSize, passingSize, gap)
		young, due, overdue := worth(h, returningSize, 0), worth(h, returningSize, gap*3/4), worth(h, returningSize, 2*gap)
		if young < 0.7/gap || young > 1.3/gap || due < 2*young || overdue > young/2 {
			t.Errorf("history %d: worth %g when young, %g when nearly due and %g when overdue", i, young, due, overdue)
		}
		// In the first, narrow buckets the prior alone is worth something.
		if passing := worth(h, passingSize, gap/10); passing > young/10 {
			t.Errorf("history %d: an object that never returns is worth %g, against %g", i, passing, young)
		}
	}
}

func TestOldLessonsFade(t *testing.T) {
	h := NewHistory(1 << 20)
	feed(h, 1<<20, 400_000, returningSize, passingSize, 300)
	feed(h, 1<<30, 150_000, passingSize, returningSize, 300)
	if former, present := worth(h, returningSize, 0), worth(h, passingSize, 0); former > present/5 {
		t.Errorf("objects that stopped returning are worth %g, against %g", former, present)
	}
}

func TestAHistoryKeepsToItsLimitAndForgetsTheOldest(t *testing.T) {
	const keys = 400_000
	h := NewHistory(2 << 20)
	for key := range uint64(keys) {
		h.Note(key, 1)
	}
	known := func(first uint64) (n int) {
		for key := first; key < first+1000; key++ {
			if _, ok := h.Recall(key); ok {
				n++
			}
		}
		return n
	}
	for _, limit := range []int64{2 << 20, 1 << 20} {
		h.Limit(limit)
		if oldest, newest := known(0), known(keys-1000); h.HeapBytes() > limit || oldest > 20 || newest < 995 {
			t.Errorf("in %d bytes of %d it knows %d of the oldest thousand keys and %d of the newest", h.HeapBytes(), limit, oldest, newest)
		}
	}
}

func TestCountsLastForTheirSpan(t *testing.T) {
	const span, keys, limit = 1000, 50_000, 1 << 20
	c := NewCounts(limit)
	for key := range uint64(keys) {
		c.Put(key, 7, span)
	}
	recent := 0
	for key := range uint64(keys) {
		if count := c.Take(key, span); count == 7 && key >= keys-span {
			recent++
		} else if count != 0 {
			t.Fatalf("key %d has the count %d", key, count)
		}
	}
	if recent < span*85/100 || c.Take(keys-1, span) != 0 || c.HeapBytes() > 40*span {
		t.Errorf("%d of the last %d counts were kept, in %d bytes", recent, span, c.HeapBytes())
	}
	for key := range uint64(10 * keys) {
		c.Put(key, 1, math.MaxInt32)
	}
	if c.HeapBytes() != limit {
		t.Errorf("with no end to the span it takes %d bytes", c.HeapBytes())
	}
}

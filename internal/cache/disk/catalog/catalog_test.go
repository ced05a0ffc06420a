package catalog

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/policy"
)

func TestSortedAgreesWithAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var s sorted[link]
	var list []link
	for range 5000 {
		// Few shards, with runs of close and equal keys.
		key := link(random.Uint64N(2)<<60 | random.Uint64N(64)<<46 | random.Uint64N(8))
		if at, found := slices.BinarySearch(list, key); found && random.IntN(2) == 0 {
			s.remove(key.key())
			list = slices.Delete(list, at, at+1)
		} else {
			s.insert(key)
			list = slices.Insert(list, at, key)
		}
		from, _ := slices.BinarySearch(list, key&^3)
		to, _ := slices.BinarySearch(list, key|3+1)
		if got := s.around(key.key(), 2); !slices.Equal(got, list[from:to]) {
			t.Fatalf("around %x: got %x, want %x", key, got, list[from:to])
		}
	}
}

func TestModelKeepsItsBoundsAndBeatsRecency(t *testing.T) {
	const capacity = 32 << 20
	run := func(config Config) (misses int) {
		m, random := NewModel(config), rand.New(rand.NewPCG(1, 1))
		popularity := rand.NewZipf(random, 1.05, 20, 50_000)
		var fetched int64
		for range 25_000 {
			id := (popularity.Uint64() + 1) * 0x9e3779b97f4a7c15
			size := int64(500 << (id >> 61))
			if !m.Request(id, size) {
				misses, fetched = misses+1, fetched+size
				m.Fetched(size)
				m.Offer(id, size)
			}
			if m.Used() > capacity || m.Evictions() > 0 && m.Held() < capacity*85/100 {
				t.Fatalf("%d bytes used and %d held, of %d", m.Used(), m.Held(), capacity)
			}
		}
		if m.Evictions() == 0 || m.Written > fetched {
			t.Errorf("%d evictions, and %d bytes written for %d fetched", m.Evictions(), m.Written, fetched)
		}
		return misses
	}
	byValue, byRecency := run(Config{Capacity: capacity, Objective: policy.Objective{}}), run(Config{Capacity: capacity, Policy: "lru"})
	if byValue > byRecency*9/10 {
		t.Errorf("%d misses, against %d by recency", byValue, byRecency)
	}
}

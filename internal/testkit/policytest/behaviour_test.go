package policytest_test

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/baseline"
	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

func TestNoAllocationOnceWarm(t *testing.T) {
	const warm, measured = 24_000, 8000
	requests := policytest.Skewed(1, warm+measured, 12)
	forEachCache(t, func(t *testing.T, name string) {
		p := build(t, name, policy.Options{Capacity: 100_000}, requests)
		policytest.Replay(p, requests[:warm])
		victims := make([]uint64, 0, 4096)
		// A table may still grow when the residents reach a new record in number,
		// so the experts get a few tries at a stretch with no allocation at all.
		fewest := uint64(measured)
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		for stretch := range slices.Chunk(requests[warm:], measured/4) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			for _, r := range stretch {
				if !p.Hit(r.Key, r.Size) {
					victims, _ = p.Admit(r.Key, r.Size, victims[:0])
				}
			}
			runtime.ReadMemStats(&after)
			fewest = min(fewest, after.Mallocs-before.Mallocs)
		}
		if fewest > 0 {
			t.Errorf("at least %d allocations in each %d requests", fewest, measured/4)
		}
	})
}

// uniform returns requests of 100 bytes for the given number of keys from first.
func uniform(first uint64, keys, n int) []policytest.Request {
	random := rand.New(rand.NewPCG(first, 0))
	requests := make([]policytest.Request, n)
	for i := range requests {
		requests[i] = policytest.Request{Key: first + random.Uint64N(uint64(keys)), Size: 100}
	}
	return requests
}

func TestRecoveryAfterTheWorkingSetMoves(t *testing.T) {
	// Either set nearly fills the cache, and the old one earns large counts.
	const keys, before, settling, after = 180, 10_000, 20_000, 2000
	requests := append(uniform(0, keys, before), uniform(1000, keys, settling+after)...)
	forEachCache(t, func(t *testing.T, name string) {
		p := build(t, name, policy.Options{Capacity: 200 * 100}, requests)
		policytest.Replay(p, requests[:before+settling])
		if ratio := policytest.Replay(p, requests[before+settling:]).MissRatio(); ratio > 0.1 {
			t.Errorf("still misses %.3f of a working set that fits", ratio)
		}
	})
}

func TestGrownCapacityIsUsed(t *testing.T) {
	requests := uniform(0, 500, 12_000)
	forEachCache(t, func(t *testing.T, name string) {
		p := build(t, name, policy.Options{Capacity: 5000}, requests)
		policytest.Replay(p, requests[:2000])
		p.Resize(100_000, nil)
		policytest.Replay(p, requests[2000:10_000])
		if misses := policytest.Replay(p, requests[10_000:]).Misses; misses > 0 {
			t.Errorf("%d misses with room for everything twice", misses)
		}
	})
}

func TestAdoptedHitsCount(t *testing.T) {
	const popular, residents, newcomers = 100, 400, 150
	for _, name := range policy.Names() {
		// The popular ones are the least recent, so recency alone loses them all.
		p := build(t, name, policy.Options{Capacity: residents * 100}, nil)
		for key := range uint64(residents) {
			r := policy.Resident{Key: key, Size: 100}
			if key < popular {
				r.Hits = 9
			}
			p.Adopt(r)
		}
		policytest.Replay(p, uniform(residents, 1<<30, newcomers))
		kept := 0
		for key := range uint64(popular) {
			if p.Contains(key) {
				kept++
			}
		}
		if byRecency := slices.Contains([]string{"lru", "fifo", "dynamic-adaptive-climb"}, name); byRecency && kept > 0 || !byRecency && kept < popular*3/4 {
			t.Errorf("%s kept %d of %d residents that came with hits", name, kept, popular)
		}
	}
}

func TestRepeatableAndDistinct(t *testing.T) {
	requests := policytest.Skewed(3, 15_000, 14)
	seen := map[policytest.Counts]string{}
	for _, name := range everyName() {
		counts := run(t, name, 300_000, requests)
		if again := run(t, name, 300_000, requests); again != counts {
			t.Errorf("%s: %+v, then %+v", name, counts, again)
		}
		if twin, taken := seen[counts]; taken {
			t.Errorf("%s and %s both give %+v", name, twin, counts)
		}
		seen[counts] = name
	}
}

func TestNothingBeatsTheLowerBound(t *testing.T) {
	requests := policytest.Skewed(4, 8000, 12)
	for _, capacity := range []int64{3000, 100_000} {
		objects := run(t, bound, capacity, requests)
		bytes := policytest.Replay(build(t, bound, policy.Options{Capacity: capacity, Objective: policy.Objective{ByteWeight: 1}}, requests), requests)
		if bytes.MissedBytes > objects.MissedBytes || objects.Misses > bytes.Misses {
			t.Errorf("each bound should be the lower in its own measure: %+v, %+v", objects, bytes)
		}
		for _, name := range everyName() {
			if got := run(t, name, capacity, requests); got.Misses < objects.Misses || got.MissedBytes < bytes.MissedBytes {
				t.Errorf("%s at %d: %+v is below %d misses or %d bytes", name, capacity, got, objects.Misses, bytes.MissedBytes)
			}
		}
	}
}

func TestBeladyIsOptimalAmongEqualSizesThatMustBeAdmitted(t *testing.T) {
	requests := policytest.Skewed(5, 10_000, 12)
	for i := range requests {
		requests[i].Size = 10
	}
	optimal := run(t, "belady", 2000, requests).Misses
	for _, name := range []string{"lru", "fifo", "sieve", "s3fifo", "lhd", "arc", "twoq", "lirs", "lecar", "cacheus", "adaptive-climb"} {
		if misses := run(t, name, 2000, requests).Misses; misses < optimal {
			t.Errorf("%s misses %d, Belady %d", name, misses, optimal)
		}
	}
}

func TestMemoryDoesNotGrowWithTheTrace(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and single-threaded")
	}
	const passes = 4
	requests := policytest.Skewed(6, 8000, 9)
	for _, name := range everyName() {
		if baseline.Offline(name) {
			continue
		}
		p := build(t, name, policy.Options{Capacity: 50_000}, requests)
		policytest.Replay(p, requests)
		policytest.Replay(p, requests)
		before := liveHeap()
		for range passes {
			policytest.Replay(p, requests)
		}
		if grown := liveHeap() - before; grown > int64(passes*len(requests)) {
			t.Errorf("%s grew by %d bytes, over a byte for each request for the same objects", name, grown)
		}
		runtime.KeepAlive(p)
	}
}

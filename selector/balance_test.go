package selector

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/policy"
)

func balanced(t *testing.T) policy.Objective {
	t.Helper()
	objective, err := policy.ParseObjective("balanced")
	if err != nil {
		t.Fatal(err)
	}
	return objective
}

// againstLRU returns what a cache misses for each request and byte that LRU misses.
func againstLRU(t *testing.T, config Config, requests []Request) traffic {
	missed := start(t, config).replay(requests).missed
	lru := start(t, Config{Capacity: config.Capacity, Policy: "lru"}).replay(requests).missed
	return traffic{missed.requests / lru.requests, missed.bytes / lru.bytes}
}

// Small objects are seldom requested again, and large ones soon and only once.
// LRU gets every large hit, so keeping the small ones instead can only cost bytes.
func smallAndSeldomAmongLargeAndSoon() []Request {
	random := rand.New(rand.NewPCG(1, 1))
	var requests []Request
	for large := range uint64(5000) {
		requests = append(requests, Request{Key: 1<<40 + 35 + large, Size: 50_000}, Request{Key: 1<<40 + large, Size: 50_000})
		for range 12 {
			requests = append(requests, Request{Key: random.Uint64N(6000), Size: 300})
		}
	}
	return requests
}

func TestBalancedDoesNotGiveUpBytesForRequests(t *testing.T) {
	skipIfShort(t)
	requests, config := smallAndSeldomAmongLargeAndSoon(), Config{Capacity: 4 << 20, Mode: Adaptive}
	config.Objective = policy.Objective{ByteWeight: balanced(t).ByteWeight}
	if got := againstLRU(t, config, requests); got.bytes < 1.2 {
		t.Fatalf("the traffic tests nothing, as a fixed weight misses %+v", got)
	}
	config.Objective = balanced(t)
	// What it loses while it learns cannot be won back here.
	if got := againstLRU(t, config, requests); got.bytes > 1.02 || got.requests > 0.5 {
		t.Errorf("balanced misses %+v", got)
	}
}

func TestBalancedKeepsAVeryLargeObjectWhileLRUWould(t *testing.T) {
	file := Request{Key: 0, Size: 1 << 20}
	small := zipf(1, 6000, 1.01, 1000, 0)
	for objective, want := range map[policy.Objective]bool{balanced(t): true, {ByteWeight: 0.5}: false} {
		r := start(t, Config{Capacity: 4 << 20, Mode: Adaptive, Objective: objective}).replay(small.take(15_000))
		r.request(file)
		if hit := r.replay(small.take(3000)).request(file); hit != want {
			t.Errorf("under %s a hit is %v", objective, hit)
		}
		if r.replay(small.take(20_000)).live.Contains(file.Key) {
			t.Errorf("under %s it outlasts LRU", objective)
		}
	}
}

// Every object comes back once within its lifetime, and once long after. LRU
// holds a little more than a lifetime, so it gets every hit that there is.
func TestAdaptiveLearnsThatObjectsExpire(t *testing.T) {
	skipIfShort(t)
	const lifetime, soon, late, objects = 1500 * time.Second, 1000, 3000, 20_000
	misses := func(config Config) (misses float64) {
		config.Capacity = 3500 * smallSize
		r, fetched := start(t, config), map[uint64]time.Time{}
		for step := range uint64(objects) {
			now := time.Unix(int64(step), 0)
			keys := []uint64{late + step, step}
			if step%10 == 0 {
				keys = append(keys, late+step-soon)
			}
			for _, key := range keys {
				q := Request{Key: key, Size: smallSize}
				if r.live.Contains(key) && now.Sub(fetched[key]) < lifetime {
					r.Lookup(q)
					continue
				}
				misses++
				fetched[key] = now
				r.LookupFetched(q, now, lifetime)
				r.Admit(q, nil)
			}
		}
		return misses
	}
	const possibleHits = objects / 10
	if lost := misses(Config{Mode: Adaptive}) - misses(Config{Policy: "lru"}); lost > possibleHits/20 {
		t.Errorf("adaptive loses %.0f of LRU's %d hits", lost, possibleHits)
	}
}

func TestBalancedOnRealTraces(t *testing.T) {
	skipIfShort(t)
	for _, c := range []struct {
		name    string
		percent int64
	}{{"web-calgary", 30}, {"block-tencent-2706", 30}, {"cdn-meta2020", 3}, {"web-semicomplete2014", 3}} {
		requests, workingSet := suiteTrace(t, c.name)
		got := againstLRU(t, Config{Capacity: workingSet * c.percent / 100, Objective: balanced(t)}, requests)
		if got.requests > 0.99 || got.bytes > 1.01 {
			t.Errorf("%s at %d%%: balanced misses %+v", c.name, c.percent, got)
		}
	}
}

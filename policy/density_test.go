package policy_test

import (
	"math/rand/v2"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

func replayAiming(t *testing.T, name string, capacity int64, byteWeight float64, requests []policytest.Request) policytest.Counts {
	t.Helper()
	p, err := policy.New(name, policy.Options{Capacity: capacity, Objective: policy.Objective{ByteWeight: byteWeight}})
	if err != nil {
		t.Fatal(err)
	}
	return policytest.Replay(p, requests)
}

func TestDensityLearnsFromObjectsThatItDidNotKeep(t *testing.T) {
	// A fifth of the requests can hit, but only long after LRU has let go.
	requests := policytest.Returning(1, 40_000, 300)
	lru, density := replayAiming(t, "lru", 25_000, 0, requests), replayAiming(t, "density", 25_000, 0, requests)
	if lru.MissRatio() < 0.99 || density.MissRatio() > 0.83 {
		t.Errorf("density misses %.3f and LRU %.3f", density.MissRatio(), lru.MissRatio())
	}
}

func TestDensityHoldsPartOfALoopThatDoesNotFit(t *testing.T) {
	requests := make([]policytest.Request, 40_000)
	for i := range requests {
		requests[i] = policytest.Request{Key: uint64(i % 1000), Size: 10}
	}
	if got := replayAiming(t, "density", 5000, 0, requests).MissRatio(); got > 0.6 {
		t.Errorf("with room for half the loop it misses %.3f", got)
	}
}

func TestAnObjectiveTradesRequestsForBytes(t *testing.T) {
	requests := policytest.Skewed(2, 40_000, 14)
	for _, name := range []string{"density", "gdsf-memory"} {
		before := replayAiming(t, name, 200_000, 0, requests)
		for _, byteWeight := range []float64{0.7, 1} {
			after := replayAiming(t, name, 200_000, byteWeight, requests)
			if after.Misses <= before.Misses || after.MissedBytes >= before.MissedBytes {
				t.Errorf("%s: a byte weight of %v gives %+v, and a lower one %+v", name, byteWeight, after, before)
			}
			before = after
		}
	}
}

func TestGDSFMemoryRemembersCountsForAWhile(t *testing.T) {
	for script, want := range map[string]string{
		// Evicted a returns with its count, so it outlasts the newcomers.
		"abcadea": "abc[a]a[b]d[c]e[d]+",
		// After more than four evictions for each resident it is new again.
		"abcdefghijklmnopqarsa": "abc[a]d[b]e[c]f[d]g[e]h[f]i[g]j[h]k[i]l[j]m[k]n[l]o[m]p[n]q[o]a[p]r[q]s[a]a[r]",
	} {
		p, err := policy.New("gdsf-memory", policy.Options{Capacity: 2})
		if err != nil {
			t.Fatal(err)
		}
		if got := policytest.Story(p, policytest.Letters(script, 1, nil)); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

// tenthsWeighMore makes a miss of every tenth key worth a hundred others.
type tenthsWeighMore struct{}

func (tenthsWeighMore) MissWeight(key uint64) float64 {
	if key%10 == 0 {
		return 100
	}
	return 1
}

func TestExpertsThatAimAtAnObjectiveKeepWhatWeighsMost(t *testing.T) {
	for _, name := range []string{"density", "gdsf-memory"} {
		p, err := policy.New(name, policy.Options{Capacity: 200, Weights: tenthsWeighMore{}})
		if err != nil {
			t.Fatal(err)
		}
		random := rand.New(rand.NewPCG(1, 1))
		for range 20_000 {
			if key := random.Uint64N(1000); !p.Hit(key, 1) {
				p.Admit(key, 1, nil)
			}
		}
		heavy := 0
		for r := range p.Residents() {
			if r.Key%10 == 0 {
				heavy++
			}
		}
		if heavy < 95 {
			t.Errorf("%s holds %d of the 100 objects that weigh most", name, heavy)
		}
	}
}

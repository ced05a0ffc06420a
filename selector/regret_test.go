package selector

import (
	"math"
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
	"github.com/scion-cache/scion-proxy/policy"
)

// fixedRivals are the paper's six experts and LRU.
var fixedRivals = []string{"gdsf", "s3fifo", "sieve", "lhd", "wtinylfu-av", "dynamic-adaptive-climb", "lru"}

// regrets returns adaptive's regret for objects and for bytes, over the
// requests that fit, against the best of the rivals.
func regrets(t *testing.T, requests []Request, capacity int64, rivals []Config) (regret [2]float64) {
	requests = slices.DeleteFunc(slices.Clone(requests), func(r Request) bool { return r.Size > capacity })
	objectives := [2]policy.Objective{{}, forBytes}
	best := [2]float64{math.Inf(1), math.Inf(1)}
	for _, config := range rivals {
		config.Capacity = capacity
		r := start(t, config).replay(requests)
		for i, objective := range objectives {
			best[i] = min(best[i], r.cost(objective))
		}
	}
	for i, objective := range objectives {
		regret[i] = start(t, Config{Capacity: capacity, Mode: Adaptive, Objective: objective}).replay(requests).cost(objective) - best[i]
	}
	return regret
}

func pinned(names []string) (configs []Config) {
	for _, name := range names {
		configs = append(configs, Config{Policy: name})
	}
	return configs
}

func suiteTrace(t *testing.T, name string) (requests []Request, workingSet int64) {
	t.Helper()
	opened, err := trace.Open(t.Context(), testenv.Traces(t, "suite", name+".oracleGeneral.zst"), trace.Options{})
	if err != nil {
		t.Fatal(err)
	}
	records, err := opened.Load(t.Context())
	if opened.Close(); err != nil {
		t.Fatal(err)
	}
	seen := map[uint64]bool{}
	for _, record := range records {
		requests = append(requests, Request{Key: record.ID, Size: record.Size})
		if !seen[record.ID] {
			seen[record.ID], workingSet = true, workingSet+record.Size
		}
	}
	return requests, workingSet
}

// The whole suite takes too long for a test, so this has a trace of each kind
// and the cases that are hardest for a selector.
func TestRegretOnRealTraces(t *testing.T) {
	skipIfShort(t)
	cases := []struct {
		name    string
		percent int64
	}{
		{"block-cloudphysics", 30}, {"block-tencent-1326", 30}, {"cdn-meta2020", 1}, {"cdn-wiki2019t", 3},
		{"kv-twitter-n", 10}, {"web-semicomplete2014", 10}, {"web-wordpress2016", 1},
	}
	var mean [2]float64
	for _, c := range cases {
		requests, workingSet := suiteTrace(t, c.name)
		for i, regret := range regrets(t, requests, workingSet*c.percent/100, pinned(fixedRivals)) {
			if mean[i] += regret / float64(len(cases)); regret > 0.02 {
				t.Errorf("%s at %d%%, with a byte weight of %d: regret %.4f", c.name, c.percent, i, regret)
			}
		}
	}
	if max(mean[0], mean[1]) > -0.005 {
		t.Errorf("mean regrets are %.4f", mean)
	}
}

func TestAdaptiveBeatsTheRestOnSplicedTraffic(t *testing.T) {
	skipIfShort(t)
	small, large := popularAmongScans().take(50_000), zipf(1<<50, 3000, 1.1, 20_000, 6).take(50_000)
	for _, requests := range [][]Request{slices.Concat(small, large), slices.Concat(large, small)} {
		if regret := regrets(t, requests, 16<<20, append(pinned(fixedRivals), Config{Mode: P90})); max(regret[0], regret[1]) > 0 {
			t.Errorf("regrets are %.4f", regret)
		}
	}
}

package baseline

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/gbdt"
	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

func variants(t *testing.T, name string, o policy.Options, requests []policytest.Request) []policy.Policy {
	t.Helper()
	future := new(Future)
	for _, r := range requests {
		future.Add(r.Key, r.Size)
	}
	all, err := Variants(name, Options{Options: o, Requests: int64(len(requests)), Future: future})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func missRatio(t *testing.T, name string, capacity int64, requests []policytest.Request) float64 {
	t.Helper()
	o := policy.Options{Capacity: capacity}
	if expert, err := policy.New(name, o); err == nil {
		return policytest.Replay(expert, requests).MissRatio()
	}
	best := 1.0
	for _, p := range variants(t, name, o, requests) {
		best = min(best, policytest.Replay(p, requests).MissRatio())
	}
	return best
}

// Objects have 10 bytes but for the capitals. policytest.Story explains want.
func TestCasesWorkedOutOnPaper(t *testing.T) {
	sizes := map[rune]int64{'D': 20, 'T': 30, 'U': 30, 'V': 30}
	for _, c := range []struct {
		about, name  string
		capacity     int64
		script, want string
	}{
		{"only a ghost reaches main", "twoq", 40, "abcdaeafghiD", "abcd+e[a]a[b]f[c]g[d]h[e]i[f]D!"},
		{"a scan spares what was hit", "arc", 30, "aabcdea", "a+bcd[b]e[c]+"},
		{"a cold key in the stack displaces the oldest hot one", "lirs", 31, "abcdde", "abcd[a]+e[b]"},
		{"a loop keeps its hot part", "lirs", 30, "abcdabcdab", "abcd[c]++c[d]d[c]++"},
		{"advisers that agree", "lecar", 30, "abcbcd", "abc++d[a]"},
		{"a winner evicts as many as it needs", "wtinylfu", 31, "abcdabcDD", "abcd[a]a[b]b[c]c[d]D[ab]+"},
		{"hits shorten the step", "adaptive-climb", 40, "abcdeeeefgh", "abcde[a]+++f[b]g[c]h[f]"},
		{"the farthest goes", "belady", 30, "abcdabdcab", "abcd[c]+++c[d]++"},
		{"size counts, and what never returns is not stored", "belady-size", 30, "DabDabzab", "Dab[D]D[b]!+bz!++"},
		// The budget is 30 × 9. The gaps cost 30 (T), 50 (a, b, c), then 120 (T).
		{"the gap that crosses the budget is bought", "pfoo-l", 30, "abcTTabcT", "a!b!c!T!+++++"},
		// The budget is 30 × 8: 40 for a, 120 for T and U, and none left for V.
		{"the cheapest gaps are bought", "pfoo-l", 30, "TUVaTUVa", "T!U!V!a!++V!+"},
	} {
		requests := policytest.Letters(c.script, 10, sizes)
		p := variants(t, c.name, policy.Options{Capacity: c.capacity}, requests)[0]
		if got := policytest.Story(p, requests); got != c.want {
			t.Errorf("%s: %s: got %s, want %s", c.name, c.about, got, c.want)
		}
	}
}

func TestLearnersBeatLRUOnAWorkloadThatCanBeLearned(t *testing.T) {
	// The loop fits twice, but LRU loses it to the objects that never return.
	const loop = 200
	requests := policytest.Returning(1, 30_000, loop)
	lru := missRatio(t, "lru", 2*loop*64, requests)
	for _, name := range []string{"lrb", "hr-cache"} {
		got := missRatio(t, name, 2*loop*64, requests)
		t.Logf("%s misses %.3f, LRU %.3f, and 0.8 are first requests", name, got, lru)
		if got > lru-0.1 {
			t.Errorf("%s is not clearly better than LRU", name)
		}
	}
}

func TestLearnersAreLRUUntilTheyHaveLearned(t *testing.T) {
	requests := policytest.Skewed(1, hrMinWindow, 12)
	want := missRatio(t, "lru", 50_000, requests)
	for _, build := range []func(Options) policy.Policy{newLRB, newHRCache} {
		p := build(Options{Options: policy.Options{Capacity: 50_000}})
		if got := policytest.Replay(p, requests).MissRatio(); got != want {
			t.Errorf("%T misses %v, LRU %v", p, got, want)
		}
	}
}

func TestRegretFindsTheBetterAdviser(t *testing.T) {
	// Popular objects amid a scan suit frequency; a sliding set suits recency.
	var scan, sliding []policytest.Request
	for i, r := range policytest.Skewed(2, 20_000, 8) {
		scan = append(scan, policytest.Request{Key: r.Key, Size: 10}, policytest.Request{Key: uint64(1000 + i), Size: 10})
		sliding = append(sliding, policytest.Request{Key: uint64(i/20) + uint64(i*i/7)%80, Size: 10})
	}
	trustInRecency := func(requests []policytest.Request) (float64, float64) {
		o := Options{Options: policy.Options{Capacity: 1000}}
		l, c := newLeCaR(o).(*lecar), newCacheus(o).(*cacheus)
		policytest.Replay(l, requests)
		policytest.Replay(c, requests)
		return l.trust.recency, c.trust.recency
	}
	if l, c := trustInRecency(scan); l >= 0.5 || c >= 0.5 {
		t.Errorf("amid a scan LeCaR gives recency %.3f, Cacheus %.3f", l, c)
	}
	if l, c := trustInRecency(sliding); l <= 0.5 || c <= 0.5 {
		t.Errorf("on a sliding set LeCaR gives recency %.3f, Cacheus %.3f", l, c)
	}
	for _, name := range []string{"lecar", "cacheus"} {
		if got, lru := missRatio(t, name, 1000, scan), missRatio(t, "lru", 1000, scan); got >= lru {
			t.Errorf("%s amid a scan misses %.3f, LRU %.3f", name, got, lru)
		}
	}
}

func TestAdaptSizeAdmitsWithTheStatedProbability(t *testing.T) {
	const offers, scale = 20_000, 1024
	grid := variants(t, "adaptsize", policy.Options{Capacity: 1 << 40}, nil)
	p := grid[slices.IndexFunc(grid, func(p policy.Policy) bool { return p.(*adaptSize).scale == scale })]
	for key := range uint64(offers) {
		p.Admit(key, 2*scale, nil)
	}
	if share := float64(p.Len()) / offers; math.Abs(share-math.Exp(-2)) > 0.01 {
		t.Errorf("admitted %.3f, want 1/e²", share)
	}
}

func TestAdaptSizeGridFindsAScaleThatKeepsLargeObjectsOut(t *testing.T) {
	requests := policytest.Returning(3, 20_000, 100)
	for i, r := range requests {
		if r.Size == 100 {
			requests[i].Size = 5000
		}
	}
	if got, lru := missRatio(t, "adaptsize", 10_000, requests), missRatio(t, "lru", 10_000, requests); got > 0.82 || lru < 0.99 {
		t.Errorf("misses %.3f, LRU %.3f, and 0.8 are first requests", got, lru)
	}
}

func TestHazardWorkedOutOnPaper(t *testing.T) {
	// σ is 10, and the steps are 1/2 at age 10 and 1 at age 30.
	h := fitHazard([]float64{30, 10}, nil)
	width := 3.49 * 10 / math.Cbrt(2)
	near := 1 - 20*20/(width*width)
	for age, want := range map[float64]float64{10: 0.75 * (0.5 + near) / width, 30: 0.75 * (0.5*near + 1) / width, 60: 0} {
		if got := h.at(age); math.Abs(got-want) > 1e-12 {
			t.Errorf("rate at %v is %v, want %v", age, got, want)
		}
	}
}

func TestHRLabelsTheObjectsWithTheHighestRates(t *testing.T) {
	// Key 0 comes every other request, and ten others take turns.
	w := newHRWindow(0)
	for time := range int64(400) {
		w.add(hrRequest{key: uint64(time % 2 * (1 + time%20)), size: 10, time: time})
	}
	requests := w.requests
	w.close(15, new(gbdt.Data))
	for _, r := range requests {
		if want := r.key == 0 && r.time < 398; (r.label == 1) != want {
			t.Fatalf("key %d at %d has label %v", r.key, r.time, r.label)
		}
	}
}

func TestHRWindowSamplesWholeObjectsOnceItIsFull(t *testing.T) {
	const rounds = 8
	w := newHRWindow(0)
	for time := range int64(rounds * hrMaxRequests) {
		w.add(hrRequest{key: uint64(time % hrMaxRequests), size: 1, time: time})
	}
	if kept := len(w.requests); kept >= hrMaxRequests || kept < hrMaxRequests/4 || kept%rounds != 0 {
		t.Errorf("kept %d requests", kept)
	}
}

func TestVariantsNamesTheCause(t *testing.T) {
	for name, want := range map[string]string{"Belady-Size": "whole trace", "lirz": `"lirs"`} {
		if _, err := Variants(name, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", name, err)
		}
	}
	if name, err := Canonical("HRCache"); name != "hr-cache" || err != nil || Offline(name) || !Offline("PFOOL") {
		t.Errorf("Canonical = %q, %v", name, err)
	}
}

package policy_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/policytest"
	"github.com/scion-cache/scion-proxy/policy"
)

func Example() {
	cache, err := policy.New("gdsf", policy.Options{Capacity: 1000})
	if err != nil {
		panic(err)
	}
	var victims []uint64
	for _, r := range []struct {
		key  uint64
		size int64
	}{{1, 100}, {2, 800}, {1, 100}, {3, 200}} {
		if cache.Hit(r.key, r.size) {
			fmt.Println("hit", r.key)
			continue
		}
		victims, _ = cache.Admit(r.key, r.size, victims[:0])
		fmt.Println("miss", r.key, "evicts", victims)
	}
	// Output:
	// miss 1 evicts []
	// miss 2 evicts []
	// hit 1
	// miss 3 evicts [2]
}

func newExpert(t *testing.T, name string, capacity int64) policy.Policy {
	t.Helper()
	p, err := policy.New(name, policy.Options{Capacity: capacity})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// Objects have 10 bytes but for the capitals. policytest.Story explains want.
func TestCasesWorkedOutOnPaper(t *testing.T) {
	sizes := map[rune]int64{'S': 1, 'D': 20, 'T': 30}
	for _, c := range []struct {
		about, name  string
		capacity     int64
		script, want string
	}{
		{"a hit saves the oldest", "lru", 30, "abcadD", "abc+d[b]D[ca]"},
		{"a hit saves nothing", "fifo", 30, "abcadD", "abc+d[a]D[bc]"},
		{"the hand stays where it stopped", "sieve", 30, "abcadefdfg", "abc+d[b]e[c]f[d]d[e]+g[d]"},
		{"two hits promote, and a ghost returns to main", "s3fifo", 110, "abcdefghijkaablbmn", "abcdefghijk+++l[b]b[c]m[d]n[l]"},
		{"an object above small's target is refused", "s3fifo", 110, "aD", "aD!"},
		{"the newcomer is its own victim and raises the floor", "gdsf", 30, "abcDDd", "abcD!D[ab]d[c]"},
		{"ties evict the least recent", "gdsf", 30, "abcbacd", "abc+++d!"},
		{"one small object outlasts large ones", "gdsf", 21, "Sabc", "Sabc[a]"},
		{"the victims' frequencies add up", "wtinylfu-av", 31, "abcdaabbccDDDD", "abcd[a]a[b]+b[c]+c[d]+D!D!D!D[ca]"},
		{"LRU, then hits shorten the step", "dynamic-adaptive-climb", 40, "abcdaeeeeefgh", "abcd+e[b]++++f[c]g[d]h[f]"},
	} {
		if got := policytest.Story(newExpert(t, c.name, c.capacity), policytest.Letters(c.script, 10, sizes)); got != c.want {
			t.Errorf("%s: %s: got %s, want %s", c.name, c.about, got, c.want)
		}
	}
}

func TestLHDLearnsToBeatItsStartingTable(t *testing.T) {
	const capacity, loop, measured = 80_000, 1000, 200_000
	if testing.Short() {
		t.Skip("replays over a million requests twice")
	}
	requests := policytest.Returning(1, policy.LHDLessonTicks+measured, loop)
	// With one size for all, only what LHD learns can tell the objects apart.
	for i := range requests {
		requests[i].Size = 20
	}
	missRatio := func(p policy.Policy) float64 {
		policytest.Replay(p, requests[:policy.LHDLessonTicks])
		return policytest.Replay(p, requests[policy.LHDLessonTicks:]).MissRatio()
	}
	frozen := newExpert(t, "lhd", capacity)
	policy.KeepStartingTable(frozen)
	learned, starting := missRatio(newExpert(t, "lhd", capacity)), missRatio(frozen)
	t.Logf("miss ratio %.4f with the learned table, %.4f with the starting one", learned, starting)
	if learned > starting-0.05 {
		t.Error("the learned table is not clearly better")
	}
}

func TestLHDStaysGoodThroughRetuningAndMaturity(t *testing.T) {
	const capacity, lessons, stretch = 300_000, 60, 4000
	requests := policytest.Skewed(1, lessons*stretch, 14)
	lhd, lru := newExpert(t, "lhd", capacity), newExpert(t, "lru", capacity)
	for lesson := range lessons {
		next := requests[lesson*stretch:][:stretch]
		if got, limit := policytest.Replay(lhd, next).Misses, policytest.Replay(lru, next).Misses; got >= limit {
			t.Errorf("after %d lessons: %d misses, and LRU has %d", lesson, got, limit)
		}
		policy.HurryLesson(lhd)
	}
}

func TestNames(t *testing.T) {
	for typed, want := range map[string]string{"S3-FIFO": "s3fifo", "W-TinyLFU-AV": "wtinylfu-av", "DynamicAdaptiveClimb": "dynamic-adaptive-climb"} {
		if got, err := policy.Canonical(typed); got != want || err != nil {
			t.Errorf("Canonical(%q) = %q, %v", typed, got, err)
		}
	}
	if _, err := policy.New("seive", policy.Options{}); err == nil || !strings.Contains(err.Error(), `"sieve"`) {
		t.Errorf("a typo gave %v", err)
	}
}

func TestBadOptions(t *testing.T) {
	for _, o := range []policy.Options{{Capacity: -1}, {Objective: policy.Objective{ByteWeight: 2}}, {Objective: policy.Objective{ByteWeight: math.NaN()}}} {
		if _, err := policy.New("lru", o); err == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
}

func TestObjective(t *testing.T) {
	for typed, want := range map[string]string{"omr": "omr", " BMR": "bmr", "cost:1": "omr", "cost:0": "bmr", "Cost: .1": "cost:0.1", "cost:0.25": "cost:0.25", "Balanced": "balanced", "time": "time"} {
		if o, err := policy.ParseObjective(typed); err != nil || o.String() != want {
			t.Errorf("ParseObjective(%q) = %v, %v", typed, o, err)
		}
	}
	for typed, want := range map[string]string{"": "unknown", "bmrr": `"bmr"?`, "omr:1": "unknown", "time:1": "unknown", "balance": `"balanced"?`, "cost": "0 to 1", "cost:1.5": "0 to 1", "cost:nan": "0 to 1", "cost:0,5": "0 to 1"} {
		if _, err := policy.ParseObjective(typed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("ParseObjective(%q) gave %v", typed, err)
		}
	}
	if o, _ := policy.ParseObjective("cost:0.25"); o.Cost(1, 0) != 0.25 || o.Cost(0, 1) != 0.75 {
		t.Errorf("ALPHA should weigh the object miss ratio: %+v", o)
	}
}

func FuzzParseObjective(f *testing.F) {
	for _, seed := range []string{"omr", "cost:0.3", "cost:1e-15", "cost:0x1p-2", "cost:-0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		o, err := policy.ParseObjective(typed)
		if err != nil {
			return
		}
		if again, err := policy.ParseObjective(o.String()); err != nil || math.Abs(again.ByteWeight-o.ByteWeight) > 1e-12 {
			t.Errorf("%q is %v, which reads back as %v, %v", typed, o, again, err)
		}
	})
}

package workload

import (
	"math"
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const testRequests = 50_000

func load(t *testing.T, name string, seed uint64) []trace.Request {
	t.Helper()
	generated, err := Stress(name, Options{Requests: testRequests, Seed: seed})
	if err != nil {
		t.Fatal(err)
	}
	requests, err := generated.Load(t.Context())
	if err != nil || len(requests) != testRequests {
		t.Fatalf("%s: %d requests, %v", name, len(requests), err)
	}
	return requests
}

func popularity(requests []trace.Request) map[uint64]int {
	counts := map[uint64]int{}
	for _, r := range requests {
		counts[r.ID]++
	}
	return counts
}

func TestASeedDecidesTheTraceAndObjectsKeepTheirSize(t *testing.T) {
	for _, name := range Names() {
		requests := load(t, name, 1)
		if !slices.Equal(requests, load(t, name, 1)) || slices.Equal(requests, load(t, name, 2)) {
			t.Errorf("%s does not follow its seed", name)
		}
		sizes := map[uint64]int64{}
		for _, r := range requests {
			if size, seen := sizes[r.ID]; seen && size != r.Size {
				t.Fatalf("%s: object %d has sizes %d and %d", name, r.ID, size, r.Size)
			}
			sizes[r.ID] = r.Size
		}
	}
}

func TestHotspotsHaveThePapersSkewOnEitherSideOfTheThreshold(t *testing.T) {
	for name, large := range map[string]bool{HotspotLarge: true, HotspotSmall: false} {
		requests := load(t, name, 1)
		counts := popularity(requests)
		if skew := math.Log10(float64(counts[1]) / float64(counts[10])); math.Abs(skew-1.1) > 0.05 {
			t.Errorf("%s: the skew is %.3f", name, skew)
		}
		if slices.ContainsFunc(requests, func(r trace.Request) bool { return r.Size >= 256*kib != large }) {
			t.Errorf("%s has an object of the wrong kind", name)
		}
	}
}

func TestChurnIsNinetyFivePercentUnique(t *testing.T) {
	if unique := float64(len(popularity(load(t, HighChurn, 1)))) / testRequests; math.Abs(unique-0.95) > 0.005 {
		t.Errorf("the unique ratio is %.3f", unique)
	}
}

func TestRegimesAlternate(t *testing.T) {
	for i, phase := range slices.Collect(slices.Chunk(load(t, RegimeSwitch, 1), testRequests/regimePhases)) {
		hottest := 0
		for _, count := range popularity(phase) {
			hottest = max(hottest, count)
		}
		if hot := hottest > len(phase)/20; hot != (i%2 == 0) {
			t.Errorf("phase %d: the hottest object has %d of %d requests", i, hottest, len(phase))
		}
	}
}

func TestEveryLengthWorks(t *testing.T) {
	for _, length := range []int64{1, 7, 3000} {
		traces := Corpus(length, 1)
		for _, name := range Names() {
			stress, _ := Stress(name, Options{Requests: length})
			traces = append(traces, stress)
		}
		for _, generated := range traces {
			s, err := generated.Summary(t.Context())
			if err != nil || s.Requests != length || s.WorkingSet < s.Objects || (length > 1000 && s.Objects == length) {
				t.Errorf("%s at %d: %+v, %v", generated.Name, length, s, err)
			}
		}
	}
}

package selector

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/policy"
)

var forTime = policy.Objective{Goal: policy.OriginTime}

// timedRun replays the same traffic, in which the origin takes took(i, key) over
// request i. It returns the misses of each key from request from on.
func timedRun(t *testing.T, config Config, from int, took func(i int, key uint64) time.Duration) map[uint64]int {
	config.Capacity = 3 << 20
	r, misses := start(t, config), map[uint64]int{}
	for i, q := range zipf(0, 8000, 1.01, 2000, 3).take(80_000) {
		q.OriginTime = took(i, q.Key)
		if !r.request(q) && i >= from {
			misses[q.Key]++
		}
	}
	return misses
}

func sumOf(misses map[uint64]int, counts func(key uint64) bool) (sum float64) {
	for key, n := range misses {
		if counts(key) {
			sum += float64(n)
		}
	}
	return sum
}

func unknownTime(int, uint64) time.Duration { return 0 }

func anyKey(uint64) bool { return true }

func TestTimeSparesSlowPages(t *testing.T) {
	skipIfShort(t)
	isSlow := func(key uint64) bool { return key%7 == 0 }
	before := timedRun(t, Config{Mode: Adaptive}, 0, unknownTime)
	for _, slow := range []time.Duration{30 * time.Millisecond, 500 * time.Millisecond} {
		took := func(_ int, key uint64) time.Duration {
			if isSlow(key) {
				return slow
			}
			return time.Millisecond
		}
		after := timedRun(t, Config{Objective: forTime}, 0, took)
		ratio := sumOf(after, isSlow) / sumOf(before, isSlow)
		if ratio > 0.6 {
			t.Errorf("it fetches %.2f as many pages that take %v as omr does", ratio, slow)
		}
	}
}

func TestTimeDoesAsWellAsOMRWhereNoPageIsSlow(t *testing.T) {
	skipIfShort(t)
	random := rand.New(rand.NewPCG(1, 2))
	const from = 40_000
	before := timedRun(t, Config{Mode: Adaptive}, from, unknownTime)
	for name, c := range map[string]struct {
		took      func(i int, key uint64) time.Duration
		tolerance float64
	}{
		"equal":  {func(int, uint64) time.Duration { return 80 * time.Millisecond }, 0},
		"jitter": {func(int, uint64) time.Duration { return time.Duration(20e6 * (0.5 + random.ExpFloat64()/2)) }, 0.01},
		"one slow moment": {func(i int, _ uint64) time.Duration {
			if i > 10_000 && i < 12_000 {
				return 30 * time.Second
			}
			return 5 * time.Millisecond
		}, 0.02},
		"rare stalls": {func(int, uint64) time.Duration {
			if random.IntN(100) == 0 {
				return 30 * time.Second
			}
			return 5 * time.Millisecond
		}, 0.02},
	} {
		after := timedRun(t, Config{Objective: forTime}, from, c.took)
		near(t, name+": the ratio of misses", sumOf(after, anyKey)/sumOf(before, anyKey), 1, c.tolerance)
	}
}

func TestTimeSavedIsWhatTheHitsWouldHaveTaken(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 20, Objective: forTime})
	for range 11 {
		r.request(Request{Key: 1, Size: 10, OriginTime: 500 * time.Millisecond})
		r.request(Request{Key: 2, Size: 10, OriginTime: 20 * time.Millisecond})
	}
	status := r.Status()
	near(t, "the time saved", status.SavedOriginSeconds, 5.2, 0.2)
	if status.Mode != Adaptive || status.Objective != "time" {
		t.Errorf("the objective %s alone runs %s", status.Objective, status.Mode)
	}
}

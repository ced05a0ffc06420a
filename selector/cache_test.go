package selector

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/policy"
)

const (
	smallSize = 1 << 10
	largeSize = 1 << 20
)

func TestP90IsExactAtTheThreshold(t *testing.T) {
	// A threshold inside a bucket of the histogram is the hard case.
	for _, threshold := range []int64{1, DefaultThreshold, 300_001} {
		for _, c := range []struct {
			window, atThreshold int
			want                string
		}{{100, 10, "s3fifo"}, {100, 11, "gdsf"}, {101, 10, "s3fifo"}, {101, 11, "gdsf"}, {9, 1, "gdsf"}, {1, 0, "s3fifo"}} {
			requests := append(loop(0, 5, threshold).take(c.atThreshold), loop(5, 5, threshold-1).take(c.window-c.atThreshold)...)
			config := Config{Capacity: 1 << 30, Window: c.window, Threshold: threshold}
			if got := start(t, config).replay(requests).Active(); got != c.want {
				t.Errorf("%d of %d requests at %d bytes: %s is active, want %s", c.atThreshold, c.window, threshold, got, c.want)
			}
			d, err := ChooseOnce(config, slices.Values(append(requests, loop(0, 1, 1<<29).take(500)...)))
			if err != nil || d.Expert != c.want || (d.Fingerprint.P90 >= float64(threshold)) != (c.want == "gdsf") {
				t.Errorf("%d of %d requests at %d bytes: chose %+v, %v", c.atThreshold, c.window, threshold, d, err)
			}
		}
	}
	if _, err := ChooseOnce(Config{Capacity: 1}, slices.Values([]Request{})); err == nil {
		t.Error("chose from no requests")
	}
}

func TestSwitchesKeepEveryObject(t *testing.T) {
	small, large := loop(0, 50, smallSize), loop(100, 20, largeSize)
	requests := slices.Concat(small.take(200), large.take(200), small.take(100))
	config := Config{Capacity: 1 << 30, Window: 100}
	r := start(t, config).replay(requests)
	want := []Switch{
		{"gdsf", "s3fifo", "the p90 size, 1.0 KiB, is below the threshold of 256 KiB", 100},
		{"s3fifo", "gdsf", "the p90 size, 1.0 MiB, is at least the threshold of 256 KiB", 300},
		{"gdsf", "s3fifo", "the p90 size, 1.0 KiB, is below the threshold of 256 KiB", 500},
	}
	if !slices.Equal(r.switches, want) || r.missed.requests != 70 {
		t.Errorf("%v misses of 70 objects, and switches %+v", r.missed.requests, r.switches)
	}
	pinned := start(t, Config{Capacity: 1 << 30, Policy: "lru"}).replay(requests)
	if !slices.Equal(slices.Collect(r.Residents()), slices.Collect(pinned.Residents())) {
		t.Error("the order of the residents or their hits changed hands badly")
	}

	config.ColdSwitch = true
	if cold := start(t, config).replay(requests); cold.missed.requests != 50+50+20+20+50 || cold.Len() != 0 {
		t.Errorf("cold switches leave %d residents after %v misses", cold.Len(), cold.missed.requests)
	}
}

func TestStayRules(t *testing.T) {
	var hovering []Request
	for range 10 {
		hovering = slices.Concat(hovering, loop(0, 5, smallSize).take(100), loop(5, 5, largeSize).take(100))
	}
	for _, c := range []struct {
		name               string
		minStay, residents int
		want               []uint64
	}{
		{"windows", 5, 0, []uint64{500, 1000, 1500, 2000}},
		{"residents", 1, 650, []uint64{700, 1400}},
		{"for ever", math.MaxInt, 0, nil},
	} {
		r := start(t, Config{Capacity: 1 << 30, Window: 100, MinStay: c.minStay})
		for key := range uint64(c.residents) {
			r.Adopt(policy.Resident{Key: 100 + key, Size: 1})
		}
		if got := r.replay(hovering).switchPoints(); !slices.Equal(got, c.want) {
			t.Errorf("%s: switches at %v, want %v", c.name, got, c.want)
		}
	}
}

func TestFixedIsTheExpertItself(t *testing.T) {
	requests := zipf(0, 5000, 1.05, 100, 6).take(12_000)
	for _, name := range policy.Names() {
		r := start(t, Config{Capacity: 1 << 19, Policy: strings.ToUpper(name), Window: 500, Objective: forBytes, Seed: 3})
		expert, _ := policy.New(name, policy.Options{Capacity: 1 << 19, Objective: forBytes, Seed: 3})
		for i, q := range requests {
			hit := expert.Hit(q.Key, q.Size)
			if !hit {
				expert.Admit(q.Key, q.Size, nil)
			}
			if r.request(q) != hit || r.Active() != name {
				t.Fatalf("%s differs at request %d", name, i)
			}
		}
	}
}

func TestTheFingerprintSeesSizesAndExpertsSeeCharges(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 30, Window: 1})
	r.request(Request{Key: 1, Size: DefaultThreshold - 1, Charge: DefaultThreshold + 400})
	if r.Active() != "s3fifo" || r.Used() != DefaultThreshold+400 {
		t.Errorf("%s holds %d bytes", r.Active(), r.Used())
	}
}

func TestTheFingerprintSeesASlicedObjectOnceAndWhole(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 30, Window: 2})
	for range 2 {
		r.request(Request{Key: 1, WholeSize: 30 * smallSize * smallSize, Charge: 400})
		for key := range uint64(30) {
			r.request(Request{Key: 2 + key, Size: smallSize, Slice: true})
		}
	}
	if status := r.Status(); status.Windows != 1 || status.Requests != 2 || status.Active != "gdsf" || r.Used() != 400+30*smallSize {
		t.Errorf("after %d windows, %s holds %d bytes", status.Windows, status.Active, r.Used())
	}
}

func TestBadSettingsAreRefusedAndChangeNothing(t *testing.T) {
	r := start(t, Config{Capacity: 1 << 20}).replay(loop(0, 10, 100).take(10))
	for want, config := range map[string]Config{
		"capacity is 0":           {},
		`did you mean "adaptive"`: {Capacity: 1, Mode: "adaptve"},
		`did you mean "sieve"`:    {Capacity: 1, Policy: "seive"},
		"needs a policy":          {Capacity: 1, Mode: Fixed},
		"window is -1":            {Capacity: 1, Window: -1},
		"threshold is -1":         {Capacity: 1, Threshold: -1},
		"stay is -1":              {Capacity: 1, MinStay: -1},
		"object size is -1":       {Capacity: 1, MaxObjectSize: -1},
		"at least 2 MiB":          {Capacity: 1, ShadowBudget: MinShadowBudget - 1},
		"byte weight is NaN":      {Capacity: 1, Objective: policy.Objective{ByteWeight: math.NaN()}},
		"unknown version 0":       {Capacity: 1, Model: &Model{}},
	} {
		_, newErr := New(config)
		victims, reconfigureErr := r.Reconfigure(config, nil)
		for _, err := range []error{config.Validate(), newErr, reconfigureErr} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		if len(victims) > 0 || r.Len() != 10 || r.Status().Mode != P90 {
			t.Fatalf("the refusal %q changed the cache", want)
		}
	}
}

func TestReconfigure(t *testing.T) {
	small := loop(0, 50, smallSize)
	config := Config{Capacity: 1 << 20, Window: 100}
	r := start(t, config).replay(small.take(150))
	r.reconfigure(t, config)
	if status := r.replay(small.take(50)).Status(); status.Active != "s3fifo" || status.Windows != 2 || status.Switches != 1 {
		t.Errorf("the same settings disturbed the cache: %+v", status)
	}
	if victims := r.reconfigure(t, Config{Capacity: 30 * smallSize, Policy: "sieve"}); len(victims) != 20 || r.Len() != 30 {
		t.Errorf("%d victims leave %d residents", len(victims), r.Len())
	}
	if last := r.switches[len(r.switches)-1]; last.To != "sieve" || !strings.Contains(last.Reason, "settings changed") {
		t.Errorf("the last switch is %+v", last)
	}
	r.reconfigure(t, Config{Capacity: 1 << 20, Policy: "gdsf"})
	r.reconfigure(t, config)
	if status := r.Status(); status.Active != "gdsf" || status.Reason == pinnedReason || status.Requests != 200 {
		t.Errorf("after the pin is lifted: %+v", status)
	}
}

func TestStatusIsJSONFromTheStart(t *testing.T) {
	for _, mode := range []Mode{P90, Linear, Adaptive} {
		r := start(t, Config{Capacity: 1 << 20, Mode: mode, Window: 10})
		for range 2 {
			text, err := json.Marshal(r.Status())
			if err != nil || strings.Contains(string(text), `"shadows"`) != (mode == Adaptive) {
				t.Errorf("%s: %s, %v", mode, text, err)
			}
			r.replay(loop(0, 3, 0).take(200))
		}
		if got := r.Status().Fingerprint; len(got) != NumFeatures || got["unique_ratio"] != 0.3 {
			t.Errorf("%s: the fingerprint is %v", mode, got)
		}
	}
}

func randomConfig(random *rand.Rand) Config {
	names := policy.Names()
	return Config{
		Capacity:      []int64{1, 5000, 1 << 17, 1 << 20, math.MaxInt64}[random.IntN(5)],
		MaxObjectSize: []int64{0, 3000}[random.IntN(2)],
		Mode:          []Mode{P90, Linear, Fixed, Adaptive, Adaptive, Adaptive}[random.IntN(6)],
		Policy:        names[random.IntN(len(names))],
		Objective:     []policy.Objective{{}, {ByteWeight: 0.5}, forBytes, forTime, {ByteWeight: 0.5, Goal: policy.Balanced}}[random.IntN(5)],
		Window:        1 + random.IntN(400),
		Threshold:     1000,
		ShadowBudget:  []int64{0, MinShadowBudget}[random.IntN(2)],
		WatchShadows:  random.IntN(2) == 0,
	}
}

// The proxy frees exactly the victims it is told of, so whatever happens a
// plain record of admissions and victims must equal the residents.
func TestResidentsAreWhatTheCallerWasTold(t *testing.T) {
	seeds := uint64(12)
	if testing.Short() {
		seeds = 3
	}
	for seed := range seeds {
		random := rand.New(rand.NewPCG(seed, 0))
		config := randomConfig(random)
		r := start(t, config)
		held := map[uint64]int64{}
		evicted := func(victims []uint64) {
			for _, key := range victims {
				if held[key] == 0 {
					t.Fatalf("seed %d: victim %d was not resident", seed, key)
				}
				delete(held, key)
			}
		}
		for step := range 30_000 {
			q := Request{Key: random.Uint64N(2 << random.IntN(16)), Size: random.Int64N(2 << random.IntN(13))}
			switch action := random.IntN(10_000); {
			case action < 4:
				config = randomConfig(random)
				evicted(r.reconfigure(t, config))
			case action < 5:
				r.Clear()
				clear(held)
			case action < 8:
				r.Shrink()
			case action < 300:
				if r.Remove(q.Key) != (held[q.Key] > 0) {
					t.Fatalf("seed %d: Remove(%d) is wrong", seed, q.Key)
				}
				delete(held, q.Key)
			case action < 400 && held[q.Key] == 0 && q.charge() <= config.Capacity-r.Used():
				r.Adopt(policy.Resident{Key: q.Key, Size: q.Size, Hits: 2})
				held[q.Key] = q.charge()
			default:
				// Some admissions have no request, and some misses no admission.
				if action >= 800 && r.Lookup(q) != (held[q.Key] > 0) {
					t.Fatalf("seed %d: Lookup(%d) is wrong", seed, q.Key)
				}
				if held[q.Key] == 0 && action < 9500 {
					victims, admitted := r.Admit(q, nil)
					if evicted(victims); admitted {
						held[q.Key] = q.charge()
					}
				}
			}
			if r.Len() != len(held) || r.Used() > config.Capacity {
				t.Fatalf("seed %d, step %d: %d residents of %d bytes, want %d within %d", seed, step, r.Len(), r.Used(), len(held), config.Capacity)
			}
		}
		for resident := range r.Residents() {
			if held[resident.Key] != resident.Size {
				t.Fatalf("seed %d: %+v should have size %d", seed, resident, held[resident.Key])
			}
		}
		if _, err := json.Marshal(r.Status()); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

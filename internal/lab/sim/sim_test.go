package sim

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

var ignoreSpeed = cmpopts.IgnoreFields(Result{}, "CPU")

func run(t *testing.T, job Job) Result {
	t.Helper()
	result, err := Run(t.Context(), job)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// sized returns a trace in which an object's id is its size.
func sized(sizes ...int64) *trace.Trace {
	var requests []trace.Request
	for _, size := range sizes {
		requests = append(requests, trace.Request{ID: uint64(size), Size: size})
	}
	return trace.FromSlice("sized", requests)
}

func counted(requests, misses, bytes, missedBytes int64) Counts {
	return Counts{Requests: requests, Misses: misses, Bytes: bytes, MissedBytes: missedBytes}
}

func TestCountsWorkedOutOnPaper(t *testing.T) {
	// LRU in 100 bytes. The 500 fits nowhere and evicts nothing.
	requests := sized(40, 60, 500, 40, 60, 0, 60, 40)
	for name, c := range map[string]struct {
		job  Job
		want Tally
	}{
		"cold":     {Job{}, Tally{counted(8, 5, 800, 640), counted(7, 4, 300, 140)}},
		"warmed":   {Job{Warmup: 3}, Tally{counted(5, 2, 200, 40), counted(5, 2, 200, 40)}},
		"overhead": {Job{Overhead: 45}, Tally{counted(8, 7, 800, 760), counted(4, 3, 120, 80)}},
	} {
		c.job.Trace, c.job.Capacity, c.job.Contender = requests, 100, Expert("lru")
		if got := run(t, c.job); got.Tally != c.want || got.Served != 8 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestRatiosAreNeverNaN(t *testing.T) {
	for want, requests := range map[float64]*trace.Trace{1: sized(500, 500), 0.5: sized(0, 0)} {
		r := run(t, Job{Trace: requests, Capacity: 100, Contender: Expert("lru"), Window: 2})
		omr, bmr := r.Intervals()
		for _, got := range []float64{r.Cacheable.OMR(), r.Cacheable.BMR(), r.Tail(policy.Objective{ByteWeight: 0.5}), omr.Low, bmr.High} {
			if got != want {
				t.Errorf("got %v, want %v", got, want)
			}
		}
	}
	for want, job := range map[string]Job{"no requests": {Trace: sized()}, "leaves none of its 2": {Trace: sized(1, 2), Warmup: 2}} {
		job.Capacity, job.Contender = 100, Expert("lru")
		if _, err := Run(t.Context(), job); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// shifting moves from small objects to large ones and back, every 4,000 requests.
func shifting() *trace.Trace {
	return workload.Alternate("shifting", 12_000, 1, 4000,
		workload.Population{Pattern: workload.Zipf(500, 0.8), MinSize: 1 << 10, MaxSize: 4 << 10},
		workload.Population{Pattern: workload.Zipf(50, 0.8), MinSize: 300 << 10, MaxSize: 400 << 10})
}

func TestWindowsDivideTheRunAndMergeAtTheirBound(t *testing.T) {
	job := Job{Trace: shifting(), Capacity: 1 << 20, Contender: Expert("sieve"), Window: 700, Warmup: 100}
	all := run(t, job)
	if len(all.Windows) != 17 || all.Windows[16].All.Requests != 700 || all.All.Requests != 11_900 {
		t.Errorf("got %d windows of %d requests", len(all.Windows), all.All.Requests)
	}
	job.MaxWindows = 5
	merged := run(t, job)
	job.Window, job.MaxWindows = 4*700, 0
	if diff := cmp.Diff(run(t, job), merged, ignoreSpeed); diff != "" || merged.Tally != all.Tally {
		t.Errorf("merged windows differ from longer ones: %s", diff)
	}
}

func TestCountsDoNotDependOnParallelism(t *testing.T) {
	var jobs []Job
	for _, name := range policy.Names() {
		jobs = append(jobs, Job{Trace: shifting(), Capacity: 1 << 20, Contender: Expert(name), Window: 1000})
	}
	for _, name := range SelectorNames() {
		jobs = append(jobs, Job{Trace: jobs[0].Trace, Capacity: 1 << 20, Contender: Selector(name, selector.Config{Mode: selector.Mode(name), Window: 1000})})
	}
	results := make([]Result, len(jobs))
	if err := RunEach(t.Context(), jobs, len(jobs), func(i int, r Result) { results[i] = r }); err != nil {
		t.Fatal(err)
	}
	for i, job := range jobs {
		if diff := cmp.Diff(run(t, job), results[i], ignoreSpeed); diff != "" {
			t.Errorf("%s: %s", job.Contender.Name, diff)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := RunAll(ctx, jobs); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func TestSelectorProtocols(t *testing.T) {
	config := selector.Config{Mode: selector.P90, Window: 1000}
	with := func(c Contender) Result {
		return run(t, Job{Trace: shifting(), Capacity: 64 << 20, Contender: c, Overhead: 10})
	}

	summary, _ := shifting().Summary(t.Context())
	if warm := with(Selector("p90", config)); warm.Switches != 3 || warm.All.Misses != summary.Objects {
		t.Errorf("warm: %d switches and %d misses, for %d objects that all fit", warm.Switches, warm.All.Misses, summary.Objects)
	}
	config.ColdSwitch = true
	if cold := with(Selector("p90", config)); cold.Switches != 3 || cold.All.Misses < summary.Objects+500 {
		t.Errorf("cold: %d switches and only %d misses", cold.Switches, cold.All.Misses)
	}

	job := Job{Trace: shifting(), Capacity: 2 << 20, Contender: ChosenOnce("p90", config)}
	once := run(t, job)
	job.Contender = Expert("s3fifo")
	if diff := cmp.Diff(run(t, job), once, ignoreSpeed); diff != "" {
		t.Errorf("the paper's protocol is not S3-FIFO from the start: %s", diff)
	}
}

func resultOf(window int64, misses ...int64) Result {
	r := Result{Window: window}
	for _, m := range misses {
		counts := counted(window, m, window, window)
		r.Windows = append(r.Windows, Tally{counts, counts})
		r.Add(Tally{counts, counts})
	}
	return r
}

func TestTailIsTheMeanOfTheWorstFullWindows(t *testing.T) {
	r := resultOf(100, append(slices.Repeat([]int64{10}, 37), 90, 20, 70)...)
	short := counted(1, 1, 1, 1)
	r.Windows = append(r.Windows, Tally{short, short})
	if got := r.Tail(policy.Objective{}); math.Abs(got-0.8) > 1e-12 {
		t.Errorf("got %v", got)
	}
}

func TestIntervalsMatchTheStandardError(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	misses := make([]int64, 400)
	for i := range misses {
		misses[i] = 5000 + int64(1000*random.NormFloat64())
	}
	r := resultOf(10_000, misses...)
	omr, bmr := r.Intervals()
	const want = 2 * 1.96 * 0.1 / 20
	if width := omr.High - omr.Low; math.Abs(width-want) > 0.15*want || omr.Low > r.All.OMR() || omr.High < r.All.OMR() || bmr != (Interval{1, 1}) {
		t.Errorf("got %+v and %+v, want a width of %v", omr, bmr, want)
	}
}

func TestCapacities(t *testing.T) {
	workingSet := sized(100, 200, 700, 100, 1<<40)
	for text, want := range map[string][]int64{
		"29%":                 {290}, // 0.29 × 1000 is just under 290 in floating point
		"0.01%, 1kib,150 %":   {1, 1024, 1500},
		"100,200,300,100":     {100, 200, 300},
		"1000000,10%":         {1_000_000, 100},
		Capacities{}.String(): {10, 30, 100, 300},
	} {
		var list Capacities
		if err := list.Set(text); err != nil {
			t.Fatal(err)
		}
		var got []int64
		for _, c := range list.List() {
			bytes, _ := c.Bytes(t.Context(), workingSet.Head(4))
			got = append(got, bytes)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v", text, got)
		}
	}
	for _, text := range []string{"", "0", "0%", "-1%", "%", "ten%", "1%,", "1,5GB", "1,3,10%", "1,000,000", "2EiB"} {
		if err := new(Capacities).Set(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

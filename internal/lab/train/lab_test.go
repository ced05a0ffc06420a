package train

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/train/stats"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func casesOf(t *testing.T, lab Lab, traces []*trace.Trace) []*Case {
	t.Helper()
	cases, err := lab.Cases(t.Context(), traces, sim.Capacities{}.List())
	check(t, err)
	return cases
}

func TestNothingIsSimulatedTwice(t *testing.T) {
	lab := Lab{Window: 100, Log: io.Discard}
	cases := casesOf(t, lab, workload.Corpus(500, 1)[:2])
	var runs atomic.Int64
	counted := Enter("lru", sim.Contender{New: func(ctx context.Context, job sim.Job) (sim.Cache, error) {
		runs.Add(1)
		return sim.Expert("lru").New(ctx, job)
	}}, OMR.Objective)
	check(t, lab.Simulate(t.Context(), "", cases[:3], counted, counted))
	check(t, lab.Simulate(t.Context(), "", cases, counted))
	if runs.Load() != int64(len(cases)) {
		t.Errorf("%d runs for %d cases", runs.Load(), len(cases))
	}
}

// A run is reused across objectives unless its expert is listed as aiming.
func TestAimingExpertsAreExactlyThoseThatAim(t *testing.T) {
	shop := workload.Corpus(8000, 1)[11]
	for _, name := range policy.Names() {
		var misses []int64
		for _, objective := range []Objective{OMR, BMR} {
			result, err := sim.Run(t.Context(), sim.Job{Trace: shop, Capacity: 16 << 20, Contender: sim.Expert(name), Objective: objective.Objective})
			check(t, err)
			misses = append(misses, result.All.Misses)
		}
		if aims := misses[0] != misses[1]; aims != slices.Contains(AimingExperts(), name) {
			t.Errorf("%s misses %v under omr and bmr", name, misses)
		}
	}
}

func TestAShortTraceIsFingerprintedWhole(t *testing.T) {
	cases := casesOf(t, Lab{Window: 10_000, Log: io.Discard}, workload.Corpus(700, 1)[:1])
	if prints := cases[0].Fingerprints; len(prints) != 1 || prints[0].Requests != 700 {
		t.Errorf("got %+v", prints)
	}
}

func TestTooManyWindowsAreRefused(t *testing.T) {
	long := trace.FromSlice("long", make([]trace.Request, maxWindows+1))
	_, err := Lab{Window: 1, Log: io.Discard}.Cases(t.Context(), []*trace.Trace{long}, sim.Capacities{}.List())
	if err == nil || !strings.Contains(err.Error(), "raise --window") {
		t.Errorf("got %v", err)
	}
}

func TestTrainingSeesTheFingerprintsAndFallbacksOfALiveRun(t *testing.T) {
	lab := Lab{Window: 300, Log: io.Discard}
	cases := casesOf(t, lab, workload.Corpus(2000, 1)[3:8])
	recipe := NewRecipe(BMR, lab.Window)
	recipe.Threshold = 0.8
	check(t, lab.Simulate(t.Context(), "", cases, Experts(recipe.Experts, BMR.Objective)...))
	models, err := HoldOut(t.Context(), cases, ByTrace.Grouping(), recipe.Fit)
	check(t, err)

	var mu sync.Mutex
	seen, reasons := map[*Case][]selector.Fingerprint{}, map[selector.Fallback]int{}
	check(t, lab.Simulate(t.Context(), "", cases, Entrant{Label: "live", Contender: func(c *Case) sim.Contender {
		return sim.Selector("live", selector.Config{Model: models[c], OnDecision: func(d selector.Decision) {
			mu.Lock()
			defer mu.Unlock()
			seen[c] = append(seen[c], d.Fingerprint)
			reasons[d.Fallback]++
		}})
	}}))
	for _, c := range cases {
		if !slices.Equal(seen[c], c.Fingerprints) {
			t.Fatalf("%s: live %v, in training %v", c.Name(), seen[c], c.Fingerprints)
		}
	}
	want := Fallbacks{6 * len(cases), reasons[selector.LowConfidence], reasons[selector.OutOfRange], reasons[selector.BlindSpot]}
	if got := Models(models).Fallbacks(cases); got != want || got.LowConfidence == 0 || got.OutOfRange == 0 {
		t.Errorf("counted %+v, live %+v; both kinds should occur", got, want)
	}
}

func TestSlowExpertsAreLeftOut(t *testing.T) {
	c := madeUp("a", 100, 1, 0.1, 0.2)
	c.results["gdsf"].Served, c.results["gdsf"].CPU = 2e6, 1e9
	c.results["s3fifo"].Served, c.results["s3fifo"].CPU = 6e6, 1e9
	lab := Lab{Window: 100, Log: io.Discard}
	model, _, err := lab.Train(t.Context(), []*Case{c}, twoExperts, 4.5e6)
	check(t, err)
	if !slices.Equal(model.Experts, []string{"s3fifo"}) || model.Fallback != "s3fifo" {
		t.Errorf("experts %v, fallback %s", model.Experts, model.Fallback)
	}
	if _, _, err := lab.Train(t.Context(), []*Case{c}, twoExperts, 7e6); err == nil || !strings.Contains(err.Error(), "s3fifo 6.0") {
		t.Errorf("got %v", err)
	}
}

func TestHoldOutStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := HoldOut(ctx, twoRegimes(), ByTrace.Grouping(), twoExperts.Fit); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestOnTheSuite(t *testing.T) {
	if testing.Short() {
		t.Skip("simulates a hundred million requests")
	}
	traces, err := trace.OpenAll(t.Context(), []string{testenv.Traces(t, "suite")}, trace.Options{})
	check(t, err)
	defer traces.Close()
	lab := Lab{Window: selector.DefaultWindow, Log: io.Discard}
	cases := casesOf(t, lab, traces)
	rivals := append(PaperExperts(), "lru")
	check(t, lab.Simulate(t.Context(), "", cases, append(Experts(rivals, OMR.Objective), Enter("p90", sim.Selector("p90", selector.Config{}), OMR.Objective))...))

	t.Run("held-out models meet their targets", func(t *testing.T) {
		regret := func(objective Objective, label string) float64 {
			return stats.Mean(Yardstick{objective, rivals}.Regrets(cases, label))
		}
		for _, objective := range []Objective{OMR, BMR} {
			models, err := HoldOut(t.Context(), cases, BySource.Grouping(), NewRecipe(objective, lab.Window).Fit)
			check(t, err)
			check(t, lab.Simulate(t.Context(), "", cases, Models(models).Live(objective.String(), objective)))
		}
		if auto, p90, gdsf := regret(OMR, "omr"), regret(OMR, "p90"), regret(OMR, "gdsf"); auto >= p90 || auto > gdsf+0.006 {
			t.Errorf("object regret %.4f; p90 has %.4f and gdsf %.4f", auto, p90, gdsf)
		}
		if auto, gdsf := regret(BMR, "bmr"), regret(BMR, "gdsf"); auto >= gdsf/2 {
			t.Errorf("byte regret %.4f; gdsf has %.4f", auto, gdsf)
		}
	})

	t.Run("the built-in models are what training gives", func(t *testing.T) {
		for _, alpha := range []float64{0, 0.2, 0.5, 0.8, 1} {
			builtin, err := selector.BuiltinModel(Weighted(alpha).Objective)
			check(t, err)
			fresh := NewRecipe(Weighted(alpha), lab.Window).Fit(cases)
			fresh.Provenance.Note = builtin.Provenance.Note
			if diff := cmp.Diff(builtin, fresh, cmpopts.EquateApprox(0, 1e-5)); diff != "" {
				t.Errorf("α = %v: run selector/models/train.sh on the suite: %s", alpha, diff)
			}
		}
	})
}

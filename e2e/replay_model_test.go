package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/replay"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/selector"
)

const replayWindow = 500

func TestATrainedModelChoosesLiveAsInTheSimulator(t *testing.T) {
	t.Run("generated", func(t *testing.T) {
		t.Parallel()
		var parts []*trace.Trace
		for _, part := range workload.Corpus(5000, 1) {
			if summary, err := part.Summary(t.Context()); err == nil && summary.Bytes/summary.Requests < 100<<10 {
				parts = append(parts, part.Head(replayWindow))
			}
		}
		replayWithModel(t, trace.Splice("spliced", parts...), "--generated", "--requests", "5000")
	})
	t.Run("suite", func(t *testing.T) {
		t.Parallel()
		var parts []*trace.Trace
		for _, name := range []string{"web-calgary", "block-arc-p2", "kv-twitter-n", "cdn-wiki2019t", "web-wordpress2016"} {
			parts = append(parts, replayOpen(t, replaySuite(t, name), 3*replayWindow))
		}
		replayWithModel(t, trace.Splice("spliced", parts...), replaySuite(t, ""), "--requests", "10000")
	})
}

// replayWithModel trains a model, and compares the expert in charge after every window.
func replayWithModel(t *testing.T, spliced *trace.Trace, training ...string) {
	const capacity = 2 << 20
	path := filepath.Join(t.TempDir(), "model.json")
	// With no confidence asked of it, the choices are the model's and not its fallback's.
	training = append(training, "--window", fmt.Sprint(replayWindow), "--confidence", "0", "--out", path)
	if result := testbin.Run(t, "replayer", append([]string{"train"}, training...)...); result.Code != 0 {
		t.Fatalf("replayer train: %+v", result)
	}
	s := replayStart(t, testbin.StartOrigin(t), "--model", path, "--capacity", fmt.Sprint(capacity))
	target, err := replay.ParseURL(s.URL)
	if err != nil {
		t.Fatal(err)
	}
	requests, err := spliced.Load(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	var live []string
	var status replayStatus
	for window := range slices.Chunk(requests, replayWindow) {
		result, err := replay.Run(t.Context(), replay.Config{Target: target, Concurrency: 1}, trace.FromSlice("window", window))
		if err != nil || result.Errors > 0 {
			t.Fatal(err, result.Err())
		}
		status = s.status(int64(len(live)+1) * replayWindow)
		live = append(live, status.Selector.Active)
	}

	simulated := replayExperts(t, path, sim.Job{Trace: spliced, Capacity: capacity, Overhead: status.overhead()})
	t.Logf("live: %v", live)
	if !slices.Equal(live, simulated) {
		t.Errorf("simulated: %v", simulated)
	}
	if len(slices.Compact(live)) < 3 {
		t.Error("under two switches say too little")
	}
}

// replayExperts returns the simulator's expert after each window.
func replayExperts(t *testing.T, modelPath string, job sim.Job) []string {
	model, err := selector.LoadModel(modelPath)
	if err != nil {
		t.Fatal(err)
	}
	var experts []string
	active := model.Fallback
	job.Contender = sim.Selector("linear", selector.Config{
		Model:      model,
		OnDecision: func(selector.Decision) { experts = append(experts, active) },
		OnSwitch: func(s selector.Switch) {
			active, experts[len(experts)-1] = s.To, s.To
		},
	})
	if _, err := sim.Run(t.Context(), job); err != nil {
		t.Fatal(err)
	}
	return experts
}

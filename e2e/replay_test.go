package e2e

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/policy"
)

func TestReplayAtFullConcurrency(t *testing.T) {
	for name, delay := range map[string][]string{"prompt origin": nil, "slow origin": {"--delay", "5ms", "--jitter", "10ms"}} {
		t.Run("generated, "+name, func(t *testing.T) {
			t.Parallel()
			s := replayStart(t, testbin.StartOrigin(t, delay...), "--capacity", "8MiB", "--window", "500")
			// Without --origin the replayer counts by Cache-Status, and must still agree.
			s.checkCountsAgree(s.run(replayGenerated(t, 2000)))
		})
		t.Run("cdn-wiki2019t, "+name, func(t *testing.T) {
			t.Parallel()
			path := replaySuite(t, "cdn-wiki2019t")
			s := replayStart(t, testbin.StartOrigin(t, delay...), "--capacity", "256MiB")
			report := s.run(path, "--origin", s.origin.URL)
			if report.Requests != 20_000 || report.Concurrency != 128 {
				t.Errorf("%d requests at concurrency %d", report.Requests, report.Concurrency)
			}
			s.checkCountsAgree(report)
		})
	}
}

func TestLiveHitRatioIsTheSimulators(t *testing.T) {
	t.Run("generated", func(t *testing.T) {
		t.Parallel()
		replayBesideSimulator(t, replayGenerated(t, 3000), 0)
	})
	requests := int64(10_000)
	if os.Getenv("SCION_TEST_WHOLE_TRACES") != "" {
		requests = 0
	}
	for _, name := range []string{"web-calgary", "web-wordpress2016"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			replayBesideSimulator(t, replaySuite(t, name), requests)
		})
	}
}

func replayBesideSimulator(t *testing.T, path string, requests int64) {
	const tolerance = 0.002
	summary, err := replayOpen(t, path, requests).Summary(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	capacity, limit := fmt.Sprint(summary.WorkingSet/10), fmt.Sprint(requests)
	s := replayStart(t, testbin.StartOrigin(t), "--policy", "gdsf", "--capacity", capacity)
	live := s.run(path, "--requests", limit, "--concurrency", "1", "--origin", s.origin.URL)
	s.checkCountsAgree(live)

	overhead := s.status(live.Requests).overhead()
	simulated := replaySimulate(t, path, "--requests", limit, "--capacity", "10%", "--policy", "gdsf,lru", "--overhead", fmt.Sprint(overhead))
	t.Logf("live %.4f, simulated %.4f, LRU %.4f, with %d bytes of overhead", *live.HitRatio, simulated["gdsf"], simulated["lru"], overhead)
	if math.Abs(*live.HitRatio-simulated["gdsf"]) > tolerance {
		t.Error("the live hit ratio is not the simulator's")
	}
	if simulated["gdsf"]-simulated["lru"] < 2*tolerance {
		t.Error("this trace cannot tell GDSF from LRU")
	}
}

// replaySimulate returns the hit ratios that "replayer sim" gives, by policy.
func replaySimulate(t *testing.T, path string, flags ...string) map[string]float64 {
	t.Helper()
	result := testbin.Run(t, "replayer", append([]string{"sim", path, "--format", "csv"}, flags...)...)
	rows, err := csv.NewReader(strings.NewReader(result.Stdout)).ReadAll()
	if err != nil || result.Code != 0 {
		t.Fatalf("replayer sim: %+v (%v)", result, err)
	}
	ratios := map[string]float64{}
	for _, row := range rows[1:] {
		missed, err := strconv.ParseFloat(row[slices.Index(rows[0], "omr_all")], 64)
		if err != nil {
			t.Fatal(err)
		}
		ratios[row[slices.Index(rows[0], "policy")]] = 1 - missed
	}
	return ratios
}

func TestReplayPrintsTheSimulatorBesideTheLiveResult(t *testing.T) {
	t.Parallel()
	path := replayGenerated(t, 2000)
	s := replayStart(t, testbin.StartOrigin(t))
	flags := []string{"--requests", "500", "--capacity", "10%", "--overhead", "400"}
	names := append(policy.Names(), "p90")
	want := replaySimulate(t, path, append(flags, "--policy", strings.Join(names, ","))...)

	report := s.run(path, flags...)
	if report.Requests != 500 || len(report.Simulated) != len(names) {
		t.Fatalf("%d requests, simulated %+v", report.Requests, report.Simulated)
	}
	table := testbin.Run(t, "replayer", append([]string{"run", path, "--target", s.URL}, flags...)...)
	if table.Code != 0 || table.Stderr != "" || !regexp.MustCompile(`\nlive +1\.0000 `).MatchString(table.Stdout) {
		t.Errorf("a second replay: %+v", table)
	}
	for _, row := range report.Simulated {
		if math.Abs(row.HitRatio-want[row.Policy]) > 1e-5 {
			t.Errorf("%s: hit ratio %v, but sim gives %v", row.Policy, row.HitRatio, want[row.Policy])
		}
		if !regexp.MustCompile(fmt.Sprintf(`\nsimulated %s +%.4f `, row.Policy, row.HitRatio)).MatchString(table.Stdout) {
			t.Errorf("the table lacks %+v:\n%s", row, table.Stdout)
		}
	}
}

func TestSmallLargeSmallSwitchesAndFetchesNothingTwice(t *testing.T) {
	t.Parallel()
	const window, objects = 100, 40
	phase := func(name string, size int64) string {
		requests := make([]trace.Request, 0, 3*window)
		for next := workload.Loop(objects)(nil); len(requests) < cap(requests); {
			requests = append(requests, trace.Request{ID: uint64(size) + next(), Size: size})
		}
		return replayFile(t, trace.FromSlice(name, requests))
	}
	small, large := phase("small", 1<<10), phase("large", 256<<10)
	s := replayStart(t, testbin.StartOrigin(t), "--window", fmt.Sprint(window))

	// It starts on GDSF. The last phase shows that the large objects outlived a switch too.
	for i, step := range []struct {
		path, from, to string
		times, fetches int64
	}{
		{small, "gdsf", "s3fifo", 1, objects},
		{large, "s3fifo", "gdsf", 1, objects},
		{small, "gdsf", "s3fifo", 2, 0},
		{large, "s3fifo", "gdsf", 2, 0},
	} {
		report := s.run(step.path, "--concurrency", "8", "--origin", s.origin.URL)
		if *report.OriginRequests != step.fetches {
			t.Errorf("phase %d fetched %d objects, want %d", i+1, *report.OriginRequests, step.fetches)
		}
		testbin.Eventually(t, step.to+" to take over", func() bool { return s.Metric(`scion_policy_active{policy="`+step.to+`"}`) == 1 })
		if got := s.Metric(fmt.Sprintf(`scion_policy_switches_total{from=%q,to=%q}`, step.from, step.to)); got != float64(step.times) {
			t.Errorf("phase %d: %v switches to %s, want %d", i+1, got, step.to, step.times)
		}
		s.WaitFor(`"from":"` + step.from + `","to":"` + step.to + `".*p90 size`)
	}
	if code := s.Stop(); code != 0 {
		t.Errorf("the proxy exited with %d", code)
	}
	if code := s.origin.Stop(); code != 0 {
		t.Errorf("the origin exited with %d", code)
	}
}

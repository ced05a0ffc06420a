package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
	"github.com/scion-cache/scion-proxy/internal/lab/replay"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/internal/lab/workload"
	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

// replayStack is a proxy in front of the origin program.
type replayStack struct {
	*testbin.Proxy
	t      *testing.T
	origin *testbin.Origin
}

func replayStart(t *testing.T, o *testbin.Origin, flags ...string) replayStack {
	t.Helper()
	return replayStack{testbin.StartProxy(t, append([]string{"--origin", o.URL}, flags...)...), t, o}
}

// run replays a trace file, which must give no error.
func (s replayStack) run(path string, flags ...string) replay.Report {
	s.t.Helper()
	result := testbin.Run(s.t, "replayer", append([]string{"run", path, "--target", s.URL, "--format", "json"}, flags...)...)
	var report replay.Report
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || result.Code != 0 || report.Errors != 0 {
		s.t.Fatalf("replayer run: %+v (%v)", result, err)
	}
	return report
}

// replayStatus is the part of /v1/status that these tests read.
type replayStatus struct {
	Bytes     int64
	BodyBytes int64 `json:"body_bytes"`
	Objects   int64
	Selector  struct {
		Active   string
		Requests int64
	}
}

// status waits until the selector has seen so many requests.
func (s replayStack) status(requests int64) (status replayStatus) {
	s.t.Helper()
	testbin.Eventually(s.t, fmt.Sprint("the selector to see ", requests, " requests"), func() bool {
		_, body := s.Admin(http.MethodGet, "/v1/status", "")
		if err := json.Unmarshal([]byte(body), &status); err != nil {
			s.t.Fatal(err)
		}
		return status.Selector.Requests == requests
	})
	return status
}

func (s replayStatus) overhead() int64 { return (s.Bytes - s.BodyBytes + s.Objects/2) / s.Objects }

// checkCountsAgree compares the only replay so far with the metrics and the origin's counters.
func (s replayStack) checkCountsAgree(report replay.Report) {
	s.t.Helper()
	fetched, err := origin.FetchStats(s.t.Context(), http.DefaultClient, s.origin.URL)
	if err != nil {
		s.t.Fatal(err)
	}
	sum := func(metric string, results ...string) (total int64) {
		for _, result := range results {
			total += int64(s.Metric(metric + `{result="` + result + `"}`))
		}
		return total
	}
	// A request is counted after its last byte has left.
	testbin.Eventually(s.t, "the metrics to count every request and byte", func() bool {
		return sum("scion_requests_total", "hit", "collapsed", "miss", "pass") == report.Requests &&
			sum("scion_response_bytes_total", "hit", "collapsed", "miss", "pass") == report.Bytes
	})
	for _, c := range []struct {
		what      string
		got, want int64
	}{
		{"the replayer's origin requests", *report.OriginRequests, fetched.Requests},
		{"the replayer's origin bytes", *report.OriginBytes, fetched.Bytes},
		{"the replayer's hits", int64(*report.HitRatio*float64(report.Requests) + 0.5), report.Requests - fetched.Requests},
		{"the metrics' hits", sum("scion_requests_total", "hit", "collapsed"), report.Requests - fetched.Requests},
		{"the metrics' origin requests", int64(s.Metric("scion_origin_requests_total")), fetched.Requests},
		{"the metrics' origin bytes", int64(s.Metric("scion_origin_bytes_total")), fetched.Bytes},
	} {
		if c.got != c.want {
			s.t.Errorf("%s: %d, but by the origin's counters %d", c.what, c.got, c.want)
		}
	}
}

func replayFile(t *testing.T, requests *trace.Trace) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), requests.Name+".oracleGeneral")
	if _, err := requests.Save(t.Context(), path); err != nil {
		t.Fatal(err)
	}
	return path
}

func replayOpen(t *testing.T, path string, limit int64) *trace.Trace {
	t.Helper()
	opened, err := trace.Open(t.Context(), path, trace.Options{Limit: limit})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { opened.Close() })
	return opened
}

// replayGenerated has sizes in whole pages, so that the allocator's rounding,
// which the proxy charges and the simulator cannot, is the same for all.
func replayGenerated(t *testing.T, requests int64) string {
	t.Helper()
	pages := workload.Population{Pattern: workload.Zipf(int(requests/2), 0.9), MinSize: 200, MaxSize: 100 << 10, Weight: 1}
	all, err := workload.Mix("generated", requests, 1, pages).Load(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for i := range all {
		all[i].Size = (all[i].Size + 4095) &^ 4095
	}
	return replayFile(t, trace.FromSlice("generated", all))
}

// replaySuite returns a reference trace, or with no name their folder.
func replaySuite(t *testing.T, name string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("the generated trace covers this in a short run")
	}
	if name == "" {
		return testenv.Traces(t, "suite")
	}
	return testenv.Traces(t, "suite", name+".oracleGeneral.zst")
}

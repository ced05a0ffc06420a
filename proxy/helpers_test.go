package proxy_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestMain(m *testing.M) {
	// Scenarios mostly wait, so more run at once than there are cores. The
	// command line is read later, and has the last word.
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

const (
	fresh   = "Cache-Control: max-age=60"
	etag    = `ETag: "v1"`
	chunked = "Transfer-Encoding: chunked"

	// expiry is how long a response marked fresh lasts.
	expiry = 60 * time.Second
	// brief is a timeout that a scenario means to run into.
	brief = 200 * time.Millisecond
	// steady is a timeout that trickle outlasts, and never runs into.
	steady = scenario.Steady

	kib = 1 << 10
	mib = 1 << 20
	// large is more than the kernel buffers for a client that reads nothing.
	large = 6 * mib
)

type fields = []string

var date = scenario.Date

func cc(directives string) string { return "Cache-Control: " + directives }

func length(n int) string { return fmt.Sprint("Content-Length: ", n) }

// noise returns n bytes in which no misplaced run goes unnoticed.
func noise(n int) string { return allNoise()[:n] }

var allNoise = sync.OnceValue(func() string {
	data := make([]byte, large+mib)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
})

// named makes each string a case of its own name.
func named(cases ...string) map[string]string {
	table := make(map[string]string, len(cases))
	for _, c := range cases {
		table[strings.NewReplacer("/", "∕", "\r\n", "|").Replace(c)] = c
	}
	return table
}

// lastsExactly checks that a response just stored is fresh for the given
// seconds and no longer.
func lastsExactly(s *scenario.S, target string, seconds int) {
	s.Helper()
	if seconds > 0 {
		s.Advance(time.Duration(seconds)*time.Second - time.Millisecond)
		s.Get(target).Hit()
		s.Advance(time.Millisecond)
	}
	s.Get(target).Miss()
}

// startMany sends n requests, each on its own connection.
func startMany(s *scenario.S, n int, target string, fields ...string) []*scenario.Conn {
	s.Helper()
	conns := make([]*scenario.Conn, n)
	for i := range conns {
		conns[i] = s.Start(target, fields...)
	}
	return conns
}

// nothingInFlight waits until every fill and evicted body has been let go.
func nothingInFlight(s *scenario.S) {
	s.Helper()
	s.Eventually("no bytes are in flight", func() bool { return s.Proxy().Status().BytesInFlight == 0 })
}

// trickle takes small steps for longer than steady.
func trickle(step func()) {
	for range trickleSteps {
		time.Sleep(trickleGap)
		step()
	}
}

const (
	trickleSteps = 24
	trickleGap   = steady / 20
)

// metric returns the sum of a metric's series that have the given label value, if any.
func metric(s *scenario.S, name string, labelValue ...string) (sum int) {
	s.Helper()
	registry := prometheus.NewPedanticRegistry()
	s.Must(registry.Register(s.Proxy().Collector()))
	families, err := registry.Gather()
	s.Must(err)
	for _, family := range families {
		for _, series := range family.GetMetric() {
			if family.GetName() == name && (labelValue == nil || series.GetLabel()[0].GetValue() == labelValue[0]) {
				sum += int(series.GetCounter().GetValue() + series.GetGauge().GetValue())
			}
		}
	}
	return sum
}

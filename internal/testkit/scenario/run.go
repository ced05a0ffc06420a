package scenario

import (
	"sync"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/proxy"
)

// lanes names the runs of a scenario. Under -short, as with the race detector,
// only the first is made: its misses go through net/http too.
func lanes() []string {
	if testing.Short() {
		return []string{"lane"}
	}
	return []string{"lane", "nolane", "http2"}
}

// Run runs a scenario, in parallel with others.
func Run(t *testing.T, script func(s *S)) {
	t.Parallel()
	for _, lane := range lanes() {
		t.Run(lane, func(t *testing.T) {
			t.Parallel()
			script(newS(t, lane))
		})
	}
}

// RunAlone is Run for a scenario that measures the whole process.
func RunAlone(t *testing.T, script func(s *S)) {
	for _, lane := range lanes() {
		t.Run(lane, func(t *testing.T) { script(newS(t, lane)) })
	}
}

// Each runs a scenario once for each named case.
func Each[Case any](t *testing.T, cases map[string]Case, script func(s *S, c Case)) {
	t.Parallel()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			Run(t, func(s *S) {
				s.Case = name
				script(s, c)
			})
		})
	}
}

// Steady is the timeout that a timed scenario may rely on staying within. It is
// many times what a loaded machine needs for one step.
const Steady = 3 * time.Second

// Timed is Run for a scenario that waits for timeouts, which use the real clock.
func Timed(t *testing.T, script func(s *S)) {
	EachTimed(t, map[string]struct{}{"timed": {}}, func(s *S, _ struct{}) { script(s) })
}

// EachTimed is Each for timed scenarios. They mostly sleep, so all run at once.
func EachTimed[Case any](t *testing.T, cases map[string]Case, script func(s *S, c Case)) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for name, c := range cases {
		for _, lane := range lanes() {
			running.Go(func() {
				t.Run(name+"/"+lane, func(t *testing.T) {
					s := newS(t, lane)
					s.Case = name
					script(s, c)
				})
			})
		}
	}
}

func newS(t *testing.T, lane string) *S {
	s := &S{T: t, Server: proxy.ServerConfig{DisableLane: lane == "nolane"}}
	s.bridged = lane == "http2"
	s.Origin = s.NewOrigin()
	s.Config = proxy.Config{Origin: s.Origin.URL, Now: s.Now}
	return s
}

package scenario

import (
	"fmt"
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
	return []string{"lane", "nolane"}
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

// Steady is the timeout that a timed scenario may rely on staying within.
const Steady = time.Second

// Timed is Run for a scenario that waits for timeouts, which use the real clock.
func Timed(t *testing.T, script func(s *S)) {
	EachTimed(t, map[string]struct{}{"timed": {}}, func(s *S, _ struct{}) { script(s) })
}

// EachTimed is Each for timed scenarios. They mostly sleep, so all run at once.
// One that fails after the machine has frozen it for much of Steady has shown
// nothing, and is run again; the fifth failure counts in any case. That needs
// it to fail by Fatal or Fatalf, as every check here does.
func EachTimed[Case any](t *testing.T, cases map[string]Case, script func(s *S, c Case)) {
	t.Parallel()
	var running sync.WaitGroup
	defer running.Wait()
	for name, c := range cases {
		for _, lane := range lanes() {
			running.Go(func() {
				for retries, void := 4, true; void; retries-- {
					void = false
					t.Run(name+"/"+lane, func(t *testing.T) {
						s := newS(t, lane)
						if s.Case = name; retries > 0 {
							s.pauses = newPauseMeter(t)
							defer func() { void = s.pauses.voided }()
						}
						script(s, c)
					})
				}
			})
		}
	}
}

func newS(t *testing.T, lane string) *S {
	s := &S{T: t, Server: proxy.ServerConfig{DisableLane: lane == "nolane"}}
	s.Origin = s.NewOrigin()
	s.Config = proxy.Config{Origin: s.Origin.URL, Now: s.Now}
	return s
}

// Fatalf ends the scenario as failed, unless a timed one was frozen.
func (s *S) Fatalf(format string, args ...any) {
	s.Helper()
	if s.pauses != nil {
		if pause := s.pauses.note(); pause > Steady/3 {
			s.pauses.voided = true
			s.Skipf("running again, because the machine paused for %v before: %s", pause, fmt.Sprintf(format, args...))
		}
	}
	s.T.Fatalf(format, args...)
}

// Fatal is Fatalf without a format.
func (s *S) Fatal(args ...any) {
	s.Helper()
	s.Fatalf("%s", fmt.Sprint(args...))
}

// pauseMeter finds the longest time for which a goroutine was not run.
type pauseMeter struct {
	voided bool

	mu      sync.Mutex
	last    time.Time
	longest time.Duration
}

func newPauseMeter(t *testing.T) *pauseMeter {
	m := &pauseMeter{last: time.Now()}
	var ticking sync.WaitGroup
	t.Cleanup(ticking.Wait)
	ticking.Go(func() {
		for t.Context().Err() == nil {
			time.Sleep(Steady / 50)
			m.note()
		}
	})
	return m
}

// note records that a goroutine ran, and returns the longest pause so far.
func (m *pauseMeter) note() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.last, m.longest = time.Now(), max(m.longest, time.Since(m.last))
	return m.longest
}

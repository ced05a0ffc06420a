package proxy_test

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestWrongClockAtTheOriginCostsNoLifetime(t *testing.T) {
	type clock struct {
		sent     fields
		warnings int
	}
	scenario.Each(t, map[string]clock{
		"behind":               {fields{fresh, "Date: " + date(-120)}, 1},
		"behind, with Expires": {fields{"Expires: " + date(-60), "Date: " + date(-120)}, 1},
		"ahead":                {fields{fresh, "Date: " + date(600)}, 1},
		"right, with an Age":   {fields{cc("max-age=660"), "Age: 600", "Date: " + date(-600)}, 0},
	}, func(s *scenario.S, c clock) {
		core, logs := observer.New(zap.WarnLevel)
		s.Config.Logger = zap.New(core)
		s.Origin.Reply(200, c.sent...)
		s.Get("/").Miss()
		s.Reload()
		s.Get("/other").Miss()
		s.Advance(59 * time.Second)
		s.Get("/").Hit()
		s.Eventually("the warnings are as many as expected", func() bool { return logs.FilterMessageSnippet("clock").Len() == c.warnings })
		s.Advance(time.Second)
		s.Get("/").Miss()
	})
}

func TestClockThatStepsBackKeepsNothingFresh(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, cc("max-age=600"))
		s.Get("/").Miss()
		s.Advance(-time.Hour)
		s.Get("/").Hit()
		s.Get("/later").Miss().Has("Date: " + date(-3600))
		s.Advance(599 * time.Second)
		s.Get("/later").Hit()
		s.Advance(time.Second)
		s.Get("/").Miss()
		s.Get("/later").Miss()
	})
}

// snapshotOf stores "/" in a proxy of its own, and returns that proxy's snapshot.
// The offsets are those of the clock when it starts and when it stores.
func snapshotOf(s *scenario.S, started, stored time.Duration) *bytes.Buffer {
	s.Helper()
	s.Advance(started)
	earlier, err := proxy.New(s.Config)
	s.Must(err)
	defer earlier.Close()
	s.Advance(stored - started)
	defer s.Advance(-stored)
	earlier.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "http://"+scenario.Host+"/", nil))
	s.Eventually("it is stored", func() bool { return earlier.Status().Objects == 1 })
	var snapshot bytes.Buffer
	_, err = earlier.SaveSnapshot(&snapshot)
	s.Must(err)
	return &snapshot
}

func TestTimeInTheFutureOfASnapshotMeansStale(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Origin.Handle(validating(fresh, etag))
		snapshot := snapshotOf(s, 0, time.Hour)
		_, err := s.Proxy().LoadSnapshot(snapshot)
		s.Must(err)
		s.Get("/").Miss().Says("fwd=stale").From(1)
		lastsExactly(s, "/", 60)
	})
}

func TestSnapshotAfterAStepBackHoldsTheRightAges(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Origin.Reply(200, fresh)
		snapshot := snapshotOf(s, time.Hour, 0)
		s.Advance(30 * time.Second)
		_, err := s.Proxy().LoadSnapshot(snapshot)
		s.Must(err)
		s.Get("/").Hit()
		s.Advance(31 * time.Second)
		s.Get("/").Miss()
	})
}

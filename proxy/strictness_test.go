package proxy_test

import (
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestStrictSMaxAgeCancelsStatedWindows(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.StrictSMaxAge = true
		s.Origin.Reply(200, cc("s-maxage=2, stale-while-revalidate=60, stale-if-error=60"), etag)
		s.Get("/").Miss()
		s.Advance(2 * time.Second)
		s.Origin.Down()
		s.Get("/").Status(504)
	})
}

func TestAgeFromDateCountsTheTimeSinceDate(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.AgeFromDate = true
		s.Origin.Reply(200, fresh, "Date: "+date(-25))
		s.Get("/").Miss()
		lastsExactly(s, "/", 35)
	})
}

package proxy_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// After a few hits the lane sends a large body from a file.
func TestHotLargeBodyIsTheSameOnEveryHit(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity = 512 * mib
		content := noise(6*mib + 2)
		for _, version := range []string{content[1:], content[:6*mib]} {
			s.Origin.Send(200, version, fresh)
			s.Get("/").Miss()
			for range 5 {
				s.Get("/", bytesFrom(7, 200*kib)).Hit().Body(version[7 : 200*kib])
			}
			slow := s.Start("/", "Connection: close").Next().Hit()
			s.Get("/").Hit().Body(version)
			s.Purge(proxy.Purge{All: true}, 1)
			slow.Finish().Body(version)
		}
		nothingInFlight(s)
	})
}

package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/selector"
)

func TestBalancedOrTimeAloneMeansAdaptive(t *testing.T) {
	scenario.Each(t, named("balanced", "time"), func(s *scenario.S, objective string) {
		s.Config.Objective = objective
		if status := s.Proxy().Status().Selector; status.Mode != selector.Adaptive || status.Objective != objective {
			s.Fatalf("the objective %s runs %s", status.Objective, status.Mode)
		}
	})
}

// Seventy pages take turns in a cache that holds about twenty, and ten of them are slow.
func TestObjectiveTimeKeepsTheSlowPagesAndCountsTheTimeSaved(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		const slow = 500 * time.Millisecond
		s.Config.Capacity, s.Config.Objective, s.Config.Window = 100*kib, "time", 100
		page := noise(4 * kib)
		s.Origin.Handle(func(c *scenario.Call) {
			if strings.HasPrefix(c.RequestURI, "/6/") {
				s.Advance(slow)
			}
			c.Send(200, page, "Cache-Control: max-age=86400")
		})
		var savedBefore float64
		for round := range 6 {
			savedBefore = s.Proxy().Status().Selector.SavedOriginSeconds
			for i := range 70 {
				if response := s.Get(fmt.Sprint("/", i%7, "/", i)); round == 5 && i%7 == 6 {
					response.Hit()
				}
			}
		}
		if saved := s.Proxy().Status().Selector.SavedOriginSeconds - savedBefore; saved < 4.7 || saved > 5.3 {
			s.Fatalf("ten hits on pages that take %v saved %.2f s", slow, saved)
		}
	})
}

package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// addOrigin starts a named origin whose bodies are its name.
func addOrigin(s *scenario.S, name string) *scenario.Origin {
	origin := s.NewOrigin()
	origin.Send(200, name, fresh)
	if s.Config.Origins == nil {
		s.Config.Origins = map[string]proxy.Origin{}
	}
	s.Config.Origins[name] = proxy.Origin{URL: origin.URL}
	return origin
}

func TestRoutes(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Send(200, "default", fresh)
		for _, name := range []string{"api", "shop", "tenant"} {
			addOrigin(s, name)
		}
		s.Config.Routes = []proxy.Route{
			{Host: "shop.test", PathPrefix: "/api", Origin: "api"},
			{Host: "Shop.Test", Origin: "shop"},
			{Host: "*.shop.test", Origin: "tenant"},
			{PathPrefix: "/v2/", Origin: "api"},
		}
		for range 2 {
			for _, c := range [][3]string{
				{"shop.test", "/api", "api"}, {"shop.test", "/api/x", "api"}, {"shop.test", "/api?x", "api"}, {"shop.test", "/%61pi/x", "api"},
				{"shop.test", "/apix", "shop"}, {"SHOP.test:8080", "/", "shop"}, {"shop.test.", "/", "shop"}, {"shop.test", "/v2/x", "shop"},
				{"a.shop.test", "/api", "tenant"}, {"a.b.shop.test", "/", "tenant"}, {"ashop.test", "/api", "default"},
				{"other.test", "/v2/x", "api"}, {"other.test", "/x?/v2/", "default"},
			} {
				s.Log(c)
				s.Get(c[1], "Host: "+c[0]).Body(c[2])
			}
		}
	})
}

func TestAmbiguousPathIsNotCachedUnderEitherRoute(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		addOrigin(s, "api")
		s.Origin.Reply(200, fresh)
		s.Config.Routes = []proxy.Route{{PathPrefix: "/api", Origin: "api"}}
		s.Get("/api/../a").Miss().Says("fwd=bypass")
		s.Get("/a/../api").Miss().Says("fwd=bypass")
	})
}

func TestManyRoutesShareTheTopLevelRules(t *testing.T) {
	const routes, rules = 500, 200
	config := proxy.Config{Origins: map[string]proxy.Origin{}}
	for i := range routes {
		name := fmt.Sprint("site", i, ".test")
		config.Origins[name] = proxy.Origin{URL: "http://" + name}
		config.Routes = append(config.Routes, proxy.Route{Host: name, Origin: name})
	}
	for i := range rules {
		config.Rules = append(config.Rules, proxy.Rule{Match: proxy.Match{Paths: []string{fmt.Sprint("/", i)}}, Bypass: true})
	}
	allocations := testing.AllocsPerRun(1, func() {
		if err := proxy.Validate(config); err != nil {
			t.Fatal(err)
		}
	})
	if allocations >= routes*rules {
		t.Errorf("%.0f allocations: the cost grows with routes times rules", allocations)
	}
}

func TestRequestThatNoRouteClaims(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		addOrigin(s, "shop")
		s.Config.Origin, s.Config.Routes = "", []proxy.Route{{Host: "shop.test", Origin: "shop"}}
		if r := s.Get("/").Calls(0); r.Code != 404 && r.Code != 421 {
			s.Errorf("got %d", r.Code)
		}
	})
}

func TestOriginsAddressesFailOver(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		broken := s.NewOrigin()
		broken.Down()
		s.Origin.Reply(200)
		s.Config.Origins = map[string]proxy.Origin{"app": {URL: "http://app.test/base", Addresses: []string{broken.Addr, s.Origin.Addr}}}
		s.Config.Origin, s.Config.Routes = "", []proxy.Route{{Origin: "app"}}
		for range 4 {
			s.Get("/a").Status(200)
		}
		s.Origin.Last().Target("/base/a").Has("Host: app.test")
		broken.Called(1)
	})
}

func TestUnhealthyAddressGetsNoRequests(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		sick := s.NewOrigin()
		sick.Reply(503)
		s.Origin.Reply(200)
		s.Config.Origins = map[string]proxy.Origin{"app": {
			URL: "http://app.test", Addresses: []string{sick.Addr, s.Origin.Addr},
			Health: proxy.HealthCheck{Path: "/up", Interval: time.Hour, Timeout: scenario.Patience},
		}}
		s.Config.Origin, s.Config.Routes = "", []proxy.Route{{Origin: "app"}}
		s.Eventually("one address is up", func() bool { return metric(s, "scion_origin_up") == 1 })
		for range 2 {
			for range 4 {
				s.Do("POST", "/").Status(200)
			}
			// What is known of an unchanged origin's health outlives a reload.
			sick.Hold()
			s.Reload()
		}
	})
}

func TestStalledOriginStarvesNoOther(t *testing.T) {
	scenario.Each(t, named("before the head", "within a large body"), func(s *scenario.S, when string) {
		const limit = 4
		s.Config.Limits.OriginConnections, s.Config.Limits.BytesInFlight = limit, 4*mib
		addOrigin(s, "well").Send(200, noise(200*kib), fresh)
		s.Config.Routes = []proxy.Route{{PathPrefix: "/well", Origin: "well"}}
		// The requests in the queue must not give up.
		s.Config.Timeouts.Connect = time.Hour
		waiting := 3 * limit
		for i := range waiting {
			s.Start(fmt.Sprint("/", i))
		}
		for range limit {
			if call := s.Origin.Next(); when == "within a large body" {
				call.Send(200, "x", fresh, length(mib))
				waiting--
			}
		}
		s.Waiting(waiting)
		s.Start("/well").Response().Status(200)
		s.Start("/well").Response().Says("hit")
	})
}

func TestStalledOriginLeavesOthersBytesInFlight(t *testing.T) {
	scenario.Each(t, map[string][]int{
		"many fills":             {mib, mib, mib, mib / 2, 64 * kib, 64 * kib, 64 * kib, 64 * kib, 64 * kib, 64 * kib, 64 * kib, 64 * kib},
		"one that evicts itself": {6 * mib, 6 * mib},
	}, func(s *scenario.S, lengths []int) {
		s.Config.Capacity, s.Config.Policy, s.Config.Limits.BytesInFlight, s.Config.Limits.ObjectSize = 7*mib, "lru", 4*mib, 7*mib
		well := addOrigin(s, "well")
		well.Send(200, noise(700*kib), fresh)
		s.Config.Routes = []proxy.Route{{PathPrefix: "/well", Origin: "well"}}
		for i := range 10 {
			s.Get(fmt.Sprint("/well/filler", i)).Miss()
		}
		for i, size := range lengths {
			client := s.Start(fmt.Sprint("/", i))
			s.Origin.Next().Send(200, "x", fresh, length(size))
			client.Next().Reads("x")
			s.Reload()
		}
		s.Get("/well").Miss()
		s.Get("/well").Hit()
	})
}

func TestOriginsOwnTimeout(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Origins = map[string]proxy.Origin{"hasty": {URL: s.Origin.URL, Timeouts: proxy.Timeouts{Response: brief}}}
		s.Config.Routes = []proxy.Route{{PathPrefix: "/hasty", Origin: "hasty"}}
		patient, call := s.Start("/"), s.Origin.Next()
		s.Get("/hasty").Status(504)
		call.Reply(200)
		patient.Response().Status(200)
	})
}

package proxy_test

import (
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestReloadsDoNotReachPastTheCache(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/", cc("no-cache")).Miss()
		s.Advance(time.Second)
		for _, field := range []string{cc("no-cache"), cc("max-age=0"), cc("no-store"), cc("min-fresh=600"), "Pragma: no-cache"} {
			s.Get("/", field).Hit().From(1)
		}
	})
}

func TestHonouredRequestDirectives(t *testing.T) {
	// The stored response is 20 seconds into its 60.
	scenario.Each(t, map[string]bool{
		cc("no-cache"):          false,
		cc("No-Cache"):          false,
		cc("max-age=0"):         false,
		cc("max-age=19"):        false,
		cc("max-age=21"):        true,
		cc("min-fresh=41"):      false,
		cc("min-fresh=39"):      true,
		cc("only-if-cached"):    true,
		cc("unknown, other=1"):  true,
		cc(`ext="a, no-cache"`): true,
		"Pragma: no-cache":      false,
		"Pragma: unknown":       true,
	}, func(s *scenario.S, hit bool) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Advance(20 * time.Second)
		s.Origin.Reply(304, fresh, etag)
		r := s.Get("/", s.Case).HitIf(hit).Status(200).From(1)
		if !hit {
			r.Says("fwd=request")
			s.Origin.Last().Has(`If-None-Match: "v1"`)
		}
	})
}

func TestPragmaYieldsToCacheControl(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Get("/", "Pragma: no-cache", cc("max-age=600")).Hit()
	})
}

func TestRequestNoStore(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, fresh)
		s.Get("/", cc("no-store")).Miss()
		s.Get("/").Miss()
	})
}

func TestMaxStale(t *testing.T) {
	type exchange struct {
		response, request string
		hit               bool
	}
	// The stored response is 20 seconds stale.
	scenario.Each(t, map[string]exchange{
		"any":              {"max-age=60", "max-stale", true},
		"enough":           {"max-age=60", "max-stale=21", true},
		"too little":       {"max-age=60", "max-stale=19", false},
		"with max-age":     {"max-age=60", "max-stale, max-age=70", false},
		"must-revalidate":  {"max-age=60, must-revalidate", "max-stale", false},
		"proxy-revalidate": {"max-age=60, proxy-revalidate", "max-stale", false},
		"s-maxage":         {"s-maxage=60", "max-stale", false},
	}, func(s *scenario.S, c exchange) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, cc(c.response))
		s.Get("/").Miss()
		s.Advance(80 * time.Second)
		s.Get("/", cc(c.request)).HitIf(c.hit)
	})
}

func TestOnlyIfCached(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, fresh)
		s.Get("/", cc("only-if-cached")).Status(504).Calls(0)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Get("/", cc("only-if-cached")).Status(504).Calls(0)
	})
}

func TestImmutableSkipsAReloadWhileFresh(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, cc("max-age=60, immutable"), etag)
		s.Get("/").Miss()
		s.Advance(time.Second)
		s.Get("/", cc("max-age=0")).Hit()
		s.Advance(expiry)
		s.Get("/", cc("max-age=0")).Miss()
	})
}

func TestMalformedFieldStillProhibits(t *testing.T) {
	scenario.Each(t, named(
		cc("private; max-age=0"), cc("max-age=60; private"), cc("max-age=60 no-store"), cc("public;No-Store"), cc("no-store;"),
		cc("max-age=60, private=true"), cc(`max-age=60, private="X-A"; x`), cc(`max-age=60, private="X-A;"`), cc("'max-age=60, private'"),
		cc(`max-age=60, x="never closed, private`), cc("max-age=60, no-cache: 1"), cc("public; max-age=0"), cc("max-age: 0"),
		"CDN-Cache-Control: max-age=60; private", "CDN-Cache-Control: No-Store", "CDN-Cache-Control: private max-age=60",
	), func(s *scenario.S, field string) {
		s.Origin.Reply(200, field, "Last-Modified: "+date(-100_000))
		s.Get("/").Miss()
		s.Get("/").Miss().From(2)
	})
}

func TestMalformedFieldProhibitsNoMoreThanItSays(t *testing.T) {
	scenario.Each(t, named(`x="private"; y`, "x=private", "x-private; y", `x1="a, no-store"`), func(s *scenario.S, member string) {
		s.Origin.Reply(200, cc("max-age=60, "+member))
		s.Get("/").Miss()
		s.Get("/").Hit()
	})
}

package proxy_test

import (
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// outages are the ways in which an origin fails before its response begins.
var outages = map[string]func(*scenario.Call){
	"hangs up":    (*scenario.Call).HangUp,
	"resets":      (*scenario.Call).Reset,
	"is silent":   func(*scenario.Call) {},
	"half a head": func(c *scenario.Call) { c.Write("HTTP/1.1 200 OK\r\nCache-Con"); c.HangUp() },
	"garbage":     func(c *scenario.Call) { c.Write("SSH-2.0\r\n\r\n") },
}

func TestStaleIsServedWhileTheOriginIsDown(t *testing.T) {
	scenario.Each(t, outages, func(s *scenario.S, outage func(*scenario.Call)) {
		s.Origin.Reply(200, fresh, "X-Stored: 1")
		s.Get("/").Miss()
		failure := 502
		if s.Case == "is silent" {
			failure, s.Config.Timeouts.Response = 504, brief
			s.Reload()
		}
		s.Origin.Handle(outage)
		s.Advance(expiry + time.Hour - time.Second)
		s.Get("/").Status(200).From(1).Has("Age: 3659").Says("fwd=stale")
		s.Advance(2 * time.Second)
		s.Get("/").Status(failure).Lacks("X-Stored")
		s.Get("/cold").Status(failure).CacheStatus()
	})
}

func TestStaleIfDownIsASetting(t *testing.T) {
	scenario.Each(t, map[string]time.Duration{"off": 0, "shorter": 5 * time.Second, "longer": 48 * time.Hour}, func(s *scenario.S, window time.Duration) {
		s.Config.StaleIfDown = &window
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Origin.Down()
		s.Advance(expiry + window - time.Second)
		s.Get("/").Status(200)
		s.Advance(2 * time.Second)
		s.Get("/").Status(502)
	})
}

func TestDirectivesThatForbidStale(t *testing.T) {
	scenario.Each(t, named(
		"max-age=60, must-revalidate", "max-age=60, proxy-revalidate", "s-maxage=60", "max-age=60, no-cache",
		"max-age=60, must-revalidate, stale-if-error=600, stale-while-revalidate=600",
	), func(s *scenario.S, directives string) {
		s.Origin.Reply(200, cc(directives), etag, "X-Stored: 1")
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Down()
		s.Get("/").Status(504).Lacks("X-Stored", "ETag")
	})
}

func TestDirectivesThatForbidStaleOutlastTheirResponse(t *testing.T) {
	scenario.Each(t, named("max-age=60, must-revalidate", "s-maxage=60", "max-age=60, no-cache"), func(s *scenario.S, directives string) {
		s.Origin.Reply(200, cc(directives))
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Eventually("the useless entry is gone", func() bool { return s.Proxy().Status().Objects == 0 })
		s.Origin.Down()
		s.Get("/").Status(504)
		s.Get("/other").Status(502)
		s.Origin.Reply(200)
		s.Get("/").Status(200)
		s.Origin.Down()
		s.Get("/").Status(502)
	})
}

func TestResponseWithoutALifetimeIsNeverServedStale(t *testing.T) {
	scenario.Each(t, map[string]fields{"bare": nil, "with a validator": {etag}}, func(s *scenario.S, sent fields) {
		s.Origin.Reply(200, sent...)
		s.Get("/").Miss()
		s.Origin.Down()
		if r := s.Get("/"); r.Code < 500 {
			s.Errorf("got %d %q", r.Code, r.Text)
		}
	})
}

func TestStaleIfError(t *testing.T) {
	scenario.Each(t, map[string]int{"500": 500, "502": 502, "503": 503, "504": 504}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, cc("max-age=60, stale-if-error=30"))
		s.Get("/").Miss()
		s.Origin.Reply(200, fresh)
		s.Get("/plain").Miss()
		s.Origin.Reply(status, fresh)
		s.Advance(expiry + 29*time.Second)
		s.Get("/").Status(200).From(1).Says("detail=stale-if-error")
		s.Get("/").Status(200).From(1)
		s.Get("/plain").Miss().Status(status)
		s.Advance(2 * time.Second)
		s.Get("/").Miss().Status(status)
	})
}

func TestStaleIfErrorLeavesOtherStatuses(t *testing.T) {
	scenario.Each(t, map[string]int{"404": 404, "501": 501}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, cc("max-age=60, stale-if-error=30"))
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(status)
		s.Get("/").Miss().Status(status)
	})
}

func TestStaleIfErrorOutlastsTheDefaultHour(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, cc("max-age=60, stale-if-error=86400"))
		s.Get("/").Miss()
		s.Advance(5 * time.Hour)
		s.Origin.Down()
		s.Get("/").Status(200).From(1)
	})
}

func TestOriginErrorDoesNotEraseTheStaleCopy(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(503)
		s.Get("/").Status(503)
		s.Origin.Down()
		s.Get("/").Status(200).From(1)
		s.Origin.Handle(validating(fresh, etag))
		s.Get("/").Miss().Status(200).From(1)
	})
}

func TestSupersededResponseIsNotServedStale(t *testing.T) {
	scenario.Each(t, map[string]int{"now private": 200, "now gone": 404, "now forbidden": 403}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(status, cc("private"))
		s.Get("/").Miss().Status(status)
		s.Origin.Down()
		s.Get("/").Status(502)
	})
}

const refreshing = "Cache-Control: max-age=60, stale-while-revalidate=30"

func TestStaleWhileRevalidateStartsOneRefresh(t *testing.T) {
	scenario.Each(t, map[string]int{"changed": 200, "unchanged": 304}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, refreshing, etag, "Vary: A")
		s.Get("/", "A: 1").Miss()
		s.Advance(expiry + 29*time.Second)
		s.Origin.Hold()
		// The refresh must outlive the client that set it off, and not inherit its range.
		trigger := s.Start("/", "A: 1", "Range: bytes=0-0", `If-None-Match: "other"`)
		trigger.Response().Status(206).Says("hit")
		trigger.Close()
		for _, client := range startMany(s, 10, "/", "A: 1") {
			client.Response().From(1).Says("hit").Has("Age: 89")
		}
		refresh := s.Origin.Next().Has(`If-None-Match: "v1"`, "A: 1").Lacks("Range")
		refresh.Reply(status, refreshing, etag, "Vary: A", "X-Refreshed: 1")
		s.Eventually("the refresh is stored", func() bool { return s.Get("/", "A: 1").Header.Get("X-Refreshed") != "" })
		s.Get("/", "A: 1").Hit().Has("Age: 0")
		s.Origin.Called(2)
	})
}

func TestRefreshSetOffByAHeadFetchesTheBody(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, refreshing)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Do("HEAD", "/").Status(200)
		s.Eventually("a new body is served", func() bool {
			r := s.Get("/").Has(length(2))
			return r.Text != "#1"
		})
	})
}

func TestStaleWhileRevalidateEndsWithItsWindow(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, refreshing)
		s.Get("/idle").Miss()
		s.Get("/refreshing").Miss()
		s.Advance(expiry)
		s.Origin.Hold()
		s.Get("/refreshing").From(2)
		refresh := s.Origin.Next()
		s.Advance(31 * time.Second)
		late := s.Start("/refreshing")
		s.Waiting(1)
		refresh.Reply(200, refreshing)
		late.Response().From(3)
		s.Origin.Reply(200, refreshing)
		s.Get("/idle").Miss().From(4)
	})
}

func TestFailedRefreshKeepsTheStaleCopyAndIsTriedAgain(t *testing.T) {
	scenario.Each(t, map[string]func(*scenario.Call){
		"hangs up":  (*scenario.Call).HangUp,
		"503":       func(c *scenario.Call) { c.Reply(503) },
		"truncates": func(c *scenario.Call) { c.Send(200, "x", refreshing, length(9)); c.HangUp() },
	}, func(s *scenario.S, fail func(*scenario.Call)) {
		s.Origin.Reply(200, refreshing, "Connection: close")
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Hold()
		s.Get("/").From(1)
		fail(s.Origin.Next())
		s.Eventually("another refresh starts", func() bool {
			s.Advance(10 * time.Millisecond)
			s.Get("/").Status(200).From(1)
			return s.Origin.Count() > 2
		})
	})
}

func TestRefusalOfOneRequestKeepsTheStaleCopy(t *testing.T) {
	scenario.Each(t, map[string]int{"400": 400, "408": 408, "429": 429, "431": 431}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(status)
		s.Get("/").Status(status)
		s.Origin.Down()
		s.Get("/").Status(200).From(1)
	})
}

func TestStatedWindowHoldsBesideSMaxAge(t *testing.T) {
	type window struct {
		directive string
		rule      proxy.Rule
		// fault is how the origin fails.
		fault func(*scenario.Call)
		after int
	}
	thirty := new(30 * time.Second)
	unavailable, down := func(c *scenario.Call) { c.Reply(503) }, (*scenario.Call).HangUp
	scenario.Each(t, map[string]window{
		"while revalidating":         {"stale-while-revalidate=30", proxy.Rule{}, unavailable, 503},
		"on an error":                {"stale-if-error=30", proxy.Rule{}, unavailable, 503},
		"while down":                 {"stale-if-error=30", proxy.Rule{}, down, 504},
		"a rule, while revalidating": {"public", proxy.Rule{StaleWhileRevalidate: thirty}, down, 504},
		"a rule, on an error":        {"public", proxy.Rule{StaleIfError: thirty}, unavailable, 503},
		"a rule, while down":         {"public", proxy.Rule{StaleIfDown: thirty}, down, 504},
	}, func(s *scenario.S, c window) {
		s.Config.Rules = []proxy.Rule{c.rule}
		s.Origin.Reply(200, cc("s-maxage=2, "+c.directive))
		s.Get("/").Miss()
		s.Origin.Reply(200, cc("s-maxage=2, must-revalidate, "+c.directive))
		s.Get("/strict").Miss()
		s.Origin.Handle(c.fault)
		s.Advance(31 * time.Second)
		s.Get("/strict").Status(c.after)
		s.Get("/").Status(200).From(1)
		s.Advance(time.Second)
		s.Get("/").Status(c.after)
	})
}

func TestSMaxAgeCancelsAClientsOwnWindow(t *testing.T) {
	scenario.Each(t, named("max-stale", "stale-if-error=600"), func(s *scenario.S, directive string) {
		s.Config.HonorRequestDirectives = true
		s.Origin.Reply(200, cc("s-maxage=60"), etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(503)
		s.Get("/", cc(directive)).Status(503)
	})
}

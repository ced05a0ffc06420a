package proxy_test

import (
	"fmt"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// logAccess turns the access log on, and returns a wait for its nth entry.
func logAccess(s *scenario.S) func(n int) map[string]any {
	core, logs := observer.New(zap.DebugLevel)
	s.Config.AccessLog = zap.New(core)
	return func(n int) map[string]any {
		s.Helper()
		s.Eventually("the request is logged", func() bool { return logs.Len() >= n })
		if logs.Len() > n {
			s.Fatalf("%d entries for %d requests", logs.Len(), n)
		}
		return logs.All()[n-1].ContextMap()
	}
}

func TestMissReasonReachesHeaderMetricAndLog(t *testing.T) {
	type exchange struct{ request, response fields }
	scenario.Each(t, map[string]exchange{
		"no-store":      {nil, fields{cc("no-store")}},
		"private":       {nil, fields{cc("private, max-age=60")}},
		"set-cookie":    {nil, fields{fresh, "Set-Cookie: a=1"}},
		"authorization": {fields{"Authorization: x"}, fields{fresh}},
		"no-lifetime":   {nil, nil},
		"vary-all":      {nil, fields{fresh, "Vary: *"}},
		"too-large":     {nil, fields{fresh}},
		"too-many-tags": {nil, fields{fresh, "Cache-Tag: a,b"}},
	}, func(s *scenario.S, c exchange) {
		entry := logAccess(s)
		s.Config.Limits.Tags = 1
		if s.Case == "too-large" {
			s.Config.Limits.ObjectSize = 1
		}
		s.Origin.Reply(200, c.response...)
		for n := 1; n <= 2; n++ {
			if r := s.Get("/", c.request...).Miss().Says("detail=" + s.Case); strings.Contains(r.Header.Get("Cache-Status"), "stored") {
				s.Error("Cache-Status claims that the response was stored")
			}
			if got := entry(n)["reason"]; got != s.Case {
				s.Errorf("the log gives the reason %q", got)
			}
			s.Eventually("the reason is counted", func() bool { return metric(s, "scion_miss_reasons_total", s.Case) == n })
		}
		if all := metric(s, "scion_miss_reasons_total"); all != 2 {
			s.Errorf("%d reasons were counted for 2 misses", all)
		}
	})
}

func TestEachRequestIsCountedAndLoggedOnce(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		entry := logAccess(s)
		s.Config.Rules = []proxy.Rule{{Match: proxy.Match{Paths: []string{"/bypass"}}, Bypass: true}}
		requests, bytes := map[string]int{}, map[string]int{}
		n := 0
		saw := func(r *scenario.Response, result string) {
			s.Helper()
			n++
			requests[result]++
			bytes[result] += len(r.Text)
			logged := entry(n)
			if got, want := fmt.Sprint(logged["result"], logged["status"], logged["bytes"]), fmt.Sprint(result, r.Code, len(r.Text)); got != want {
				s.Fatalf("logged %v, want %s", logged, want)
			}
			s.Eventually("the metrics count a "+result, func() bool {
				return metric(s, "scion_requests_total", result) == requests[result] && metric(s, "scion_requests_total") == n &&
					metric(s, "scion_response_bytes_total", result) == bytes[result]
			})
		}
		s.Origin.Handle(func(c *scenario.Call) {
			c.Head(103)
			c.Send(200, digits, fresh, etag)
		})
		saw(s.Get("/"), "miss")
		saw(s.Get("/"), "hit")
		saw(s.Do("HEAD", "/"), "hit")
		saw(s.Get("/", "Range: bytes=0-2"), "hit")
		saw(s.Get("/", `If-None-Match: "v1"`), "hit")
		saw(s.Do("POST", "/post"), "pass")
		saw(s.Get("/bypass"), "pass")
		s.Advance(expiry)
		s.Origin.Reply(304, "Connection: close")
		saw(s.Get("/"), "revalidated")
		s.Advance(expiry)
		s.Origin.Down()
		saw(s.Get("/"), "stale")
		saw(s.Get("/cold"), "error")
		if got := metric(s, "scion_origin_requests_total"); got != s.Origin.Count() {
			s.Errorf("counted %d origin requests of %d", got, s.Origin.Count())
		}
		if got := metric(s, "scion_origin_bytes_total"); got != 3*len(digits) {
			s.Errorf("counted %d origin bytes of %d", got, 3*len(digits))
		}
	})
}

func TestLogsHoldNoCookiesOrCredentials(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		core, logs := observer.New(zap.DebugLevel)
		s.Config.AccessLog, s.Config.Logger = zap.New(core), zap.New(core)
		s.Config.Rules = []proxy.Rule{{Key: proxy.Key{Cookies: []string{"id"}, Headers: []string{"Authorization"}}}}
		secrets := fields{"Cookie: id=secret", "Authorization: Bearer secret", "Proxy-Authorization: Basic secret"}
		s.Origin.Reply(200, cc("public, max-age=60"))
		s.Get("/a?b=c", secrets...).Miss()
		s.Get("/a?b=c", secrets...).Hit()
		s.Origin.Reply(200, "Set-Cookie: id=secret")
		s.Get("http://user:secret@site.test/login", secrets...)
		s.Origin.Raw("HTTP/1.1 200 OK\r\nSet-Cookie id=secret\r\n\r\n")
		s.Get("/broken", secrets...).Status(502)
		s.Eventually("all is logged", func() bool { return logs.FilterMessage("request").Len() == 4 })
		for _, entry := range logs.All() {
			if text := fmt.Sprint(entry.Message, entry.ContextMap()); strings.Contains(text, "secret") {
				s.Errorf("logged %s", text)
			}
		}
		for _, entry := range logs.FilterMessage("request").All()[:2] {
			got := entry.ContextMap()
			if got["method"] != "GET" || got["host"] != "site.test" || got["uri"] != "/a?b=c" || got["client"] != "127.0.0.1" {
				s.Errorf("logged %v", got)
			}
		}
	})
}

func TestProxysOwnErrorsCarryCacheStatusAndNoAddress(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Limits.URLSize = 10
		s.Origin.Down()
		for _, r := range []*scenario.Response{s.Get("/").Status(502), s.Do("POST", "/").Status(502), s.Get("/0123456789").Status(414)} {
			if r.CacheStatus(); strings.Contains(r.Text, s.Origin.Addr) {
				s.Errorf("the error page names the origin: %q", r.Text)
			}
		}
	})
}

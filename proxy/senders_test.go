package proxy_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestForwardedHostChoosesNoRoute(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Config.TrustedProxies, s.Config.PreserveHost = loopback, true
		inner := addOrigin(s, "inner")
		s.Config.Routes = []proxy.Route{{Host: "b.test", Origin: "inner"}}
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.Host+" "+c.Header.Get("X-Forwarded-Host"), fresh) })
		s.Get("/", "Host: a.test", "X-Forwarded-Host: b.test").Body("a.test b.test")
		inner.Called(0)
		s.Get("/", "Host: a.test").Miss().Body("a.test a.test")
		s.Get("/", "Host: a.test", "X-Forwarded-Host: A.test:80").Hit().Body("a.test a.test")
		s.Get("/", "Host: b.test").Miss().Body("inner")
		s.Purge(proxy.Purge{URL: "http://a.test/"}, 2)
	})
}

// asCGI reads a field as an origin does that takes all punctuation in a name for "_".
func asCGI(c *scenario.Call, variable string) string {
	for name, values := range c.Header {
		if strings.NewReplacer("-", "_", ".", "_", "~", "_").Replace(strings.ToUpper(name)) == variable {
			return values[0]
		}
	}
	return ""
}

func TestRespelledMethodOverridePoisonsNothing(t *testing.T) {
	scenario.Each(t, named("X_HTTP_Method_Override", "x-http_method-override", "X.HTTP.METHOD.OVERRIDE"), func(s *scenario.S, name string) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, "as "+asCGI(c, "X_HTTP_METHOD_OVERRIDE"), fresh) })
		s.Get("/", name+": HEAD").Body("as HEAD")
		s.Get("/").Miss().Body("as ")
	})
}

func TestRespelledFieldsThatTheProxyActsOnAreDropped(t *testing.T) {
	scenario.Each(t, map[string][]netip.Prefix{"trusted": loopback, "untrusted": nil}, func(s *scenario.S, trusted []netip.Prefix) {
		s.Config.TrustedProxies = trusted
		s.Origin.Reply(200, fresh)
		names := strings.Fields(`X.Forwarded.Host X~Original~URL True.Client_IP If_None_Match If_Match If.Modified.Since
			Accept_Encoding Transfer_Encoding Content_Length Proxy_Authorization`)
		s.Get("/", strings.Join(names, ": 1\r\n")+": 1", "Api_Key: 1")
		s.Origin.Last().Lacks(names...).Has("Api_Key: 1")
	})
}

func TestRespelledFieldTakesNoOthersEntry(t *testing.T) {
	origins := map[string]func(*scenario.Call) string{
		"merging": func(c *scenario.Call) string { return asCGI(c, "X_LANG") },
		"exact":   func(c *scenario.Call) string { return c.Header.Get("X-Lang") },
	}
	for _, means := range []string{"Vary", "key"} {
		t.Run(means, func(t *testing.T) {
			scenario.Each(t, origins, func(s *scenario.S, read func(*scenario.Call) string) {
				response := fields{fresh, "Vary: X-Lang"}
				if means == "key" {
					response = fields{fresh}
					s.Config.Rules = []proxy.Rule{{Key: proxy.Key{Headers: []string{"X-Lang"}}}}
				}
				s.Origin.Handle(func(c *scenario.Call) { c.Send(200, "in "+read(c), response...) })
				s.Get("/", "X_Lang: de")
				s.Get("/", "X.Lang: de")
				s.Get("/").Miss().Body("in ")
				s.Get("/", "X-Lang: de").Miss().Body("in de")
			})
		})
	}
}

func TestAccessLogNamesTheVisitor(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		entry, requests := logAccess(s), 0
		s.Config.TrustedProxies = []netip.Prefix{loopback[0], netip.MustParsePrefix("10.0.0.0/8")}
		s.Origin.Reply(200, fresh)
		for field, want := range map[string]string{
			"Accept: */*":                "127.0.0.1",
			"X-Forwarded-For: 192.0.2.1": "192.0.2.1",
			"X-Forwarded-For: 192.0.2.9, 192.0.2.1:4711, 10.0.0.1":         "192.0.2.1",
			"X-Forwarded-For: \"192.0.2.9, 192.0.2.1":                      "192.0.2.1",
			"X-Forwarded-For: 192.0.2.9\r\nX-Forwarded-For: 2001:db8::1":   "2001:db8::1",
			"X-Forwarded-For: 192.0.2.9, <b>, 10.0.0.1":                    "10.0.0.1",
			"X-Forwarded-For: 10.0.0.2, 10.0.0.1":                          "10.0.0.2",
			`Forwarded: for=192.0.2.9, proto=https;For="[2001:db8::1]:47"`: "2001:db8::1",
			"X-Real-IP: 192.0.2.1":                                         "192.0.2.1",
			"X_Forwarded_For: 192.0.2.9":                                   "127.0.0.1",
		} {
			s.Get("/", field)
			requests++
			if got := entry(requests)["client"]; got != want {
				s.Errorf("%s: the client is %q, want %q", field, got, want)
			}
		}
		s.Config.TrustedProxies = nil
		s.Reload()
		s.Get("/", "X-Forwarded-For: 192.0.2.9")
		if got := entry(requests + 1)["client"]; got != "127.0.0.1" {
			s.Errorf("an untrusted client was logged as %q", got)
		}
	})
}

func TestAccessLogEscapesRawBytes(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		entry, requests := logAccess(s), 0
		s.Origin.Reply(200, fresh)
		for target, want := range map[string]string{
			"/caf\xe9": "/caf%E9", "/caf\xe8": "/caf%E8", "/\u009b?\u202e=%e9": "/%C2%9B?%E2%80%AE=%e9",
		} {
			s.Get(target)
			requests++
			if got := entry(requests)["uri"]; got != want {
				s.Errorf("%q is logged as %q, want %q", target, got, want)
			}
		}
	})
}

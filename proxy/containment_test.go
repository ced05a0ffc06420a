package proxy_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestOnlyTheConfiguredOriginIsContacted(t *testing.T) {
	scenario.Each(t, map[string]bool{"host preserved": true, "host replaced": false}, func(s *scenario.S, preserve bool) {
		s.Config.PreserveHost = preserve
		bystander := s.NewOrigin()
		bystander.Reply(200)
		s.Origin.Handle(func(c *scenario.Call) {
			if !strings.HasPrefix(c.RequestURI, "/") && c.RequestURI != "*" {
				s.Errorf("the origin was sent the target %q", c.RequestURI)
			}
			c.Reply(200)
		})
		for _, line := range []string{
			"GET /", "GET http://ADDR/", "GET https://ADDR/", "GET http://ADDR", "GET //ADDR/", "GET http://user@ADDR/", "GET @ADDR/",
			"GET /\\ADDR", "GET http:ADDR", "GET ftp://ADDR/", "GET *", "POST http://ADDR/", "OPTIONS *", "CONNECT ADDR", "CONNECT /",
		} {
			head := line + " HTTP/1.1\r\nHost: ADDR\r\nX-Forwarded-Host: ADDR\r\nConnection: close\r\n\r\n"
			r := s.Dial().Write(strings.ReplaceAll(head, "ADDR", bystander.Addr)).Next()
			if strings.HasPrefix(line, "CONNECT") && (r.Code < 400 || r.Code > 501) {
				s.Errorf("%s got %d", line, r.Code)
			}
		}
		bystander.Called(0)
	})
}

func TestAbsoluteTargetNamesTheHost(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.PreserveHost = true
		s.Origin.Handle(func(c *scenario.Call) {
			c.Send(200, c.Header.Get("X-Forwarded-Proto")+" "+c.Host+c.RequestURI, fresh)
		})
		s.Get("https://a.test/x|y?z", "Host: b.test").Body("http a.test/x|y?z")
		s.Get("/x|y?z", "Host: b.test").Miss().Body("http b.test/x|y?z")
		s.Get("/x|y?z", "Host: a.test").Hit()
		s.Get("http://a.test?z").Body("http a.test/?z")
	})
}

func TestTargetCannotLeaveTheOriginsPathPrefix(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Origin += "/public/"
		s.Origin.Reply(200)
		s.Get("/a..b/.c?d=/../").Miss()
		s.Origin.Last().Target("/public/a..b/.c?d=/../")
		for _, target := range []string{"/../secret", "/a/../../secret", "/%2e%2E/secret", "/..%2fsecret", "/.."} {
			s.Get(target).Status(400).Calls(0)
		}
	})
}

func TestRedirectsArePassedOn(t *testing.T) {
	scenario.Each(t, map[string]int{"301": 301, "302": 302, "307": 307}, func(s *scenario.S, status int) {
		bystander := s.NewOrigin()
		for _, location := range []string{"Location: " + bystander.URL + "/", "Location: /again"} {
			s.Origin.Reply(status, location)
			s.Get("/").Miss().Status(status).Has(location)
		}
		bystander.Called(0)
	})
}

func TestLoopIsRefused(t *testing.T) {
	scenario.Each(t, named("GET", "POST"), func(s *scenario.S, method string) {
		s.SkipBridged()
		listener := s.Listen()
		s.Config.Origin, s.Config.PreserveHost = "http://"+listener.Addr().String(), true
		s.Serve(listener)
		s.Do(method, "/").Status(508)
		if n := s.Proxy().Status().OriginRequests; n != 1 {
			s.Errorf("the request went round %d times", n)
		}
	})
}

func TestChainOfProxiesIsNoLoop(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Config.SendVia = true
		inner := scenario.S{T: s.T, Config: s.Config, Server: s.Server}
		s.Config.Origin = "http://" + inner.Addr()
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss().Status(200).Has("Cache-Status: scion; fwd=uri-miss; stored, scion; fwd=uri-miss; stored")
		if via := s.Origin.Last().Header.Values("Via"); strings.Count(strings.Join(via, ","), "1.1 ") != 2 {
			s.Errorf("Via is %q, want both proxies", via)
		}
	})
}

var forwarding = fields{
	"X-Forwarded-For: 192.0.2.1", "X-Forwarded-Host: claimed.test", "X-Forwarded-Proto: https", "X-Forwarded-Port: 4444",
	"X-Forwarded-Prefix: /claimed", "X-Forwarded-Scheme: claimed", "X-Real-IP: 192.0.2.1", "Forwarded: for=192.0.2.1;host=claimed.test",
}

func TestForwardingFieldsOfAnUntrustedClientAreReplaced(t *testing.T) {
	scenario.Each(t, named("GET", "POST"), func(s *scenario.S, method string) {
		s.Config.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}
		s.Origin.Reply(200, fresh)
		s.Do(method, "/", append(fields{"X_Forwarded_Host: claimed.test", "Connection: X-Forwarded-For"}, forwarding...)...).Miss()
		call := s.Origin.Last().Has("X-Forwarded-For: 127.0.0.1", "X-Forwarded-Host: site.test", "X-Forwarded-Proto: http")
		for name, values := range call.Header {
			if all := strings.Join(values, ","); strings.Contains(all, "claimed") || strings.Contains(all, "192.0.2.1") || all == "4444" {
				s.Errorf("the origin got %s: %s", name, all)
			}
		}
		if method == "GET" {
			s.Get("/").Hit()
			s.Get("/", forwarding...).Hit()
		}
	})
}

func TestForwardingFieldsOfATrustedProxyAreKeptAndKeyed(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Config.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
		s.Origin.Reply(200, fresh)
		s.Get("/all", forwarding...).Miss()
		s.Origin.Last().Has("X-Forwarded-For: 192.0.2.1, 127.0.0.1", "X-Forwarded-Host: claimed.test", "X-Forwarded-Proto: https")
		for _, hit := range []bool{false, true} {
			s.Get("/").HitIf(hit).From(2)
			s.Get("/", "X-Forwarded-Proto: https").HitIf(hit).From(3)
			s.Get("/", "X-Forwarded-Host: claimed.test").HitIf(hit).From(4)
		}
		s.Get("/", "X-Forwarded-For: 192.0.2.2").Hit().From(2)
	})
}

// The origin's Vary refers to what the origin was sent, not to what the client claimed.
func TestVaryOnAReplacedFieldPoisonsNoVariant(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.Header.Get("X-Forwarded-For"), fresh, "Vary: X-Forwarded-For") })
		s.Get("/", "X-Forwarded-For: 192.0.2.1").Body("192.0.2.1, 127.0.0.1")
		s.Get("/", "X-Forwarded-For: 192.0.2.2").Body("192.0.2.2, 127.0.0.1")
		s.Config.TrustedProxies = nil
		s.Reload()
		s.Get("/", "X-Forwarded-For: 192.0.2.1").Body("127.0.0.1")
	})
}

func TestMethodOverridePoisonsNothing(t *testing.T) {
	scenario.Each(t, named("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override"), func(s *scenario.S, name string) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, "as "+c.Header.Get(name), refreshing) })
		s.Get("/", name+": HEAD").Miss().Body("as HEAD")
		s.Get("/").Miss().Body("as ")
		s.Advance(expiry)
		s.Get("/", name+": HEAD").Body("as ")
		s.Eventually("the entry is refreshed", func() bool { return s.Get("/").Body("as ").Header.Get("Age") == "0" })
	})
}

func TestMalformedRequestsReachNoOrigin(t *testing.T) {
	scenario.Each(t, map[string]string{
		"no host":         "GET / HTTP/1.1\r\n\r\n",
		"two hosts":       "GET / HTTP/1.1\r\nHost: site.test\r\nHost: b.test\r\n\r\n",
		"path in a host":  "GET / HTTP/1.1\r\nHost: site.test/a\r\n\r\n",
		"two lengths":     "GET / HTTP/1.1\r\nHost: site.test\r\nContent-Length: 0\r\nContent-Length: 1\r\n\r\nx",
		"spaced name":     "GET / HTTP/1.1\r\nHost: site.test\r\nContent-Length : 1\r\n\r\nx",
		"unknown coding":  "GET / HTTP/1.1\r\nHost: site.test\r\nTransfer-Encoding: gzip\r\n\r\n",
		"control in text": "GET / HTTP/1.1\r\nHost: site.test\r\nA: a\rb\r\n\r\n",
		"broken escape":   "GET /%zz HTTP/1.1\r\nHost: site.test\r\n\r\n",
	}, func(s *scenario.S, request string) {
		s.SkipBridged()
		s.Origin.Reply(200, fresh)
		client := s.Start("/")
		client.Response().Miss()
		if r := client.Write(request).Response(); r.Code != 400 && r.Code != 501 {
			s.Errorf("got %d", r.Code)
		}
		client.Closed()
		s.Origin.Called(1)
	})
}

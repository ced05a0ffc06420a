package proxy_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestUseForwardedHost(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.TrustedProxies, s.Config.UseForwardedHost = loopback, true
		addOrigin(s, "inner")
		s.Config.Routes = []proxy.Route{{Host: "b.test", Origin: "inner"}}
		s.Get("/", "X-Forwarded-Host: claimed.test, b.test").Miss().Body("inner")
		s.Get("/", "Host: b.test").Hit()
	})
}

func TestTrustedFieldsNarrowWhatIsBelieved(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Config.TrustedProxies, s.Config.TrustedFields = loopback, []string{"x-forwarded-for"}
		s.Origin.Reply(200, fresh)
		s.Get("/", append(fields{"True-Client-IP: 192.0.2.9"}, forwarding...)...).Miss()
		s.Origin.Last().Has("X-Forwarded-For: 192.0.2.1, 127.0.0.1", "X-Forwarded-Host: site.test", "X-Forwarded-Proto: http").
			Lacks("True-Client-IP", "X-Real-IP", "Forwarded", "X-Forwarded-Port", "X-Forwarded-Prefix")
		s.Get("/").Hit()
	})
}

func TestKeepOriginURLs(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Origin, s.Config.KeepOriginURLs = s.Origin.URL+"/base", true
		s.Origin.Reply(200, fresh)
		s.Get("/b").Miss()
		own := fields{"Location: " + s.Origin.URL + "/base/b", "Set-Cookie: a=1; Domain=127.0.0.1; Path=/base"}
		s.Origin.Reply(303, own...)
		s.Do("POST", "/a").Has(own...)
		s.Get("/b").Miss()
	})
}

func TestBareRedirects(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{Key: proxy.Key{DropQuery: []string{"utm_*"}, BareRedirects: true}}}
		s.Origin.Reply(301, fresh, "Location: /offer/")
		s.Get("/offer?utm_source=a").Has("Location: /offer/")
	})
}

func TestChangeOfKeepOriginURLsReachesStoredResponses(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Origin.Reply(200, fresh)
		s.Get("/page").Miss()
		s.Origin.Reply(301, fresh, "Location: "+s.Origin.URL+"/docs/")
		s.Get("/docs").Has("Location: http://site.test/docs/")
		s.Config.KeepOriginURLs = true
		s.Reload()
		s.Get("/docs").Has("Location: " + s.Origin.URL + "/docs/")
		s.Get("/page").Hit()
	})
}

func TestLiteralMatching(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		guardAccounts(s)
		s.Config.LiteralMatching = true
		for _, target := range []string{"/Account/me", "/account;x/me", "/me/"} {
			s.Get(target, "X_Preview: on", "Cookie: LANG=de").Miss()
			s.Get(target).Hit()
		}
		s.Get("/account/../a").Says("fwd=bypass")
	})
}

package proxy_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

var loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}

// withOrigin puts the origin's address for ADDR, and its port for PORT.
func withOrigin(s *scenario.S, text string) string {
	_, port, _ := net.SplitHostPort(s.Origin.Addr)
	return strings.NewReplacer("ADDR", s.Origin.Addr, "PORT", port).Replace(text)
}

func TestResponsesNameThePublicSite(t *testing.T) {
	type setup struct {
		url      string
		preserve bool
		request  fields
		// public maps a field of the origin's to what clients must get. Empty means no change.
		public map[string]string
	}
	scenario.Each(t, map[string]setup{
		"by address": {url: "http://ADDR", public: map[string]string{
			"Location: http://ADDR/docs/?a=%2f|#b":        "http://site.test/docs/?a=%2f|#b",
			"Location: HTTP://ADDR":                       "http://site.test",
			"Location: //ADDR/a":                          "http://site.test/a",
			"Content-Location: http://ADDR/a.en":          "http://site.test/a.en",
			"Refresh: 5; URL = 'http://ADDR/next'":        "5; URL = 'http://site.test/next'",
			"Refresh: 0,http://ADDR/?url=x":               "0,http://site.test/?url=x",
			"Set-Cookie: a=1; domain=127.0.0.1; Secure":   "a=1; domain=site.test; Secure",
			"Set-Cookie: Domain=127.0.0.1; Domain=b.test": "",
			"Refresh: 5":                             "",
			"Location: /a":                           "",
			"Location: http://127.0.0.1:1/a":         "",
			"Location: http://ADDR@other.test/":      "",
			"Location: http://other.test/?to=//ADDR": "",
			"Location: https://site.test/":           "",
			"Link: <http://ADDR/a>; rel=next":        "",
		}},
		"by name": {url: "http://app.inner.test", request: fields{"Host: www.site.test:8080"}, public: map[string]string{
			"Location: http://APP.inner.test:80/a":     "http://www.site.test:8080/a",
			"Location: http://app.inner.test:PORT/a":   "http://www.site.test:8080/a",
			"Location: http://ADDR/a":                  "http://www.site.test:8080/a",
			"Set-Cookie: a=1; Domain=.inner.test":      "a=1; Domain=www.site.test",
			"Set-Cookie: a=1; Domain=site.test":        "",
			"Location: http://app.inner.test.other/a":  "",
			"Location: http://login.inner.test:PORT/a": "",
		}},
		"host preserved": {url: "http://ADDR", preserve: true, public: map[string]string{
			"Location: http://site.test:PORT/docs/": "http://site.test/docs/",
			"Location: http://ADDR/docs/":           "http://site.test/docs/",
			"Location: https://site.test/docs/":     "",
			"Location: http://site.test:1/docs/":    "",
		}},
		"behind TLS": {url: "http://ADDR", preserve: true, request: fields{"X-Forwarded-Proto: https"}, public: map[string]string{
			"Location: http://site.test/docs/":      "https://site.test/docs/",
			"Location: http://site.test:PORT/docs/": "https://site.test/docs/",
			"Location: https://ADDR/docs/":          "https://site.test/docs/",
			"Location: http://site.test/page":       "",
		}},
		"path prefix": {url: "http://ADDR/base", public: map[string]string{
			"Location: http://ADDR/base/docs/":  "http://site.test/docs/",
			"Location: /base/base/a?b=/base":    "/base/a?b=/base",
			"Location: /base?a":                 "/?a",
			"Location: /base//other.test/":      "http://site.test//other.test/",
			"Refresh: 1; url=/base/a":           "1; url=/a",
			"Set-Cookie: a=1; Path=/base":       "a=1; Path=/",
			"Set-Cookie: a=1; Path=/base/admin": "a=1; Path=/admin",
			"Set-Cookie: a=1; Path=/":           "",
			"Location: /basement":               "",
			"Location: docs/":                   "",
			"Location: http://ADDR/other":       "",
		}},
	}, func(s *scenario.S, c setup) {
		s.SkipBridged()
		s.Config.Origins = map[string]proxy.Origin{"app": {URL: withOrigin(s, c.url), Addresses: []string{s.Origin.Addr}, PreserveHost: c.preserve}}
		s.Config.Origin, s.Config.Routes = "", []proxy.Route{{Origin: "app"}}
		s.Config.TrustedProxies, s.Config.SetCookie = loopback, "store"
		for field, public := range c.public {
			field = withOrigin(s, field)
			name, _, _ := strings.Cut(field, ":")
			want := name + ": " + public
			if public == "" {
				want = field
			}
			s.Origin.Reply(301, fresh, etag, field)
			s.Do("POST", "/page", c.request...).Has(want)
			s.Get("/page", c.request...).Miss().Has(want)
			s.Get("/page", c.request...).Hit().Has(want)
			for _, renewal := range []fields{{fresh}, {fresh, field}} {
				s.Advance(expiry)
				s.Origin.Reply(304, renewal...)
				s.Get("/page", c.request...).Miss().Has(want)
				s.Get("/page", c.request...).Hit().Has(want)
			}
		}
	})
}

func TestEachSiteOfAnOriginGetsItsOwnName(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Origin.Reply(301, fresh, "Location: "+s.Origin.URL+"/docs/")
		for _, hit := range []bool{false, true} {
			s.Get("/docs", "Host: a.test").HitIf(hit).Has("Location: http://a.test/docs/")
			s.Get("/docs", "Host: b.test").HitIf(hit).Has("Location: http://b.test/docs/")
		}
	})
}

func TestRedirectCarriesEachClientsDroppedParameters(t *testing.T) {
	// Each location maps to what a client gets that sent utm_source=ID.
	locations := map[string]string{
		"/offer/":                        "/offer/?utm_source=ID",
		"new?a=1#top":                    "new?a=1&utm_source=ID#top",
		"https://site.test/offer":        "https://site.test/offer?utm_source=ID",
		"http://www.site.test/offer":     "http://www.site.test/offer?utm_source=ID",
		"/new?utm_source=mail":           "/new?utm_source=mail",
		"http://other.test/":             "http://other.test/",
		"//other.test/":                  "//other.test/",
		`/\other.test/`:                  `/\other.test/`,
		"http://site.test:1@other.test/": "http://site.test:1@other.test/",
		"mailto:a@other.test":            "mailto:a@other.test",
	}
	scenario.Each(t, map[string]bool{fresh: true, cc("no-store"): false}, func(s *scenario.S, stored bool) {
		s.SkipBridged()
		s.Config.Rules = []proxy.Rule{{Key: proxy.Key{DropQuery: []string{"utm_*"}}}}
		for location, carried := range locations {
			want := func(id string) string { return "Location: " + strings.ReplaceAll(carried, "ID", id) }
			s.Origin.Reply(302, s.Case, "Location: "+location)
			s.Do("POST", "/offer?utm_source=p").Miss().Has(want("p"))
			s.Do("HEAD", "/offer?utm_source=h").Miss().Has(want("h"))
			s.Get("/offer?utm_source=a%20").Miss().Has(want("a%20"))
			s.Origin.Last().Target("/offer")
			s.Get("/offer?utm_source=b").HitIf(stored).Has(want("b"))
			s.Get("/offer").HitIf(stored).Has("Location: " + location)
		}
	})
}

func TestClientsOfOneFetchKeepTheirOwnParameters(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{Key: proxy.Key{DropQuery: []string{"utm_*"}}}}
		first := s.Start("/offer?utm_id=1")
		call := s.Origin.Next()
		// The fetch is still under way when the second client has its head.
		call.Send(301, "x", fresh, "Location: /offer/", length(2))
		first.Next().Has("Location: /offer/?utm_id=1")
		s.Start("/offer?utm_id=2").Next().Says("collapsed").Has("Location: /offer/?utm_id=2")
		s.Origin.Called(1)
	})
}

func TestRedirectToWhatARuleUndoesEnds(t *testing.T) {
	type insisting struct {
		key         proxy.Key
		start, only string
	}
	scenario.Each(t, map[string]insisting{
		"own order":           {proxy.Key{SortQuery: true}, "/p?a=1&b=2", "/p?b=2&a=1"},
		"own order, and drop": {proxy.Key{SortQuery: true, DropQuery: []string{"utm_*"}}, "/p?b=2&utm_x=1&a=1", "/p?b=2&a=1"},
		"dropped parameter":   {proxy.Key{KeepQuery: []string{"id"}}, "/p", "/p?lang=en"},
	}, func(s *scenario.S, c insisting) {
		s.Config.Rules = []proxy.Rule{{Key: c.key}}
		for _, lifetime := range []string{cc("no-store"), fresh} {
			s.Origin.Handle(func(call *scenario.Call) {
				if call.RequestURI == c.only {
					call.Reply(200, fresh)
				} else {
					call.Reply(302, lifetime, "Location: "+s.Origin.URL+c.only)
				}
			})
			for _, method := range []string{"HEAD", "GET", "GET", "HEAD"} {
				location := s.Do(method, c.start).Status(302).Header.Get("Location")
				s.Do(method, strings.TrimPrefix(location, "http://site.test")).Status(200)
			}
		}
	})
}

func TestPurgeFindsEverySpelling(t *testing.T) {
	spellings := []string{"/caf%C3%A9/~a?q=b+c", "/caf%c3%a9/%7Ea?q=b%20c", "/café/~a?%71=b+c", "/x/../%63af%C3%a9/./~a?q=b+c"}
	others := []string{"/caf%C3%A9%2F~a?q=b+c", "/CAF%C3%A9/~a?q=b+c", "/caf%25C3%25A9/~a?q=b+c"}
	scenario.Each(t, named(spellings...), func(s *scenario.S, typed string) {
		s.Origin.Reply(200, fresh)
		for _, purge := range []func(){
			func() { s.Purge(proxy.Purge{URL: typed}, len(spellings)) },
			func() { s.Purge(proxy.Purge{URL: "https://SITE.test.:443" + typed}, len(spellings)) },
			func() { s.Purge(proxy.Purge{Prefix: "/caf%c3%A9/"}, len(spellings)) },
			func() { s.Do("PUT", typed) },
		} {
			for _, target := range append(others, spellings...) {
				s.Get(target)
			}
			purge()
			for _, target := range spellings {
				s.Get(target).Miss()
			}
			for _, target := range others {
				s.Get(target).Hit()
			}
		}
	})
}

func TestPurgeVoidsAFillOfAnotherSpelling(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := s.Start("/caf%c3%a9")
		call := s.Origin.Next()
		s.Purge(proxy.Purge{URL: "/caf%C3%A9"}, 0)
		call.Reply(200, fresh)
		client.Response().From(1)
		s.Origin.Reply(200, fresh)
		s.Get("/caf%c3%a9").Miss()
	})
}

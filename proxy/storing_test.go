package proxy_test

import (
	"fmt"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestAnyFinalStatusWithALifetimeIsStored(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		for _, status := range []int{200, 201, 203, 204, 299, 300, 301, 302, 303, 307, 308, 400, 403, 404, 410, 499, 500, 502, 503, 504, 599} {
			target := fmt.Sprint("/", status)
			s.Origin.Reply(status, fresh, "Location: /elsewhere")
			first := s.Get(target).Miss().Status(status).Says("fwd=uri-miss", "stored")
			s.Get(target).Hit().Status(status).Body(first.Text).Has("Location: /elsewhere")
			s.Advance(expiry)
			s.Get(target).Miss().Status(status)
		}
	})
}

func TestDirectivesThatDecideStoring(t *testing.T) {
	type response struct {
		status int
		fields fields
		stored bool
	}
	scenario.Each(t, map[string]response{
		"no-store":                      {200, fields{cc("no-store")}, false},
		"no-store beats a lifetime":     {200, fields{cc("public, s-maxage=60, max-age=60, no-store"), "Expires: " + date(60)}, false},
		"no-store in any case":          {200, fields{cc("max-age=60, No-StOrE")}, false},
		"no-store on a second line":     {200, fields{fresh, cc("no-store")}, false},
		"no-store before a colon's gap": {200, fields{"Expires: " + date(60), "Cache-Control : no-store"}, false},
		"private":                       {200, fields{cc("private, max-age=60")}, false},
		"private beats public":          {200, fields{cc("public, s-maxage=60, private")}, false},
		"private naming nothing":        {200, fields{cc(`max-age=60, private=""`)}, false},
		"private, qualified and not":    {200, fields{cc(`max-age=60, private="X-A", private`)}, false},
		"must-understand, known":        {200, fields{cc("max-age=60, no-store, must-understand")}, true},
		"must-understand, unknown":      {599, fields{cc("max-age=60, no-store, must-understand")}, false},
		"must-understand alone":         {599, fields{cc("max-age=60, must-understand")}, false},
		"must-understand and private":   {200, fields{cc("max-age=60, private, must-understand")}, false},
		"quoted text is no directive":   {200, fields{cc(`ext="a, no-store, private", max-age=60`)}, true},
		"an escaped quote ends nothing": {200, fields{cc(`ext="a\", no-store, b", max-age=60`)}, true},
		"a longer name is another":      {200, fields{cc("max-age=60, no-store-ish, x-private")}, true},
		"Pragma in a response":          {200, fields{fresh, "Pragma: no-cache"}, true},
		"Pragma beside Expires":         {200, fields{"Expires: " + date(60), "Pragma: no-cache"}, true},
		"a 206 is never stored":         {206, fields{fresh, "Content-Range: bytes 0-1/10"}, false},
	}, func(s *scenario.S, c response) {
		s.Origin.Reply(c.status, c.fields...)
		s.Get("/").Miss()
		s.Get("/").HitIf(c.stored)
	})
}

func TestUnstorableResponseIsNotKeptForValidation(t *testing.T) {
	scenario.Each(t, named("no-store", "private"), func(s *scenario.S, directive string) {
		s.Origin.Reply(200, cc(directive), etag)
		s.Get("/").Miss()
		s.Get("/").Miss().From(2)
		s.Origin.Last().Lacks("If-None-Match")
		s.Origin.Down()
		s.Get("/").Status(502)
	})
}

func TestNoCacheIsKeptAndAlwaysRevalidated(t *testing.T) {
	scenario.Each(t, named("no-cache", "No-Cache, max-age=60", "no-cache, immutable, s-maxage=60, stale-while-revalidate=60"),
		func(s *scenario.S, directives string) {
			s.Origin.Reply(200, cc(directives), etag)
			s.Get("/").Miss()
			s.Origin.Reply(304, etag)
			for range 2 {
				s.Get("/").Miss().Status(200).From(1)
				s.Origin.Last().Has(`If-None-Match: "v1"`)
			}
		})
}

func TestAuthorizationNeedsExplicitSharing(t *testing.T) {
	scenario.Each(t, map[string]bool{
		"max-age=60":                   false,
		"max-age=60, proxy-revalidate": false,
		"max-age=60, public":           true,
		"s-maxage=60":                  true,
		"max-age=60, must-revalidate":  true,
	}, func(s *scenario.S, shared bool) {
		s.Origin.Reply(200, cc(s.Case))
		s.Get("/", "Authorization: Basic YTpi").Miss()
		s.Origin.Last().Has("Authorization: Basic YTpi")
		s.Get("/", "Authorization: Basic Yzpk").HitIf(shared)
		s.Get("/").HitIf(shared)
	})
}

func TestRevalidationWithCredentialsSharesNothingPrivate(t *testing.T) {
	scenario.Each(t, map[string]int{"200": 200, "304": 304}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, fresh, etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(status, fresh, etag, "X-User: alice")
		s.Get("/", "Authorization: Bearer alice").Miss()
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss().Lacks("X-User")
	})
}

func TestRequestCookieDoesNotPreventCaching(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh)
		s.Get("/", "Cookie: a=1").Miss()
		s.Origin.Last().Has("Cookie: a=1")
		s.Get("/", "Cookie: a=2").Hit()
		s.Get("/").Hit()
	})
}

func TestSetCookieSetting(t *testing.T) {
	scenario.Each(t, named("", "pass", "strip", "store"), func(s *scenario.S, setting string) {
		s.Config.SetCookie = setting
		s.Origin.Handle(func(c *scenario.Call) {
			c.Reply(200, cc("public, max-age=60"), fmt.Sprint("Set-Cookie: id=", c.N), "set-cookie: b=2")
		})
		s.Get("/").Miss().Has("Set-Cookie: id=1, b=2")
		switch second := s.Get("/"); setting {
		case "strip":
			second.Hit().From(1).Lacks("Set-Cookie")
		case "store":
			second.Hit().From(1).Has("Set-Cookie: id=1, b=2")
		default:
			second.Miss().From(2).Has("Set-Cookie: id=2, b=2").Says("detail=set-cookie")
		}
	})
}

// A cookie can arrive on any response that touches an entry, not only on its fill.
func TestCookieOnAnUpdateReachesOnlyItsVisitor(t *testing.T) {
	for _, setting := range []string{"pass", "strip"} {
		t.Run(setting, func(t *testing.T) {
			scenario.Each(t, map[string]int{"GET": 304, "HEAD": 200}, func(s *scenario.S, status int) {
				s.Config.SetCookie = setting
				s.Origin.Reply(200, fresh, etag)
				s.Get("/").Miss()
				s.Advance(expiry)
				s.Origin.Reply(status, fresh, etag, "Set-Cookie: id=alice")
				s.Do(s.Case, "/").Miss().Status(200).Has("Set-Cookie: id=alice")
				s.Origin.Reply(200, fresh, etag)
				s.Get("/").Status(200).Lacks("Set-Cookie")
				s.Get("/", `If-None-Match: "v1"`).Lacks("Set-Cookie")
			})
		})
	}
}

func TestCookieOfAFillNeverReachesItsWaiters(t *testing.T) {
	scenario.Each(t, named("pass", "strip"), func(s *scenario.S, setting string) {
		s.Config.SetCookie = setting
		first := s.Start("/")
		call := s.Origin.Next()
		waiters := startMany(s, 3, "/")
		s.Waiting(4)
		s.Origin.Reply(200, fresh)
		call.Reply(200, fresh, "Set-Cookie: id=alice")
		first.Response().Has("Set-Cookie: id=alice")
		for _, waiter := range waiters {
			waiter.Response().Status(200).Lacks("Set-Cookie")
		}
	})
}

func TestQualifiedDirectivesKeepTheirFieldsFromOthers(t *testing.T) {
	scenario.Each(t, named(`private="X-A, x-b"`, `no-cache="X-A, x-b"`, `private=X-A, no-cache="X-B"`, `private="X-A", private="X-B"`),
		func(s *scenario.S, directive string) {
			s.Origin.Reply(200, cc("max-age=60, "+directive), "X-A: alice", "X-B: alice")
			s.Get("/").Miss().Has("X-A: alice", "X-B: alice")
			s.Origin.Reply(200, fresh)
			s.Get("/").Lacks("X-A", "X-B")
		})
}

func TestDifferentTargetsNeverShareAnEntry(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.RequestURI, fresh) })
		targets := []string{
			"/", "/?", "//", "/a", "/A", "/a/", "/a?", "/a//b", "/a/b", "/a%2Fb", "/a%2fb", "/a/./b", "/a/../b", "/b", "/%61",
			"/a;x", "/a?x=1&y=2", "/a?y=2&x=1", "/a?x=1;y=2", "/a?x=%zz", "/a?x", "/a?x=", "/a%3Fx", "/a?x=+", "/a?x=%20",
			"/a|b", "/a%7Cb", "/é", "/%C3%A9", "/a%00", "//site.test/a", "/metrics", "/v1/purge", "/healthz",
		}
		for _, target := range targets {
			s.Get(target).Miss().Status(200).Body(target)
		}
		for _, target := range targets {
			s.Get(target).Hit().Body(target)
		}
	})
}

func TestHostIsInTheKey(t *testing.T) {
	scenario.Each(t, map[string]bool{"preserved": true, "replaced": false}, func(s *scenario.S, preserve bool) {
		s.Config.PreserveHost = preserve
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.Host+" "+c.Header.Get("X-Forwarded-Host"), fresh) })
		// Whatever of the host the origin can see, a hit must give what a miss would have.
		hosts := []string{"a.test", "b.test", "A.TEST", "a.test:80", "a.test:81", "a.test.", "a.test:", "[::1]", "[::1]:81"}
		want := map[string]string{}
		for _, host := range hosts {
			want[host] = s.Get("/", "Host: "+host).Miss().Text
			s.Purge(proxy.Purge{All: true}, 1)
		}
		for range 2 {
			for _, host := range hosts {
				s.Get("/", "Host: "+host).Body(want[host])
			}
		}
		s.Get("/other", "Host: a.test").Miss()
		if preserve {
			s.Origin.Last().Has("Host: a.test")
		} else {
			s.Origin.Last().Has("Host: " + s.Origin.Addr)
		}
		s.Get("/other", "Host: b.test").Miss()
	})
}

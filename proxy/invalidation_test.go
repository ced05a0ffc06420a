package proxy_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestUnsafeMethodsInvalidateEveryVariant(t *testing.T) {
	scenario.Each(t, map[string]bool{
		"POST": true, "PUT": true, "DELETE": true, "PATCH": true, "M-SEARCH": true, "PURGE": true, "get": true,
		"OPTIONS": false, "TRACE": false,
	}, func(s *scenario.S, unsafe bool) {
		s.Origin.Reply(200, fresh, "Vary: A")
		s.Get("/a?q", "A: 1").Miss()
		s.Get("/a?q", "A: 2").Miss()
		s.Get("/a").Miss()
		s.Get("/a?q", "Host: other.test").Miss()
		s.Do(s.Case, "/a?q").Miss().From(5).Says("fwd=method")
		if got := s.Origin.Last().Method; got != s.Case {
			s.Errorf("the origin saw the method %q", got)
		}
		s.Get("/a?q", "A: 1").HitIf(!unsafe)
		s.Get("/a?q", "A: 2").HitIf(!unsafe)
		s.Get("/a").Hit()
		s.Get("/a?q", "Host: other.test").Hit()
	})
}

func TestOnlySuccessInvalidates(t *testing.T) {
	scenario.Each(t, map[string]int{"204": 204, "303": 303, "400": 400, "404": 404, "500": 500}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Origin.Reply(status)
		s.Upload("POST", "/", "x").Status(status)
		s.Get("/").HitIf(status >= 400)
	})
}

func TestLocationsAreInvalidatedWithinTheOrigin(t *testing.T) {
	scenario.Each(t, map[string]bool{
		"Location: /dir/b":                         true,
		"Location: b":                              true,
		"Location: /dir/b#part":                    true,
		"Content-Location: http://site.test/dir/b": true,
		"Location: http://SITE.test:80/dir/b":      true,
		"Location: http://other.test/dir/b":        false,
		"Location: //other.test/dir/b":             false,
		"Location: http://site.test:81/dir/b":      false,
		"Location: http://[bad":                    false,
	}, func(s *scenario.S, invalidated bool) {
		s.Origin.Reply(200, fresh)
		s.Get("/dir/b").Miss()
		s.Get("/dir/b", "Host: other.test").Miss()
		s.Origin.Reply(201, s.Case)
		s.Upload("POST", "/dir/a", "x").Status(201)
		s.Get("/dir/b").HitIf(!invalidated)
		s.Get("/dir/b", "Host: other.test").Hit()
	})
}

func TestPostResponseMayServeLaterGets(t *testing.T) {
	type response struct {
		method string
		status int
		fields fields
		reused bool
	}
	const here = "Content-Location: /a"
	scenario.Each(t, map[string]response{
		"its own location":     {"POST", 200, fields{fresh, here}, true},
		"absolute location":    {"POST", 200, fields{fresh, "Content-Location: http://site.test/a"}, true},
		"no location":          {"POST", 200, fields{fresh}, false},
		"another location":     {"POST", 200, fields{fresh, "Content-Location: /b"}, false},
		"another host":         {"POST", 200, fields{fresh, "Content-Location: http://other.test/a"}, false},
		"heuristic lifetime":   {"POST", 200, fields{longAgo, here}, false},
		"private":              {"POST", 200, fields{cc("private, max-age=60"), here}, false},
		"sets a cookie":        {"POST", 200, fields{fresh, here, "Set-Cookie: a=1"}, false},
		"PUT is not cacheable": {"PUT", 200, fields{fresh, here}, false},
	}, func(s *scenario.S, c response) {
		s.Origin.Reply(200, fresh)
		s.Get("/a").Miss()
		s.Origin.Reply(c.status, c.fields...)
		s.Upload(c.method, "/a", "x").Miss().From(2)
		if r := s.Get("/a").HitIf(c.reused); c.reused {
			r.From(2)
		}
		s.Upload(c.method, "/a", "x").Miss()
		s.Get("/b").Miss()
	})
}

func TestInvalidationVoidsAFillThatBeganBefore(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		reader := s.Start("/")
		old := s.Origin.Next()
		s.Origin.Reply(200, fresh)
		s.Upload("PUT", "/", "new").Miss()
		old.Reply(200, fresh)
		reader.Response().Status(200)
		if s.Get("/").Text == "#1" {
			s.Error("the version from before the PUT was stored")
		}
	})
}

func TestCacheGroupInvalidation(t *testing.T) {
	type exchange struct {
		method, host, groups string
		invalidated          bool
	}
	scenario.Each(t, map[string]exchange{
		"named":          {"POST", "site.test", `"a"`, true},
		"in a list":      {"DELETE", "site.test", `"x", "a";p=1`, true},
		"another case":   {"POST", "site.test", `"A"`, false},
		"not a string":   {"POST", "site.test", `a`, false},
		"safe request":   {"GET", "site.test", `"a"`, false},
		"safe, uncached": {"OPTIONS", "site.test", `"a"`, false},
		"another origin": {"POST", "other.test", `"a"`, false},
	}, func(s *scenario.S, c exchange) {
		for target, groups := range map[string]string{"/a": `"a"`, "/ab": `"b", "a"`, "/b": `"b"`} {
			s.Origin.Reply(200, fresh, "Cache-Groups: "+groups)
			s.Get(target).Miss()
		}
		s.Origin.Reply(200, fresh, "Surrogate-Key: a")
		s.Get("/tagged").Miss()
		s.Origin.Reply(200, "Cache-Group-Invalidation: "+c.groups)
		s.Do(c.method, "/action", "Host: "+c.host).Miss()
		s.Origin.Reply(200)
		s.Get("/a").HitIf(!c.invalidated)
		s.Get("/ab").HitIf(!c.invalidated)
		s.Get("/b").Hit()
		s.Get("/tagged").Hit()
	})
}

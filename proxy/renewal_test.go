package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// renewal makes the origin confirm the stale entry of "/" with the given fields.
type renewal func(s *scenario.S, request fields, update ...string)

var renewals = map[string]renewal{
	"304": func(s *scenario.S, request fields, update ...string) {
		s.Origin.Reply(304, append(fields{fresh, etag}, update...)...)
		s.Get("/", request...).Miss().From(1)
	},
	"HEAD": func(s *scenario.S, request fields, update ...string) {
		s.Origin.Reply(200, append(fields{fresh, etag}, update...)...)
		s.Do("HEAD", "/", request...).Miss()
	},
}

func TestSlowAnswerDoesNotReplaceANewerVersion(t *testing.T) {
	type slow struct {
		method string
		status int
		onDisk bool
	}
	answers := map[string]slow{
		"304": {"GET", 304, false}, "HEAD": {"HEAD", 200, false}, "200": {"GET", 200, false},
		"304 on disk": {"GET", 304, true}, "HEAD on disk": {"HEAD", 200, true}, "200 on disk": {"GET", 200, true},
	}
	scenario.Each(t, answers, func(s *scenario.S, first slow) {
		s.Config.HonorRequestDirectives = true
		if first.onDisk {
			s.Config.Capacity = 1
			s.Config.Disk.Path, s.Config.Disk.Capacity = s.TempDir(), 8<<20
		}
		s.Origin.Send(200, "old", fresh, etag)
		s.Get("/").Miss()
		s.Advance(expiry)

		s.Origin.Hold()
		client := s.Dial().Request(first.method, "/")
		call := s.Origin.Next()
		s.Advance(time.Second)
		s.Origin.Send(200, "new", fresh, `ETag: "v2"`)
		s.Get("/", cc("no-cache")).Body("new")
		s.Advance(time.Second)

		call.Send(first.status, "old", fresh, etag)
		client.Response().Status(200)
		s.Get("/").Hit().Body("new")
	})
}

func TestRenewalNeverNarrowsVary(t *testing.T) {
	scenario.Each(t, renewals, func(s *scenario.S, renew renewal) {
		alice := fields{"Origin: a", "Cookie: alice"}
		s.Origin.Reply(200, fresh, etag, "Vary: Origin, Cookie")
		s.Get("/", alice...).Miss()
		for _, vary := range (fields{"Vary: Origin", "vary:", "Vary: X-Other"}) {
			s.Advance(expiry)
			renew(s, alice, vary)
			s.Get("/", alice...).Hit().From(1)
			s.Origin.Send(200, "bob", cc("private"))
			s.Get("/", "Origin: a", "Cookie: bob").Body("bob")
		}
		s.Get("/", alice...).Hit().Has("Vary: Origin, Cookie, X-Other")
		s.Get("/", append(alice, "X-Other: 1")...).Miss()
	})
}

func TestRenewalLeavesTheFieldsThatDescribeTheBytes(t *testing.T) {
	scenario.Each(t, renewals, func(s *scenario.S, renew renewal) {
		kept := fields{"Content-Digest: sha-256=:YQ==:", "Content-Language: en"}
		s.Origin.Reply(200, append(fields{fresh, etag}, kept...)...)
		s.Get("/").Miss()
		s.Advance(expiry)
		renew(s, nil, "content-digest: sha-256=:Yg==:", "Content-Language: de", "Content-Range: bytes 0-1/9", "Content-MD5: Yg==", "Repr-Digest: sha-256=:Yg==:")
		s.Get("/").Hit().From(1).Has(kept...).Lacks("Content-Range", "Content-MD5", "Repr-Digest")
	})
}

func Test304NeverChangesTheCoding(t *testing.T) {
	scenario.Each(t, map[string][2]string{
		"plain to gzip": {"X: 1", "Content-Encoding: gzip"},
		"gzip to br":    {"Content-Encoding: gzip", "content-encoding: br"},
		"gzip to plain": {"Content-Encoding: gzip", "Content-Encoding: identity"},
	}, func(s *scenario.S, c [2]string) {
		const offer = "Accept-Encoding: gzip, br"
		s.Origin.Reply(200, fresh, etag, c[0])
		coding := s.Get("/", offer).Miss().Header.Get("Content-Encoding")
		s.Advance(expiry)
		s.Origin.Reply(304, fresh, etag, c[1])
		for _, r := range []*scenario.Response{s.Get("/", offer).Miss(), s.Get("/", offer).Hit()} {
			if got := r.From(1).Header.Get("Content-Encoding"); got != coding {
				s.Errorf("a body in the coding %q went out as %q", coding, got)
			}
		}
	})
}

func TestHeadRenewsNothingWithoutAMatchingValidator(t *testing.T) {
	scenario.Each(t, map[string][2]fields{
		"neither has one":    {nil, nil},
		"only the entry has": {{etag, modified}, nil},
		"only the HEAD has":  {nil, {etag}},
		"of different kinds": {{etag}, {modified}},
	}, func(s *scenario.S, validators [2]fields) {
		for target, outdate := range map[string]func(){
			"/aged":   func() { s.Advance(expiry) },
			"/purged": func() { s.Purge(proxy.Purge{URL: "/purged", Soft: true}, 1) },
		} {
			s.Origin.Send(200, "old", append(fields{fresh}, validators[0]...)...)
			s.Get(target).Miss()
			outdate()
			s.Origin.Send(200, "new", append(fields{fresh}, validators[1]...)...)
			s.Do("HEAD", target).Miss()
			s.Get(target).Body("new")
		}
	})
}

func TestRefreshedObjectKeepsItsStandingWithThePolicy(t *testing.T) {
	longer := "X-New: " + strings.Repeat("x", 300)
	for name, refresh := range map[string]func(*scenario.Origin){
		"a 304 adds a line": func(o *scenario.Origin) { o.Reply(304, fresh, etag, longer) },
		"a longer body":     func(o *scenario.Origin) { o.Send(200, noise(11*kib), fresh, etag) },
		"a shorter body":    func(o *scenario.Origin) { o.Send(200, noise(10*kib-300), fresh, etag) },
	} {
		t.Run(name, func(t *testing.T) {
			scenario.Each(t, named("gdsf", "s3fifo"), func(s *scenario.S, policy string) {
				s.Config.Capacity, s.Config.Policy = 256*kib, policy
				s.Origin.Send(200, noise(10*kib), fresh, etag)
				for range 20 {
					s.Get("/popular")
				}
				s.Advance(expiry)
				refresh(s.Origin)
				s.Get("/popular").Miss()
				// These push out whatever has not been requested twice.
				s.Origin.Send(200, noise(9*kib), fresh, etag)
				for i := range 100 {
					s.Get(fmt.Sprint("/once/", i))
				}
				s.Get("/popular").Hit()
			})
		})
	}
}

func TestSlicesOfAWiderVaryNeverJoinThoseForAll(t *testing.T) {
	scenario.Each(t, named("GET", "HEAD"), func(s *scenario.S, method string) {
		s.Config.SliceSize = slice
		serveFile(s, film, fresh)
		getPart(s, 0, 1).Miss()
		s.Advance(expiry)
		personal := strings.Repeat("a", len(film))
		serveFile(s, personal, fresh, "Vary: Cookie")
		s.Do(method, "/", "Cookie: alice")
		s.Get("/", "Cookie: alice")

		// Like many, this origin names Cookie only to those who send one.
		serveFile(s, film, fresh)
		getPart(s, 0, 1)
		s.Get("/").Body(film)
	})
}

func TestHeadThatForbidsTransformingEndsCompression(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Compress = true
		text := markup("v1", 2*kib)
		s.Origin.Send(200, text, fresh, etag, html)
		s.Get("/", takesGzip).Miss()
		s.Advance(expiry)
		verbatim := fields{cc("max-age=60, no-transform"), etag, html}
		s.Origin.Handle(func(c *scenario.Call) { c.Head(200, append(verbatim, chunked)...) })
		s.Do("HEAD", "/", takesGzip).Miss()
		s.Origin.Send(200, text, verbatim...)
		s.Get("/", takesGzip).Lacks("Content-Encoding").Body(text)
	})
}

func TestStoredErrorIsNotRenewedByThePageThatFollowsIt(t *testing.T) {
	scenario.Each(t, map[string]int{"maintenance": 503, "missing": 404, "moved": 302}, func(s *scenario.S, status int) {
		s.Origin.Send(status, "come back later", fresh, modified, etag)
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Handle(func(c *scenario.Call) {
			if c.Header.Get("If-Modified-Since") != "" {
				c.Send(304, "", fresh) // the page is older than the notice
				return
			}
			c.Send(200, "page", fresh, longAgo)
		})
		s.Get("/").Status(200).Body("page")
	})
}

func Test304GivesABodyNoStrongTagThatItLacked(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		// This origin drops the tag where it compresses, and so not from a 304.
		s.Origin.Send(200, pack(s, "plain text", "gzip"), fresh, modified, "Content-Encoding: gzip")
		s.Get("/", takesGzip).Miss()
		s.Advance(expiry)
		s.Origin.Reply(304, fresh, modified, etag)
		s.Get("/", takesGzip).Miss().Says("fwd-status=304")
		// A client that holds the start of the plain text must not be sent gzip as its rest.
		s.Get("/", takesGzip, "Range: bytes=5-", `If-Range: "v1"`).Hit().Status(200).Lacks("ETag")
	})
}

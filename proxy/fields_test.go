package proxy_test

import (
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestEndToEndFieldsAreKept(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		sent := fields{
			fresh, "X-Unknown: a,b ,  c", "X-Empty:", "X-Text: grüße", "Content-Encoding: arbitrary", "Content-Range: bytes 0-0/9",
			"Content-Type: odd", "Content-MD5: x", "Content-Security-Policy: default-src 'self'", "Clear-Site-Data: \"cache\"",
			"ETag: unquoted", "Expires: 0", "Server: theirs", "Warning: 199 - \"x\"", "Set-Cookie2: a=b", "Pragma: no-cache",
		}
		s.Origin.Reply(200, append(fields{"X-Lines: 2", "X-Lines: 1"}, sent...)...)
		for _, r := range []*scenario.Response{s.Get("/").Miss(), s.Get("/").Hit()} {
			if r.Status(200).From(1).Has(sent...).Has("X-Lines: 2, 1"); len(r.Header["X-Lines"]) != 2 {
				s.Error("two lines were joined")
			}
		}
	})
}

func TestHopByHopResponseFieldsAreDropped(t *testing.T) {
	for _, directive := range []string{"max-age=60", "no-store"} {
		t.Run(directive, func(t *testing.T) {
			scenario.Each(t, named("x-a, X-B", "close, X-A,X-B", "X-A\r\nConnection: X-B, close"), func(s *scenario.S, connection string) {
				hops := []string{
					"X-A", "X-B", "Keep-Alive", "Proxy-Connection", "TE", "Upgrade",
					"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
				}
				s.Origin.Reply(200, cc(directive), "Connection: "+connection, strings.Join(hops, ": 1\r\n")+": 1", "X-C: 1")
				s.Get("/").Miss().Lacks(hops...).Lacks("Connection").Has("X-C: 1")
				s.Get("/").HitIf(directive != "no-store").Lacks(hops...).Lacks("Connection").Has("X-C: 1")
			})
		})
	}
}

func TestHopByHopRequestFieldsAreDropped(t *testing.T) {
	scenario.Each(t, named("GET", "POST"), func(s *scenario.S, method string) {
		s.Origin.Reply(200, fresh)
		s.Do(method, "/", "Connection: x-a, close", "X-A: 1", "X-B: 1", "X-B: 2", "Keep-Alive: 5", "Proxy-Connection: keep-alive",
			"Proxy-Authorization: Basic eDp5", "Upgrade: h2c").Miss()
		s.Origin.Last().Has("X-B: 1, 2").Lacks("X-A", "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authorization", "Upgrade")
	})
}

func TestNothingIsInvented(t *testing.T) {
	scenario.Each(t, named("Expires: "+date(60), "X-Uncacheable: 1"), func(s *scenario.S, field string) {
		s.Origin.Send(200, "<html><script>alert(1)</script>", field)
		for range 2 {
			s.Get("/").Lacks("Content-Type", "Cache-Control", "Content-Encoding", "ETag", "Last-Modified", "Server")
			s.Origin.Last().Lacks("User-Agent", "Accept-Encoding", "Content-Length")
		}
		s.Do("HEAD", "/").Lacks("Content-Type")
		s.Get("/", "Range: bytes=0-9").Lacks("Content-Type")
	})
}

func TestCacheStatusIsAppendedAndNotStored(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		const upstream = "Cache-Status: far; hit, near; fwd=stale, "
		s.Origin.Reply(200, fresh, etag, "Cache-Status: far; hit", "Cache-Status: near; fwd=stale")
		s.Get("/").Has(upstream + "scion; fwd=uri-miss; stored")
		s.Get("/").Has(upstream + "scion; hit")
		s.Advance(expiry)
		s.Origin.Reply(304)
		s.Get("/").Miss()
		s.Get("/").Has(upstream + "scion; hit")
	})
}

func TestInterimResponsesAreRelayedAndForgotten(t *testing.T) {
	scenario.Each(t, named("max-age=60", "no-store"), func(s *scenario.S, directive string) {
		client := s.Start("/")
		call := s.Origin.Next()
		call.Head(102)
		client.Next().Status(102)
		call.Head(103, "Link: </a.css>; rel=preload", "X-Early: 1", "Connection: X-Hop", "X-Hop: 1")
		client.Next().Status(103).Has("Link: </a.css>; rel=preload", "X-Early: 1").Lacks("X-Hop")
		call.Head(103, "Link: </b.css>")
		client.Next().Status(103).Has("Link: </b.css>").Lacks("X-Early")
		call.Reply(200, cc(directive))
		client.Next().Finish().Status(200).From(1).Miss().Lacks("Link", "X-Early")

		s.Origin.Reply(200)
		if r := s.Get("/").HitIf(directive != "no-store").Lacks("Link", "X-Early"); len(r.Interim) > 0 {
			s.Error("an interim response was replayed")
		}
	})
}

func TestInterimResponsesSentAtOnceAllArrive(t *testing.T) {
	scenario.Each(t, named("GET", "POST"), func(s *scenario.S, method string) {
		s.Origin.Raw("HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" +
			"HTTP/1.1 200 OK\r\n" + fresh + "\r\nContent-Length: 2\r\n\r\nok")
		r := s.Do(method, "/").Body("ok")
		if len(r.Interim) != 2 {
			s.Fatalf("got %d interim responses, want 2", len(r.Interim))
		}
		r.Interim[1].Status(103).Has("Link: </a>")
	})
}

func TestOldClientsGetNoInterimResponseOrChunks(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) {
			c.Head(103, "Link: </a>")
			c.Head(200, fresh, chunked)
			c.Write(scenario.Chunk("hello") + scenario.Chunk(""))
		})
		for range 2 {
			got := s.Dial().Write("GET / HTTP/1.0\r\n\r\n").Closed()
			if !strings.HasPrefix(got, "HTTP/1.0 200") || !strings.HasSuffix(got, "\r\n\r\nhello") {
				s.Fatalf("got %q", got)
			}
		}
		s.Origin.Called(1)
	})
}

func TestEveryFramingIsStored(t *testing.T) {
	scenario.Each(t, map[string][2]string{
		"until the close": {"HTTP/1.1 200 OK\r\n" + fresh + "\r\n\r\nhello", "hello"},
		"HTTP 1.0":        {"HTTP/1.0 200 OK\r\n" + fresh + "\r\n\r\nhello", "hello"},
		"empty":           {"HTTP/1.1 200 OK\r\n" + fresh + "\r\nContent-Length: 0\r\n\r\n", ""},
		"empty chunks":    {"HTTP/1.1 200 OK\r\n" + fresh + "\r\n" + chunked + "\r\n\r\n0\r\n\r\n", ""},
		"more than said":  {"HTTP/1.1 200 OK\r\n" + fresh + "\r\nContent-Length: 2\r\n\r\nhello", "he"},
		"chunks win":      {"HTTP/1.1 200 OK\r\n" + fresh + "\r\nContent-Length: 2\r\n" + chunked + "\r\n\r\n5\r\nhello\r\n0\r\n\r\n", "hello"},
	}, func(s *scenario.S, c [2]string) {
		s.Origin.Raw(c[0])
		s.Get("/").Miss().Body(c[1])
		s.Get("/").Hit().Body(c[1]).Has(length(len(c[1])))
	})
}

func TestUnknownTransferCodingIsABadGateway(t *testing.T) {
	scenario.Each(t, named("gzip", "gzip, chunked", "arbitrary"), func(s *scenario.S, coding string) {
		s.Origin.Raw("HTTP/1.1 200 OK\r\n" + fresh + "\r\nTransfer-Encoding: " + coding + "\r\n\r\n0\r\n\r\n")
		s.Get("/").Miss().Status(502)
		s.Get("/").Miss().Status(502)
	})
}

func TestPipelinedHitsAndMissesKeepTheirOrder(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.RequestURI, fresh) })
		s.Get("/hit").Miss()
		targets := []string{"/hit", "/a", "/hit", "/hit", "/b", "/a", "/hit"}
		client := s.Dial().Write("GET " + strings.Join(targets, " HTTP/1.1\r\nHost: site.test\r\n\r\nGET ") + " HTTP/1.1\r\nHost: site.test\r\n\r\n")
		for _, target := range targets {
			client.Response().Body(target)
		}
		s.Origin.Called(3)
	})
}

func TestLaneServesBrowsersOnlyWhenItIsOn(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		browser := fields{
			"Connection: keep-alive", "User-Agent: Mozilla/5.0 (X11; Linux x86_64)", "Accept: text/html,*/*;q=0.8", "Upgrade-Insecure-Requests: 1",
			"Accept-Encoding: gzip, deflate, br, zstd", "Accept-Language: en-US,en;q=0.9", "Cookie: a=1; b=2", `sec-ch-ua: "Chromium";v="140"`,
		}
		s.Origin.Handle(compressing("gzip"))
		for _, target := range []string{"/a", "/b"} {
			s.Get(target, browser...).Miss()
			s.Get(target, browser...).Hit()
		}
		want := 2
		if s.Server.DisableLane {
			want = 0
		}
		s.Eventually("the lane's count is right", func() bool { return int(s.Proxy().Status().LaneRequests) == want })
	})
}

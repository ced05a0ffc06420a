package proxy_test

import (
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestEventStreamsArrivePromptly(t *testing.T) {
	scenario.Each(t, named("X-Plain: 1", cc("no-cache"), fresh), func(s *scenario.S, field string) {
		client := s.Start("/", "Accept: text/event-stream")
		call := s.Origin.Next()
		call.Head(200, "Content-Type: text/event-stream", field, chunked)
		// A browser reports the stream open on its head, long before any event.
		stream := client.Next().Status(200)
		for _, event := range []string{"data: 1\n\n", "data: 2\n\n"} {
			call.Chunk(event)
			stream.Reads(event)
		}
		call.Chunk("")
		stream.Finish()
	})
}

func TestUpgradeBecomesATunnel(t *testing.T) {
	scenario.Each(t, named("client leaves", "origin leaves"), func(s *scenario.S, ending string) {
		s.Origin.Reply(200, fresh)
		client := s.Start("/")
		client.Response().Miss()
		s.Origin.Hold()
		// The bytes after the request look like one that the cache could answer.
		const early = "GET / HTTP/1.1\r\nHost: site.test\r\n\r\n"
		client.Write("GET / HTTP/1.1\r\nHost: site.test\r\nConnection: keep-alive, Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Key: k\r\n\r\n" + early)
		call := s.Origin.Next().Has("Upgrade: websocket", "Connection: Upgrade", "Sec-WebSocket-Key: k")
		call.Write("HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: a\r\n\r\nhello")
		client.Next().Status(101).Has("Upgrade: websocket", "Connection: Upgrade", "Sec-WebSocket-Accept: a").CacheStatus()
		client.Reads("hello")
		call.Reads(early)
		for range 2 {
			client.Write(early)
			call.Reads(early)
			call.Write("pong")
			client.Reads("pong")
		}
		if ending == "client leaves" {
			client.Close()
			s.Must(call.Ends())
		} else {
			call.HangUp()
			client.Closed()
		}
	})
}

func TestStreamsLeaveTheOriginsConnectionsToRequests(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Limits.OriginConnections = 1
		for range 2 {
			tunnel := s.Start("/", "Connection: Upgrade", "Upgrade: websocket")
			s.Origin.Next().Head(101, "Connection: Upgrade", "Upgrade: websocket")
			tunnel.Next().Status(101)
			events := s.Start("/events")
			s.Origin.Next().Head(200, "Content-Type: text/event-stream", chunked)
			events.Next().Status(200)
		}
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss().Status(200)
	})
}

func TestTunnelOutlastsTheRequestTimeouts(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Server.HeaderTimeout, s.Server.IdleTimeout, s.Config.Timeouts.Response = steady, steady, steady
		client := s.Start("/", "Connection: Upgrade", "Upgrade: websocket")
		call := s.Origin.Next()
		call.Head(101, "Connection: Upgrade", "Upgrade: websocket")
		client.Next().Status(101)
		trickle(func() {
			call.Write("x")
			client.Reads("x")
		})
		client.Write("y")
		call.Reads("y")
	})
}

func TestHalfClosedTunnelEndsWhenItFallsSilent(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Config.Timeouts.Stall = steady
		client := s.Start("/", "Connection: Upgrade", "Upgrade: websocket")
		call := s.Origin.Next()
		call.Head(101, "Connection: Upgrade", "Upgrade: websocket")
		client.Next().Status(101)
		client.CloseWrite()
		s.Must(call.Ends())
		trickle(func() {
			call.Write("x")
			client.Reads("x")
		})
		client.Closed()
	})
}

func TestRefusedUpgradeIsAnOrdinaryResponse(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(403)
		s.Get("/", "Connection: Upgrade", "Upgrade: websocket").Miss().Status(403).From(1)
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss().From(2)
	})
}

func TestUploadsStreamBothWays(t *testing.T) {
	scenario.Each(t, map[string]func(string) string{
		length(6): func(data string) string { return data },
		chunked:   scenario.Chunk,
	}, func(s *scenario.S, frame func(string) string) {
		client := s.Dial().Request("POST", "/", s.Case).Write(frame("ab"))
		call := s.Origin.Next()
		call.Reads("ab")
		call.Head(200, chunked)
		call.Chunk("AB")
		response := client.Next().Reads("AB")
		client.Write(frame("cdef") + frame(""))
		call.Reads("cdef")
		call.Chunk("")
		response.Finish()
	})
}

func TestLargeUploadArrivesWhole(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		content := noise(2 * mib)
		s.Origin.Reply(201)
		s.Upload("PUT", "/", content).Miss().Status(201)
		if call := s.Origin.Last().Has(length(len(content))); call.Upload != content {
			s.Errorf("the origin got %d other bytes", len(call.Upload))
		}
	})
}

func TestCutOffUploadIsNotCompleted(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := s.Dial().Request("POST", "/", chunked).Write(scenario.Chunk("half"))
		call := s.Origin.Next()
		call.Reads("half")
		client.Close()
		if call.Ends() == nil {
			s.Error("the origin saw a clean end")
		}
	})
}

func TestExpectContinueIsTheOriginsToAnswer(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := s.Dial().Request("PUT", "/", length(2), "Expect: 100-continue")
		call := s.Origin.Next()
		call.Head(100)
		client.Next().Status(100)
		client.Write("ab")
		call.Reads("ab")
		call.Reply(201, "Connection: close")
		client.Next().Status(201)

		refused := s.Dial().Request("PUT", "/", length(mib), "Expect: 100-continue")
		s.Origin.Next().Reply(413)
		refused.Response().Status(413)
	})
}

func TestTrailersPassBothWays(t *testing.T) {
	scenario.Each(t, named("Trailer: Sum", "X-Unannounced: 1"), func(s *scenario.S, announcement string) {
		for _, field := range []string{fresh, cc("no-store")} {
			s.Origin.Handle(func(c *scenario.Call) {
				c.Head(200, chunked, field, announcement)
				c.Write("2\r\nab\r\n0\r\nSum: 7\r\n\r\n")
			})
			target := "/" + field[len(field)-2:]
			if r := s.Get(target, "TE: trailers").Miss().Body("ab").Lacks("Sum"); r.Trailer.Get("Sum") != "7" {
				s.Errorf("with %q the trailer is %v", field, r.Trailer)
			}
			// A cache may drop trailers, but never turn them into fields (RFC 9111 §3.1).
			s.Get(target).Body("ab").Lacks("Sum")
		}
		s.Origin.Reply(200)
		s.Dial().Request("POST", "/", chunked, "Trailer: Sum", "TE: trailers").Write("2\r\nab\r\n0\r\nSum: 8\r\n\r\n").Response().Status(200)
		if call := s.Origin.Last().Has("TE: trailers"); call.Upload != "ab" || call.Trailer.Get("Sum") != "8" {
			s.Errorf("the origin got %q with the trailer %v", call.Upload, call.Trailer)
		}
	})
}

// The body is not in the key, so it must not shape what others are served.
func TestGetWithABodyPoisonsNothing(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, "for "+c.Upload, fresh) })
		const smuggled = "GET /smuggled HTTP/1.1\r\nHost: site.test\r\n\r\n"
		s.Upload("GET", "/", smuggled).Body("for " + smuggled)
		s.Get("/").Body("for ")
		s.Upload("GET", "/", smuggled).Body("for " + smuggled)
		s.Get("/").Hit().Body("for ")
		s.Origin.Called(3)
	})
}

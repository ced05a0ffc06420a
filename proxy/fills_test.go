package proxy_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

// framings start a ten-byte body and send its first half.
var framings = map[string]func(c *scenario.Call, field string){
	"length":  func(c *scenario.Call, field string) { c.Head(200, field, length(10)); c.Write("01234") },
	"chunked": func(c *scenario.Call, field string) { c.Head(200, field, chunked); c.Chunk("01234") },
}

// sendSecondHalf ends a body that one of the framings began.
func sendSecondHalf(s *scenario.S, c *scenario.Call) {
	if s.Case == "length" {
		c.Write("56789")
	} else {
		c.Write(scenario.Chunk("56789") + scenario.Chunk(""))
	}
}

func TestCutOffBodyBreaksItsClientsAndIsNotStored(t *testing.T) {
	for name, cut := range map[string]func(*scenario.Call){"hang-up": (*scenario.Call).HangUp, "reset": (*scenario.Call).Reset} {
		t.Run(name, func(t *testing.T) {
			scenario.Each(t, framings, func(s *scenario.S, begin func(*scenario.Call, string)) {
				first := s.Start("/")
				call := s.Origin.Next()
				begin(call, fresh)
				readers := []*scenario.Response{first.Next().Reads("01234"), s.Start("/").Next().Reads("01234")}
				cut(call)
				for _, reader := range readers {
					reader.Breaks()
				}

				passed := s.Start("/")
				call = s.Origin.Next()
				begin(call, cc("no-store"))
				reader := passed.Next().Reads("01234")
				cut(call)
				reader.Breaks()

				s.Origin.Send(200, digits, fresh)
				s.Get("/").Miss().Body(digits)
				nothingInFlight(s)
			})
		})
	}
}

func TestResetEndsNoBodyThatRunsUntilTheClose(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		client := s.Start("/")
		call := s.Origin.Next()
		call.Head(200, fresh)
		call.Write("01234")
		reader := client.Next().Reads("01234")
		call.Reset()
		reader.Breaks()
		s.Origin.Send(200, digits, fresh)
		s.Get("/").Miss()
	})
}

// An HTTP/1.0 client has no last chunk to miss, so only a reset can warn it.
func TestCutOffBodyBreaksAnOldClient(t *testing.T) {
	scenario.Each(t, named(fresh, cc("no-store")), func(s *scenario.S, field string) {
		client := s.Dial().Write("GET / HTTP/1.0\r\n\r\n")
		call := s.Origin.Next()
		framings["chunked"](call, field)
		reader := client.Next().Reads("01234")
		call.HangUp()
		reader.Breaks()
	})
}

func TestFillThatFailsBeforeItsFirstByteIsNoEmpty200(t *testing.T) {
	scenario.EachTimed(t, named(length(10), chunked), func(s *scenario.S, framing string) {
		s.Origin.Reply(200, fresh)
		s.Get("/stale").Miss()
		s.Advance(expiry)
		s.Origin.Raw("HTTP/1.1 200 OK\r\n" + fresh + "\r\n" + framing + "\r\n\r\n")
		s.Get("/cold").Status(502)
		s.Origin.Hold()
		failAfterHead := func(target string) *scenario.Response {
			client, call := s.Start(target), s.Origin.Next()
			call.Head(200, fresh, framing)
			s.Waiting(0)
			call.HangUp()
			return client.Response()
		}
		failAfterHead("/stale").Status(200).From(1)
		failAfterHead("/cold").Status(502)
	})
}

func TestFailureReachesEveryWaiterAndReleasesTheKey(t *testing.T) {
	scenario.Each(t, outages, func(s *scenario.S, outage func(*scenario.Call)) {
		silent := s.Case == "is silent"
		if silent {
			s.Config.Timeouts.Response = brief
		}
		clients := startMany(s, 5, "/")
		if !silent {
			call := s.Origin.Next()
			s.Waiting(len(clients))
			s.Origin.Handle(outage)
			outage(call)
		}
		for _, client := range clients {
			if r := client.Response(); r.Code != 502 && r.Code != 504 {
				s.Errorf("got %d", r.Code)
			}
		}
		s.Config.Timeouts.Response = 0
		s.Reload()
		s.Origin.Reply(200, fresh)
		s.Get("/").Status(200)
		s.Get("/").Hit()
	})
}

func TestFillThatPanicsReleasesTheKey(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		// The clock is the one piece of the caller's code that a fill runs.
		var broken atomic.Bool
		s.Config.Now = func() time.Time {
			if broken.Swap(false) {
				panic("the clock broke")
			}
			return s.Now()
		}
		client, call := s.Start("/"), s.Origin.Next()
		s.Origin.Reply(200, fresh)
		broken.Store(true)
		call.Reply(200, fresh)
		client.Fails()
		s.Get("/").Miss().Status(200)
		s.Get("/").Hit()
		nothingInFlight(s)
	})
}

func TestStalledBodyTimesOutAndReleasesTheKey(t *testing.T) {
	for _, field := range []string{fresh, cc("no-store")} {
		t.Run(field, func(t *testing.T) {
			scenario.Each(t, framings, func(s *scenario.S, begin func(*scenario.Call, string)) {
				s.Config.Timeouts.Stall = brief
				client := s.Start("/")
				call := s.Origin.Next()
				begin(call, field)
				client.Fails()
				call.Abandoned()
				s.Origin.Reply(200, fresh)
				s.Get("/").Miss().Status(200)
				nothingInFlight(s)
			})
		})
	}
}

func TestFirstClientLeavingEndsNothingForTheOthers(t *testing.T) {
	scenario.Each(t, framings, func(s *scenario.S, begin func(*scenario.Call, string)) {
		s.SkipBridged()
		first := s.Start("/")
		call := s.Origin.Next()
		second := s.Start("/")
		s.Waiting(2)
		first.Close()
		s.Waiting(1)
		begin(call, fresh)
		second.Next().Reads("01234")
		third := s.Start("/").Next().Reads("01234")
		second.Close()
		s.Eventually("only the third is connected", func() bool { return s.Proxy().Status().Connections == 1 })
		sendSecondHalf(s, call)
		third.Finish().Body(digits).Says("collapsed")
		s.Get("/").Hit().Body(digits)
		s.Origin.Called(1)
	})
}

func TestWaitersGetBytesAsTheyArrive(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		clients := startMany(s, 3, "/")
		call := s.Origin.Next()
		call.Head(200, fresh, chunked)
		call.Chunk("a")
		var readers []*scenario.Response
		for _, client := range clients {
			readers = append(readers, client.Next().Reads("a"))
		}
		// That they wake without polling is shown in package store, on a clock that stands still.
		for i := range 20 {
			call.Chunk(fmt.Sprint(i))
			for _, reader := range readers {
				reader.Reads(fmt.Sprint(i))
			}
		}
	})
}

func TestSlowFirstClientDoesNotSlowTheOthers(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		content := noise(large)
		slow := s.Start("/")
		call := s.Origin.Next()
		fast := s.Start("/")
		go call.Send(200, content, fresh)
		fast.Response().Body(content)
		s.Get("/").Hit()
		slow.Response().Body(content)
		s.Origin.Called(1)
	})
}

func TestCancelledPassCancelsItsOriginRequest(t *testing.T) {
	scenario.Each(t, map[string]bool{"before the head": false, "within the body": true}, func(s *scenario.S, begun bool) {
		client := s.Dial().Request("DELETE", "/")
		call := s.Origin.Next()
		if begun {
			framings["chunked"](call, fresh)
			client.Next().Reads("01234")
		}
		client.Close()
		call.Abandoned()
	})
}

func TestUnstorableFillEndsWithItsLastReader(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"no-store":  {cc("no-store"), length(10)},
		"too large": {fresh, length(1 << 40)},
	}, func(s *scenario.S, sent fields) {
		client := s.Start("/")
		call := s.Origin.Next()
		call.Head(200, sent...)
		call.Write("01234")
		client.Next().Reads("01234")
		client.Close()
		call.Abandoned()
		nothingInFlight(s)
	})
}

func TestFillWithoutReadersIsBounded(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity = mib
		client := s.Start("/")
		call := s.Origin.Next()
		framings["chunked"](call, fresh)
		client.Next().Reads("01234")
		client.Close()
		piece := noise(64 * kib)
		for sent := 0; call.Chunk(piece); sent += len(piece) {
			if sent > 64*mib {
				s.Fatal("the proxy keeps reading an endless body for nobody")
			}
		}
		nothingInFlight(s)
	})
}

func TestWaiterThatLeavesFreesItsConnection(t *testing.T) {
	scenario.Each(t, map[string]bool{"before the head": false, "within the body": true}, func(s *scenario.S, begun bool) {
		s.SkipBridged()
		first := s.Start("/")
		call := s.Origin.Next()
		if begun {
			framings["length"](call, fresh)
		}
		waiters := startMany(s, 5, "/")
		s.Eventually("all are connected", func() bool { return metric(s, "scion_connections") == 6 })
		for _, waiter := range waiters {
			waiter.Close()
		}
		s.Eventually("only the first client is left", func() bool { return metric(s, "scion_connections") == 1 })
		if !begun {
			framings["length"](call, fresh)
		}
		call.Write("56789")
		first.Response().Body(digits)
		nothingInFlight(s)
	})
}

func TestReadersKeepTheirBytesThroughEvictionAndReplacement(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.Policy, s.Config.Limits.BytesInFlight = large+mib, "lru", 64*mib
		content := noise(large + 2)
		s.Origin.Send(200, content[:large], fresh)
		s.Get("/").Miss()
		replaced := s.Start("/").Next().Hit()
		s.Advance(expiry)
		s.Origin.Send(200, content[1:], fresh)
		s.Get("/").Miss()
		evicted := s.Start("/").Next().Hit()
		s.Origin.Send(200, content[2:], fresh)
		s.Get("/other").Miss()
		s.Get("/other").Hit()
		replaced.Finish().Body(content[:large])
		evicted.Finish().Body(content[1:])
		nothingInFlight(s)
	})
}

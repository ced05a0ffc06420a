package proxy_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// warm returns a connection that has just had a miss and a hit for "/".
func warm(s *scenario.S, body string) *scenario.Conn {
	s.Helper()
	s.Origin.Send(200, body, fresh)
	client := s.Start("/")
	client.Response().Miss()
	client.Request("GET", "/").Response().Hit()
	return client
}

func TestURLSize(t *testing.T) {
	scenario.Each(t, map[string]int{"default": 0, "set": 100}, func(s *scenario.S, limit int) {
		s.Config.Limits.URLSize = int64(limit)
		if limit == 0 {
			limit = 16 * kib
		}
		longest := "/?" + strings.Repeat("a", limit-2)
		s.Origin.Reply(200, fresh)
		s.Get(longest).Miss()
		s.Get(longest).Hit()
		s.Get(longest + "a").Status(414).Calls(0)
		s.Config.Limits.URLSize = 99
		s.Reload()
		s.Get(longest).Status(414)
	})
}

func TestHeaderSize(t *testing.T) {
	scenario.Each(t, map[string]int{"default": 0, "small": kib}, func(s *scenario.S, limit int) {
		s.SkipBridged()
		s.Server.HeaderSize = int64(limit)
		if limit == 0 {
			limit = 64 * kib
		}
		client := warm(s, "x")
		client.Request("GET", "/", "Cookie: "+strings.Repeat("a", limit-100)).Response().Hit()
		client.Request("GET", "/", "Cookie: "+strings.Repeat("a", limit)).Response().Status(431)
		s.Start("/", strings.Repeat("A: b\r\n", limit)+"A: b").Response().Status(431)
	})
}

func TestHeaderTimeout(t *testing.T) {
	scenario.EachTimed(t, named("silent", "first request", "later request", "dripping"), func(s *scenario.S, when string) {
		s.Server.HeaderTimeout = steady
		var client *scenario.Conn
		if when == "later request" {
			client = warm(s, "x")
		} else {
			client = s.Dial()
		}
		if when != "silent" {
			client.Write("GET / HTTP/1.1\r\nHost: site.test\r\n")
		}
		if when == "dripping" {
			var dripping sync.WaitGroup
			s.Cleanup(dripping.Wait)
			dripping.Go(func() {
				for ; s.Context().Err() == nil; time.Sleep(trickleGap) {
					client.Write("A: b\r\n")
				}
			})
		}
		if got := client.Closed(); got != "" && !strings.HasPrefix(got, "HTTP/1.1 4") {
			s.Fatalf("got %q", got)
		}
	})
}

func TestIdleTimeout(t *testing.T) {
	scenario.EachTimed(t, map[string]string{"after a hit": "/", "after a miss": "/other"}, func(s *scenario.S, last string) {
		s.Server.IdleTimeout, s.Server.HeaderTimeout = steady, steady
		client := warm(s, "x")
		trickle(func() { client.Request("GET", "/").Response().Hit() })
		client.Request("GET", last).Response().Status(200)
		if got := client.Closed(); got != "" {
			s.Fatalf("got %q", got)
		}
	})
}

func TestWaitBetweenRequestsIsNotTimeToSendHeaders(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Server.HeaderTimeout, s.Server.StallTimeout = steady, steady
		client := warm(s, "x")
		trickle(func() {})
		client.Request("GET", "/").Response().Hit()
		client.Request("GET", "/other").Response().Miss()
	})
}

func TestStalledDownloadIsClosed(t *testing.T) {
	scenario.EachTimed(t, map[string]string{"stored": fresh, "passed": cc("no-store")}, func(s *scenario.S, field string) {
		s.SkipBridged()
		s.Server.StallTimeout = steady
		s.Origin.Send(200, noise(large), field)
		client := s.Start("/")
		client.Response().Miss()
		stalled := client.Request("GET", "/").Next()
		s.Eventually("the connection is closed", func() bool { return metric(s, "scion_connections") == 0 })
		stalled.Breaks()
		nothingInFlight(s)
	})
}

func TestStalledUploadIsClosed(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Server.StallTimeout = steady
		client := s.Dial().Request("POST", "/", length(10)).Write("01234")
		if s.Origin.Next().Ends() == nil {
			s.Fatal("the origin saw a clean end")
		}
		if got := client.Closed(); got != "" && !strings.HasPrefix(got, "HTTP/1.1 408") {
			s.Fatalf("got %q", got)
		}
	})
}

func TestNoTimeoutCutsOffProgress(t *testing.T) {
	scenario.EachTimed(t, map[string]func(*scenario.S){
		"slow fill":   func(s *scenario.S) { trickleDown(s, fresh) },
		"slow stream": func(s *scenario.S) { trickleDown(s, cc("no-store")) },
		"slow upload": func(s *scenario.S) {
			s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.Upload) })
			client := s.Dial().Request("POST", "/", length(trickleSteps))
			trickle(func() { client.Write("x") })
			client.Response().Body(strings.Repeat("x", trickleSteps))
		},
		"slow reader of a hit": func(s *scenario.S) {
			content := noise(large)
			readSlowly(warm(s, content).Request("GET", "/").Next().Hit(), content)
		},
		"slow reader of a pass": func(s *scenario.S) {
			content := noise(large)
			s.Origin.Send(200, content)
			readSlowly(s.Start("/").Next(), content)
		},
	}, func(s *scenario.S, transfer func(*scenario.S)) {
		s.Server.HeaderTimeout, s.Server.IdleTimeout, s.Server.StallTimeout = steady, steady, steady
		s.Config.Timeouts = proxy.Timeouts{Connect: steady, Response: steady, Stall: steady}
		transfer(s)
	})
}

func trickleDown(s *scenario.S, field string) {
	client, call := s.Start("/"), s.Origin.Next()
	call.Head(200, field, chunked)
	trickle(func() { call.Chunk("x") })
	call.Chunk("")
	client.Response().Body(strings.Repeat("x", trickleSteps))
}

// readSlowly takes less in each timeout than the kernel waits for before it
// wakes a blocked writer.
func readSlowly(r *scenario.Response, content string) {
	const step = 64 * kib
	trickle(func() { r.Reads(content[len(r.Text):][:step]) })
	r.Finish().Body(content)
}

func TestWaitingIsNotAStall(t *testing.T) {
	scenario.EachTimed(t, named("GET", "POST"), func(s *scenario.S, method string) {
		s.Server.HeaderTimeout, s.Server.IdleTimeout, s.Server.StallTimeout = steady, steady, steady
		s.Origin.Handle(func(c *scenario.Call) {
			trickle(func() {})
			c.Reply(200, fresh)
		})
		if method == "GET" {
			s.Get("/").From(1)
		} else {
			s.Upload(method, "/", "x").From(1)
		}
	})
}

func TestClientThatPausesIsNoStallOfTheOrigin(t *testing.T) {
	scenario.EachTimed(t, map[string]string{"too large": fresh, "passed": cc("no-store")}, func(s *scenario.S, field string) {
		s.Config.Timeouts.Stall, s.Config.Capacity = steady, mib
		content := noise(large)
		s.Origin.Send(200, content, field)
		paused := s.Start("/").Next()
		trickle(func() {})
		paused.Finish().Body(content)
	})
}

func TestOpenConnections(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.SkipBridged()
		s.Server.Connections = 2
		first := warm(s, "x")
		second := s.Start("/")
		second.Response().Hit()
		s.Start("/").Response().Status(503)
		first.Request("GET", "/").Response().Hit()
		second.Close()
		s.Eventually("a place is free again", func() bool { return s.Start("/").Response().Code == 200 })
	})
}

func TestConnectionsToTheOrigin(t *testing.T) {
	scenario.Timed(t, func(s *scenario.S) {
		s.Config.Limits.OriginConnections, s.Config.Timeouts.Connect = 2, steady
		warm(s, "x")
		s.Origin.Hold()
		first, call := s.Start("/1"), s.Origin.Next()
		s.Start("/2")
		s.Origin.Next()
		s.Get("/3").Status(503).Calls(0)
		s.Get("/").Hit()
		s.Origin.Reply(200)
		queued := s.Start("/4")
		call.Reply(200)
		first.Response().Status(200)
		queued.Response().Status(200)
	})
}

func TestTagsOfAResponse(t *testing.T) {
	scenario.Each(t, map[string]int{"default": 0, "set": 3}, func(s *scenario.S, limit int) {
		s.Config.Limits.Tags = limit
		if limit == 0 {
			limit = 16384
		}
		tags := "Surrogate-Key:"
		for i := range limit {
			tags += fmt.Sprint(" t", i)
		}
		s.Origin.Reply(200, fresh, tags)
		s.Get("/most").Miss()
		s.Purge(proxy.Purge{Tag: fmt.Sprint("t", limit-1)}, 1)
		s.Origin.Reply(200, fresh, tags, "Cache-Tag: more")
		s.Get("/more").Miss().Status(200)
		s.Get("/more").Miss()
	})
}

// sendSized makes the origin answer "/N" with N bytes of content, chunked or not.
func sendSized(s *scenario.S, content string, announced bool) {
	s.Origin.Handle(func(c *scenario.Call) {
		var size int
		_, _ = fmt.Sscanf(c.RequestURI, "/%d", &size)
		if announced {
			c.Send(200, content[:size], fresh)
			return
		}
		c.Head(200, fresh, chunked)
		c.Write(scenario.Chunk(content[:size]) + scenario.Chunk(""))
	})
}

var announcedOrNot = map[string]bool{"announced": true, "unannounced": false}

func TestLargestStoredObject(t *testing.T) {
	scenario.Each(t, announcedOrNot, func(s *scenario.S, announced bool) {
		const limit = 100_000
		s.Config.Limits.ObjectSize = limit
		content := noise(3 * limit)
		sendSized(s, content, announced)
		for _, size := range []int{limit, limit + 1, 3 * limit} {
			s.Get(fmt.Sprint("/", size)).Miss().Body(content[:size])
			s.Get(fmt.Sprint("/", size)).HitIf(size == limit).Body(content[:size])
		}
		nothingInFlight(s)
	})
}

func TestObjectLargerThanTheCacheEvictsNothing(t *testing.T) {
	scenario.Each(t, announcedOrNot, func(s *scenario.S, announced bool) {
		s.Config.Capacity = mib
		content := noise(2 * mib)
		sendSized(s, content, announced)
		s.Get("/1000").Miss()
		for _, size := range []int{mib, 2 * mib} {
			s.Get(fmt.Sprint("/", size)).Miss().Body(content[:size])
		}
		s.Get("/1000").Hit()
	})
}

func TestFillBeyondTheBytesInFlightStreamsThroughUnstored(t *testing.T) {
	scenario.Each(t, announcedOrNot, func(s *scenario.S, announced bool) {
		s.Config.Limits.BytesInFlight = 2 * mib
		content := noise(700 * kib)
		var finish []func()
		for _, holder := range []string{"/a", "/b"} {
			client, call := s.Start(holder), s.Origin.Next()
			go call.Send(200, content, fresh, length(len(content)+1))
			held := client.Next().Reads(content)
			finish = append(finish, func() {
				call.Write("!")
				held.Finish().Body(content + "!")
				s.Get(holder).Hit()
			})
		}
		sendSized(s, content, announced)
		target := fmt.Sprint("/", len(content))
		s.Get(target).Miss().Body(content)
		s.Get(target).Miss().Body(content)
		for _, finish := range finish {
			finish()
		}
		nothingInFlight(s)
		s.Get(target).Miss()
		s.Get(target).Hit().Body(content)
	})
}

func TestSlowReaderOfAnEvictedFileLeavesItsRoomToFills(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.Limits.ObjectSize, s.Config.Limits.BytesInFlight = large+mib, large, mib
		content := noise(large)
		slow := warm(s, content).Request("GET", "/").Next()
		s.Purge(proxy.Purge{All: true}, 1)
		s.Origin.Send(200, noise(100*kib), fresh)
		s.Get("/page").Miss()
		s.Get("/page").Hit()
		for i := range 30 {
			s.Get(fmt.Sprint("/", i)).Miss()
		}
		if status := s.Proxy().Status(); status.Bytes+status.BytesInFlight > large+2*mib {
			s.Fatalf("%d bytes are stored and %d in flight", status.Bytes, status.BytesInFlight)
		}
		slow.Finish().Body(content)
		nothingInFlight(s)
	})
}

func TestUnusableEntriesGoBeforeLiveOnes(t *testing.T) {
	scenario.Each(t, map[string]bool{"default": false, "keep_expired": true}, func(s *scenario.S, keep bool) {
		s.Config.Capacity, s.Config.Policy, s.Config.KeepExpired = mib, "lru", keep
		body := noise(100 * kib)
		s.Origin.Send(200, body, cc("max-age=86400"))
		s.Get("/live").Miss()
		s.Origin.Send(200, body, fresh)
		for i := range 8 {
			s.Get(fmt.Sprint("/old", i)).Miss()
		}
		s.Advance(2 * time.Hour)
		for i := range 8 {
			s.Get(fmt.Sprint("/new", i)).Miss()
		}
		s.Get("/live").HitIf(!keep)
	})
}

package proxy_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
)

func TestUncacheableRequestsRunInParallel(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"private":     {cc("private")},
		"no-store":    {cc("no-store")},
		"no lifetime": nil,
		"cookie":      {fresh, "Set-Cookie: a=1"},
		"Vary star":   {fresh, "Vary: *"},
		"no-cache":    {cc("no-cache"), etag},
		"max-age=0":   {cc("max-age=0"), etag},
	}, func(s *scenario.S, sent fields) {
		const n = 5
		answerTogether := func() {
			var calls []*scenario.Call
			for range n {
				calls = append(calls, s.Origin.Next())
			}
			for _, call := range calls {
				call.Reply(200, sent...)
			}
		}
		clients := []*scenario.Conn{s.Start("/")}
		first := s.Origin.Next()
		clients = append(clients, startMany(s, n, "/")...)
		s.Settle()
		first.Reply(200, sent...)
		answerTogether()
		seen := map[string]bool{}
		for _, client := range clients {
			seen[client.Response().Text] = true
		}
		// Now the URL is remembered, and not even the first request is waited for.
		clients = startMany(s, n, "/")
		answerTogether()
		for _, client := range clients {
			seen[client.Response().Text] = true
		}
		if len(seen) != 2*n+1 {
			s.Errorf("%d clients got %d different responses", 2*n+1, len(seen))
		}
	})
}

func TestURLThatTurnsCacheableCollapsesAgain(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, cc("no-store"))
		s.Get("/").Miss()
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Get("/").Hit()
		s.Advance(expiry)
		s.Origin.Hold()
		clients := startMany(s, 5, "/")
		s.Settle()
		s.Origin.Next().Reply(200, fresh)
		for _, client := range clients {
			client.Response().From(3)
		}
	})
}

func TestWaitersShareOnlyTheirOwnVariant(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		reply := func(c *scenario.Call) { c.Send(200, c.Header.Get("A"), fresh, "Vary: A") }
		values := strings.Split("1 2 1 3 2 3 2", " ")
		clients := []*scenario.Conn{s.Start("/", "A: "+values[0])}
		first := s.Origin.Next()
		for _, value := range values[1:] {
			clients = append(clients, s.Start("/", "A: "+value))
		}
		s.Settle()
		reply(first)
		// The other two variants are fetched side by side, once each.
		for _, call := range []*scenario.Call{s.Origin.Next(), s.Origin.Next()} {
			reply(call)
		}
		for i, client := range clients {
			client.Response().Body(values[i])
		}
		s.Origin.Called(3)
	})
}

func TestAuthorizedFillIsNotShared(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		reply := func(c *scenario.Call) { c.Send(200, "for "+c.Header.Get("Authorization"), fresh) }
		alice := s.Start("/", "Authorization: alice")
		call := s.Origin.Next()
		s.Origin.Handle(reply)
		bob, anonymous := s.Start("/", "Authorization: bob"), s.Start("/")
		s.Settle()
		reply(call)
		alice.Response().Body("for alice")
		anonymous.Response().Body("for ")
		if got := bob.Response().Text; got == "for alice" {
			s.Errorf("bob got %q", got)
		}
	})
}

func TestThousandClientsOnOneColdURL(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		// The origin is silent for as long as it takes to connect them all.
		s.Config.Timeouts.Response = time.Hour
		content := noise(8 * kib)
		clients := startMany(s, 1000, "/")
		s.Eventually("all are connected", func() bool { return metric(s, "scion_connections") == 1000 })
		s.Settle()
		s.Origin.Next().Send(200, content, fresh)
		collapsed := 0
		for _, client := range clients {
			if slices.Contains(client.Response().Status(200).Body(content).CacheStatus(), "collapsed") {
				collapsed++
			}
		}
		s.Origin.Called(1)
		if collapsed == 0 {
			s.Error("no response says that it was collapsed")
		}
	})
}

func TestAnonymousWaitersStillCollapseBehindASignedInUser(t *testing.T) {
	scenario.Each(t, map[string]fields{
		"not shareable": {fresh},
		"private":       {cc("private")},
	}, func(s *scenario.S, sent fields) {
		alice := s.Start("/", "Authorization: alice")
		call := s.Origin.Next()
		clients := startMany(s, 5, "/")
		s.Settle()
		call.Reply(200, sent...)
		alice.Response().From(1)
		call = s.Origin.Next()
		s.Settle()
		s.Origin.Called(2)
		call.Reply(200, fresh)
		for _, client := range clients {
			client.Response().From(2)
		}
	})
}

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
		s.Waiting(n + 1)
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
		s.Origin.Reply(200, cc("max-age=1"))
		s.Get("/").Miss()
		s.Get("/").Hit()
		// Far too soon for the first response to have been forgotten by age.
		s.Advance(time.Second)
		s.Origin.Hold()
		clients := startMany(s, 5, "/")
		s.Waiting(5)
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
		s.Waiting(len(values))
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
		s.Waiting(3)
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
		s.Server.WaitingStreams = 2000
		// The origin is silent for as long as it takes to connect them all.
		s.Config.Timeouts.Response = time.Hour
		content := noise(8 * kib)
		clients := startMany(s, 1000, "/")
		s.Waiting(1000)
		s.Origin.Next().Send(200, content, fresh)
		collapsed := 0
		for _, client := range clients {
			if slices.Contains(client.Response().Status(200).Body(content).CacheStatus(), "collapsed") {
				collapsed++
			}
		}
		s.Origin.Called(1)
		if collapsed != len(clients)-1 {
			s.Errorf("%d responses say that they were collapsed, want all but one", collapsed)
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
		s.Waiting(6)
		call.Reply(200, sent...)
		alice.Response().From(1)
		call = s.Origin.Next()
		s.Waiting(5)
		s.Origin.Called(2)
		call.Reply(200, fresh)
		for _, client := range clients {
			client.Response().From(2)
		}
	})
}

// wantOneFetch sends twenty requests at once, which must share one response.
func wantOneFetch(s *scenario.S, request fields, response ...string) {
	s.Helper()
	s.Origin.Hold()
	clients := startMany(s, 20, "/", request...)
	wantSharedFetch(s, clients, response...)
}

func wantSharedFetch(s *scenario.S, clients []*scenario.Conn, response ...string) {
	s.Helper()
	call := s.Origin.Next()
	s.Waiting(len(clients))
	s.Origin.Reply(500)
	call.Reply(200, append(fields{fresh}, response...)...)
	for _, client := range clients {
		client.Response().From(call.N)
	}
	s.Origin.Called(call.N)
}

// requestPair is a request that gets a private response, one that gets a public
// one, and the Vary of both.
type requestPair struct {
	private, public fields
	vary            string
}

var unlike = map[string]requestPair{
	"another variant":  {fields{"Accept: text/html"}, fields{"Accept: application/json"}, "Vary: Accept"},
	"an absent field":  {fields{"X-User: alice"}, nil, "Vary: Origin, x-user"},
	"no cookie":        {fields{"Cookie: id=alice"}, nil, "Vary: Origin"},
	"no Authorization": {fields{"Authorization: alice"}, nil, "Vary: Origin"},
}

func TestUnstorableResponseSaysNothingOfUnlikeRequests(t *testing.T) {
	scenario.Each(t, unlike, func(s *scenario.S, c requestPair) {
		s.Origin.Reply(200, cc("private"), c.vary)
		s.Get("/", c.private...).Miss()
		wantOneFetch(s, c.public, c.vary)
	})
}

func TestWaitersBehindAnUnlikeRequestShareASecondFetch(t *testing.T) {
	scenario.Each(t, unlike, func(s *scenario.S, c requestPair) {
		first, call := s.Start("/", c.private...), s.Origin.Next()
		clients := startMany(s, 20, "/", c.public...)
		s.Waiting(21)
		call.Reply(200, cc("private"), c.vary)
		first.Response().From(1)
		wantSharedFetch(s, clients, c.vary)
	})
}

func TestUnstorableVariantIsRememberedBesideAStoredOne(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, cc("private"), "Vary: Accept")
		s.Get("/", "Accept: text/html").Miss()
		s.Origin.Reply(200, fresh, "Vary: Accept")
		s.Get("/", "Accept: application/json").Miss()
		s.Origin.Hold()
		startMany(s, 3, "/", "Accept: text/html")
		s.Waiting(3)
		for range 3 {
			s.Origin.Next()
		}
	})
}

func TestErrorDoesNotMarkItsURLUnstorable(t *testing.T) {
	scenario.Each(t, map[string]int{"401": 401, "403": 403, "404": 404, "410": 410, "425": 425, "503": 503}, func(s *scenario.S, status int) {
		s.Origin.Reply(status)
		s.Get("/").Miss().Status(status)
		s.Origin.Reply(status, cc("no-store"))
		s.Get("/").Miss().Status(status)
		wantOneFetch(s, nil)
	})
}

package proxy_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// page is how a careless origin marks the responses for one URL.
type page struct {
	fields fields
	// personal names the request field that the body is made for, if any.
	personal string
}

// pages each keep a personal body from others in one way only.
var pages = []page{
	{fields{fresh}, ""},
	{fields{cc("s-maxage=30, stale-while-revalidate=60"), "Vary: Accept-Encoding"}, ""},
	{fields{fresh, "Vary: Origin, Cookie"}, "Cookie"},
	{fields{cc("no-cache"), "vary: cookie", "Vary: Accept-Encoding"}, "Cookie"},
	{fields{refreshing, "Vary: Origin, Cookie"}, "Cookie"},
	{fields{cc("public, max-age=60"), "Vary: Authorization, Origin"}, "Authorization"},
	{fields{fresh, "Vary: Origin; Cookie"}, "Cookie"},
	{fields{cc("private; max-age=0")}, "Cookie"},
	{fields{cc("max-age=60; Private")}, "Cookie"},
	{fields{cc("public no-store")}, "Authorization"},
	{fields{cc(`max-age=60, x="y, private`)}, "Cookie"},
	{fields{cc("max-age=60, private=1")}, "Cookie"},
	{fields{fresh, "CDN-Cache-Control: max-age=60;no-store"}, "Cookie"},
	{fields{cc("max-age=0")}, ""},
}

// carelessUpdates are what it may add to a 304 or a response to HEAD.
var carelessUpdates = []fields{
	nil, {fresh}, {"Vary: Origin"}, {"Vary: Accept-Encoding"}, {fresh, "Vary:"},
	{"Content-Encoding: gzip"}, {"Content-Encoding: br"}, {"Content-Encoding: identity"},
}

func pick[T any](random *rand.Rand, from ...T) T { return from[random.IntN(len(from))] }

// carelessOrigin serves "/PAGE/SITE". A body says what it was made for: the
// target, the personal field's value and the coding. Its validators are the same
// for every user, and an odd site compresses with what it is offered.
func carelessOrigin(seed uint64) func(*scenario.Call) {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(seed, 1))
	return func(c *scenario.Call) {
		mu.Lock()
		update := pick(random, carelessUpdates...)
		mu.Unlock()
		var number, site int
		_, _ = fmt.Sscanf(c.RequestURI, "/%d/%d", &number, &site)
		sent := fields{etag, "Last-Modified: " + date(-1_000_000)}
		coding := ""
		for _, offered := range []string{"gzip", "br"} {
			if site%2 == 1 && strings.Contains(c.Header.Get("Accept-Encoding"), offered) {
				coding = offered
			}
		}
		body := madeFor(c.RequestURI, c.Header.Get(pages[number].personal), coding)
		switch {
		case c.Header["If-None-Match"] != nil:
			c.Send(304, "", append(sent, update...)...)
		case c.Method == http.MethodHead:
			c.Send(200, body, append(sent, update...)...)
		case coding != "":
			c.Send(200, body, append(append(sent, "Content-Encoding: "+coding), pages[number].fields...)...)
		default:
			c.Send(200, body, append(sent, pages[number].fields...)...)
		}
	}
}

func madeFor(target, user, coding string) string {
	return fmt.Sprintf("%s for %q in %q", target, user, coding)
}

// visit is one random request, and the check of its response.
type visit struct {
	method, target, personal string
	header                   http.Header
}

func randomVisit(random *rand.Rand, number, site int) visit {
	v := visit{pick(random, "GET", "GET", "GET", "HEAD"), fmt.Sprintf("/%d/%d", number, site), pages[number].personal, http.Header{}}
	for _, choice := range []fields{
		{"Cookie", "", "id=alice", "id=bobby"},
		{"Authorization", "", "", "", "Bearer carol", "Bearer david"},
		{"Accept-Encoding", "", "gzip", "gzip, br", "br, gzip;q=0"},
		{"Origin", "", "", "", "https://a.test"},
	} {
		if value := pick(random, choice[1:]...); value != "" {
			v.header.Set(choice[0], value)
		}
	}
	return v
}

func (v visit) send(client *scenario.Conn) {
	var lines fields
	for name := range v.header {
		lines = append(lines, name+": "+v.header.Get(name))
	}
	client.Request(v.method, v.target, lines...)
}

func (v visit) check(s *scenario.S, r *scenario.Response) {
	s.Helper()
	r.Status(200)
	if v.method == http.MethodHead {
		return
	}
	coding := r.Header.Get("Content-Encoding")
	r.Body(madeFor(v.target, v.header.Get(v.personal), coding))
	if accepted := strings.TrimSuffix(v.header.Get("Accept-Encoding"), ", gzip;q=0"); !strings.Contains(accepted, coding) {
		s.Fatalf("%s came in %s, to a client that accepts %q", v.target, coding, accepted)
	}
}

func TestNoClientGetsABodyMadeForAnotherOrUnderAnotherCoding(t *testing.T) {
	scenario.Each(t, map[string]uint64{"seed 1": 1, "seed 2": 2, "seed 3": 3}, func(s *scenario.S, seed uint64) {
		s.Origin.Handle(carelessOrigin(seed))
		random := rand.New(rand.NewPCG(seed, 0))
		clients := []*scenario.Conn{s.Dial(), s.Dial(), s.Dial(), s.Dial()}
		for number := range pages {
			for range 40 {
				s.Advance(pick(random, 0, 0, time.Second, 35*time.Second, 70*time.Second))
				site := random.IntN(2)
				together := make([]visit, 1+random.IntN(len(clients)))
				for i := range together {
					together[i] = randomVisit(random, number, site)
					together[i].send(clients[i])
				}
				for i, v := range together {
					v.check(s, clients[i].Response())
				}
			}
		}
		if requests := s.Proxy().Status().Requests; requests["hit"] < 20 || requests["revalidated"] < 20 {
			s.Errorf("the cache was hardly used: %v", requests)
		}
	})
}

func TestConnectionTakesAwayNoFieldThatLimitsSharing(t *testing.T) {
	scenario.Each(t, map[string]string{"Cache-Control": "private", "CDN-Cache-Control": "no-store", "Vary": "Cookie", "Set-Cookie": "user=1"}, func(s *scenario.S, value string) {
		s.Origin.Reply(200, modified, s.Case+": "+value, "X-Hop: 1", "Connection: x-hop, "+s.Case)
		s.Get("/", "Cookie: user=1").From(1).Lacks("X-Hop")
		s.Get("/").From(2)
	})
}

func TestResponseToPostServesNoGetThatTheOriginWouldSeeDifferently(t *testing.T) {
	scenario.Each(t, map[string]proxy.Rule{
		"reads lose the cookie": {Match: proxy.Match{Methods: fields{"GET", "HEAD"}}, RequestHeaders: proxy.RequestHeaders{Remove: fields{"Cookie"}}},
		"writes gain a login":   {Match: proxy.Match{Methods: fields{"POST"}}, RequestHeaders: proxy.RequestHeaders{Set: values{"Cookie": "admin"}}},
	}, func(s *scenario.S, rule proxy.Rule) {
		s.Config.Rules = []proxy.Rule{rule}
		s.Origin.Handle(func(c *scenario.Call) {
			c.Send(200, "for "+c.Header.Get("Cookie"), fresh, "Vary: Cookie", "Content-Location: /")
		})
		s.Upload("POST", "/", "x", "Cookie: alice")
		s.Get("/").Body("for ")
		s.Upload("POST", "/", "x")
		s.Get("/").Body("for ")
	})
}

func TestHeadRenewsNothingThatItsGetWouldNotReach(t *testing.T) {
	signedIn := proxy.Match{Methods: fields{"GET"}, Cookies: fields{"user"}}
	scenario.Each(t, map[string]proxy.Rule{
		"bypass": {Match: signedIn, Bypass: true},
		"key":    {Match: signedIn, Key: proxy.Key{Cookies: fields{"user"}}},
	}, func(s *scenario.S, rule proxy.Rule) {
		s.Config.Rules = []proxy.Rule{rule}
		s.Origin.Handle(func(c *scenario.Call) {
			user := c.Header.Get("Cookie")
			c.Send(200, strings.ToUpper(user), cc("max-age=60, stale-while-revalidate=60"), etag, "X-User: "+user)
		})
		anonymous := func() *scenario.Response { return s.Get("/", "Cookie: lang=en-gb").Has("X-User: lang=en-gb") }
		anonymous().Miss()

		s.Advance(expiry)
		s.Do("HEAD", "/", "Cookie: user=alice")
		s.Eventually("the page is refreshed", func() bool { return anonymous().Header.Get("Age") == "0" })

		s.Advance(2 * expiry)
		s.Do("HEAD", "/", "Cookie: user=alice").Miss()
		anonymous()
	})
}

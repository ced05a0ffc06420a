package proxy_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func seconds(n int) *time.Duration { return new(time.Duration(n) * time.Second) }

func TestRuleMatching(t *testing.T) {
	// Each request is a target and then its fields.
	type requests struct {
		match         proxy.Match
		taken, passed []fields
	}
	scenario.Each(t, map[string]requests{
		"paths": {
			proxy.Match{Paths: []string{"/admin/*", "*.php"}},
			[]fields{{"/admin/"}, {"/admin/a/b"}, {"/a/b.php?x"}, {"/%61dmin/a"}, {"/x/../admin/a"}, {"//admin/a"}},
			[]fields{{"/admin"}, {"/a.phpx"}, {"/a?b.php"}},
		},
		"headers": {
			proxy.Match{Headers: []string{"x-preview", "Accept: *json*"}},
			[]fields{{"/", "X-Preview:"}, {"/", "accept: application/json"}, {"/", "Accept: a/b", "Accept: x/json"}},
			[]fields{{"/"}, {"/", "Accept: text/html"}},
		},
		"cookies": {
			proxy.Match{Cookies: []string{"logged_in_*", "mode=edit*"}},
			[]fields{{"/", "Cookie: a=1; logged_in_7=x"}, {"/", "Cookie: a=1", "Cookie: mode=editor"}, {"/", `Cookie: a={"b":"é"};logged_in_=\`}},
			[]fields{{"/"}, {"/", "Cookie: a=logged_in_7"}, {"/", "Cookie: mode=view"}},
		},
		"all lists together": {
			proxy.Match{Paths: []string{"/a"}, Methods: []string{"GET"}, Headers: []string{"A"}},
			[]fields{{"/a", "A: 1"}},
			[]fields{{"/a"}, {"/b", "A: 1"}},
		},
		"another method": {proxy.Match{Methods: []string{"POST"}}, nil, []fields{{"/"}}},
	}, func(s *scenario.S, c requests) {
		s.Config.Rules = []proxy.Rule{{Match: c.match, Bypass: true}}
		s.Origin.Reply(200, fresh)
		for _, request := range c.passed {
			s.Get(request[0], request[1:]...)
			s.Get(request[0], request[1:]...).Hit()
		}
		stored := s.Proxy().Status().Objects
		for _, request := range c.taken {
			s.Log(request)
			s.Get(request[0], request[1:]...).Miss().Says("fwd=bypass")
		}
		if s.Proxy().Status().Objects != stored {
			s.Error("a bypass changed the cache")
		}
	})
}

func TestFirstRuleWinsAndTheRoutesComeFirst(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Origins = map[string]proxy.Origin{"app": {URL: s.Origin.URL}}
		s.Config.Routes = []proxy.Route{{PathPrefix: "/app", Origin: "app", Rules: []proxy.Rule{
			{Match: proxy.Match{Paths: []string{"*.css"}}, ForceTTL: seconds(10)},
		}}}
		s.Config.Rules = []proxy.Rule{{Match: proxy.Match{Paths: []string{"*.css", "*.js"}}, ForceTTL: seconds(20)}, {ForceTTL: seconds(30)}}
		s.Origin.Reply(200)
		for target, want := range map[string]int{"/app/a.css": 10, "/app/a.js": 20, "/a.css": 20, "/app/a": 30} {
			s.Get(target).Miss()
			lastsExactly(s, target, want)
		}
	})
}

func TestRuleLifetimes(t *testing.T) {
	type response struct {
		rule    proxy.Rule
		status  int
		fields  fields
		seconds int
	}
	force, raise := proxy.Rule{ForceTTL: seconds(30)}, proxy.Rule{MinTTL: 90 * time.Second}
	byStatus := proxy.Rule{ForceTTL: seconds(30), StatusTTL: map[int]time.Duration{404: 5 * time.Second, 302: 7 * time.Second, 410: 0}}
	scenario.Each(t, map[string]response{
		"default":                 {proxy.Rule{DefaultTTL: seconds(30)}, 200, nil, 30},
		"default yields":          {proxy.Rule{DefaultTTL: seconds(30)}, 200, fields{fresh}, 60},
		"forced down":             {force, 200, fields{fresh}, 30},
		"forced up":               {force, 200, fields{cc("max-age=0"), "Expires: 0"}, 30},
		"forced over CDN field":   {force, 200, fields{"CDN-Cache-Control: max-age=600"}, 30},
		"forced over no-cache":    {force, 200, fields{cc("no-cache")}, 30},
		"forced, but an error":    {force, 500, nil, 0},
		"forced to nothing":       {proxy.Rule{ForceTTL: seconds(0)}, 200, fields{fresh}, 0},
		"raised":                  {raise, 200, fields{fresh}, 90},
		"already longer":          {raise, 200, fields{cc("max-age=100")}, 100},
		"raised, but an error":    {raise, 503, fields{fresh}, 60},
		"capped":                  {proxy.Rule{MaxTTL: seconds(10)}, 200, fields{fresh}, 10},
		"capped heuristic":        {proxy.Rule{MaxTTL: seconds(10)}, 200, fields{longAgo}, 10},
		"cap adds nothing":        {proxy.Rule{MaxTTL: seconds(10)}, 200, nil, 0},
		"by status":               {byStatus, 404, fields{fresh}, 5},
		"by an uncommon status":   {byStatus, 302, nil, 7},
		"by status, zero":         {byStatus, 410, fields{fresh}, 0},
		"status not in the table": {byStatus, 200, nil, 30},
	}, func(s *scenario.S, c response) {
		s.Config.Rules = []proxy.Rule{c.rule}
		s.Origin.Reply(c.status, c.fields...)
		s.Get("/").Miss().Has(c.fields...)
		lastsExactly(s, "/", c.seconds)
	})
}

func TestForcedLifetimeSharesNothingPrivateUnlessToldTo(t *testing.T) {
	byStatus := map[int]time.Duration{200: time.Minute}
	scenario.Each(t, map[string]proxy.Rule{
		"force":            {ForceTTL: seconds(60)},
		"minimum":          {MinTTL: time.Minute},
		"default":          {DefaultTTL: seconds(60)},
		"status":           {StatusTTL: byStatus},
		"force and share":  {ForceTTL: seconds(60), SharePrivate: true},
		"status and share": {StatusTTL: byStatus, SharePrivate: true},
	}, func(s *scenario.S, rule proxy.Rule) {
		s.Config.Rules = []proxy.Rule{rule}
		for i, field := range []string{cc("private"), cc("no-store"), "CDN-Cache-Control: private"} {
			s.Origin.Reply(200, field)
			s.Get(fmt.Sprint("/", i)).Miss()
			s.Get(fmt.Sprint("/", i)).HitIf(rule.SharePrivate)
		}
		s.Origin.Reply(200)
		s.Get("/account", "Authorization: alice").Miss()
		s.Get("/account").HitIf(rule.SharePrivate)
		s.Origin.Reply(200, "Set-Cookie: id=alice")
		s.Get("/login").Miss()
		s.Get("/login").Miss()
	})
}

func TestRuleForSomeRequestsForcesNothingOnOthers(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{Match: proxy.Match{Headers: []string{"X-Bot"}}, ForceTTL: seconds(600), SharePrivate: true}}
		s.Origin.Reply(200, cc("private"))
		s.Get("/", "X-Bot: 1").Miss()
		s.Get("/", "X-Bot: 1").Hit()
		s.Get("/").Miss()
	})
}

func TestRuleStaleWindows(t *testing.T) {
	scenario.Each(t, map[string]proxy.Rule{
		"while revalidating": {StaleWhileRevalidate: seconds(10)},
		"if error":           {StaleIfError: seconds(10)},
		"if down":            {StaleIfDown: seconds(10)},
	}, func(s *scenario.S, rule proxy.Rule) {
		s.Config.Rules = []proxy.Rule{rule}
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		if s.Origin.Reply(503); s.Case == "if down" {
			s.Origin.Down()
		}
		s.Advance(expiry + 9*time.Second)
		s.Get("/").Status(200).From(1)
		s.Advance(2 * time.Second)
		if r := s.Get("/"); r.Code < 500 {
			s.Errorf("got %d after the window", r.Code)
		}
	})
}

func TestRulesErrorWindowDoesNotShortenTheOneForAnOutage(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{StaleIfError: seconds(10), StaleIfDown: seconds(100)}}
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Advance(expiry + 99*time.Second)
		s.Origin.Down()
		s.Get("/").Status(200).From(1)
	})
}

func TestRuleSetCookie(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{Match: proxy.Match{Paths: []string{"*.css"}}, SetCookie: "strip"}}
		s.Origin.Reply(200, fresh, "Set-Cookie: a=1")
		s.Get("/a.css").Miss().Has("Set-Cookie: a=1")
		s.Get("/a.css").Hit().Lacks("Set-Cookie")
		s.Get("/a").Miss()
		s.Get("/a").Miss()
	})
}

func TestQueryLeftOutOfTheKeyIsNotSent(t *testing.T) {
	type rewriting struct {
		key proxy.Key
		// sent maps each target to the one that the origin must get.
		sent map[string]string
	}
	scenario.Each(t, map[string]rewriting{
		"drop": {proxy.Key{DropQuery: []string{"utm_*", "fbclid"}}, map[string]string{
			"/": "/", "/?utm_source=a": "/", "/?fbclid": "/", "/?b=1&utm_x=2&a=%2F+": "/?b=1&a=%2F+", "/?b=1&a=%2F+": "/?b=1&a=%2F+",
			"/?utm%5Fx=1": "/", "/?xutm_a=1": "/?xutm_a=1", "/?a=utm_b": "/?a=utm_b", "/?utm_x=1;a=2": "/",
		}},
		"keep": {proxy.Key{KeepQuery: []string{"id"}}, map[string]string{
			"/?id=1": "/?id=1", "/?x=1&id=1&%zz": "/?id=1", "/?id=1&id=2": "/?id=1&id=2", "/?x": "/", "/?ID=1": "/",
		}},
		"sort": {proxy.Key{SortQuery: true}, map[string]string{
			"/?b=1&a=2": "/?a=2&b=1", "/?a=2&b=1": "/?a=2&b=1", "/?b=2&a&b=1": "/?a&b=2&b=1", "/?b=1&a&b=2": "/?a&b=1&b=2",
		}},
	}, func(s *scenario.S, c rewriting) {
		s.Config.Rules = []proxy.Rule{{Key: c.key}}
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, c.RequestURI, fresh) })
		seen := map[string]bool{}
		for target, sent := range c.sent {
			s.Log(target)
			s.Get(target).Body(sent).HitIf(seen[sent])
			s.Get(target).Body(sent).Hit()
			seen[sent] = true
		}
	})
}

func TestHeadersAndCookiesJoinTheKey(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Rules = []proxy.Rule{{Key: proxy.Key{Headers: []string{"a", "B"}, Cookies: []string{"c", "d"}}}}
		s.Origin.Reply(200, fresh)
		distinct := []fields{
			nil, {"A:"}, {"A: 1"}, {"B: 1"}, {"A: 1", "A: 2"}, {"A: 1", "B: 2"}, {"A: 12"},
			{"Cookie: c=1"}, {"Cookie: d=1"}, {"Cookie: c="}, {"Cookie: c=1; c=2"}, {"Cookie: c=1; d=2"}, {`Cookie: c={"é"}`}, {`Cookie: c={"è"}`},
		}
		for _, hit := range []bool{false, true} {
			for i, request := range distinct {
				s.Log(request)
				s.Get("/", request...).HitIf(hit).From(i + 1)
			}
		}
		s.Get("/", "Other: 1", "Cookie: x=1", "Cookie: y=2;c=1").Hit().From(8)
		// A keyed field that Connection withholds from the origin must not claim its entry.
		s.Origin.Handle(func(c *scenario.Call) { c.Send(200, "for "+c.Header.Get("A"), fresh) })
		s.Get("/hop", "A: 1", "Connection: A")
		s.Get("/hop", "A: 1").Body("for 1")
	})
}

package proxy_test

import (
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

// guardAccounts gives everything a lifetime, except the pages of users.
func guardAccounts(s *scenario.S) {
	s.Config.Rules = []proxy.Rule{
		{Match: proxy.Match{Paths: []string{"/account/*", "/me", "*.php", "/über/*"}}, Bypass: true},
		{Match: proxy.Match{Headers: []string{"X-Preview: on"}}, Bypass: true},
		{Match: proxy.Match{Cookies: []string{"logged_in", "mode=edit"}}, Bypass: true},
		{Match: proxy.Match{Paths: []string{"/blog/*"}}, ForceTTL: seconds(60)},
		{ForceTTL: seconds(30), Key: proxy.Key{Cookies: []string{"lang"}}},
	}
	s.Origin.Reply(200)
}

func TestRequestThatAnOriginReadsAsGuardedIsNotStored(t *testing.T) {
	// Each request is a target and then its fields.
	scenario.Each(t, map[string][]fields{
		"nginx": {{"/x%5cy%2f..%2faccount/me"}, {`/x\y/../account/me`}, {"/me#.css"}, {`/account/a\..\..\b`}, {"//./account/me"}},
		"servlet containers": {
			{"/account;x/me"}, {"/me;a.css"}, {"/blog/..;/account/me"}, {"/;/account/me"}, {"/a;%2f..%2fb/../account/me"},
		},
		"IIS": {
			{"/ACCOUNT/me"}, {"/%C3%9Cber/me"}, {"/account./me"}, {"/me%20"}, {"/a.php::$DATA"}, {"/%2561ccount/me"},
			{"/account%5cme"}, {"/account::$INDEX_ALLOCATION/me"},
		},
		"Node and Rails":   {{"/me/"}, {"/Me/"}, {"//host/account/me"}, {"/a%2fb/%2e%2e/account/me"}, {"/blog%2fme"}, {"/x//../../account//../me"}},
		"CGI and PHP":      {{"/a.php/b.css"}, {"/blog/../a.PHP/b"}, {"/me%00.css"}, {"/me%3f.css"}, {"/me%23.css"}},
		"too many to tell": {{"/%" + strings.Repeat("25", 100) + "61"}},
		"headers":          {{"/", "X_Preview: on"}, {"/", "X-Preview: off", "x.preview: on"}},
		"cookies": {
			{"/", "Cookie: logged.in=1"}, {"/", "Cookie: LOGGED_IN=1"}, {"/", "Cookie: %6cogged_in=1"}, {"/", "Cookie: a=1, logged_in=1"},
			{"/", "Cookie: a=1 logged_in=1"}, {"/", `Cookie: mode="edit"`}, {"/", "Cookie: mode=%65dit"},
		},
		"cookies in the key": {{"/", "Cookie: LANG=de"}, {"/", "Cookie: a=1,lang=de"}, {"/", "Cookie: lang =de"}, {"/", `Cookie: a="1; lang=de; b="`}},
	}, func(s *scenario.S, requests []fields) {
		guardAccounts(s)
		for _, request := range requests {
			s.Log(request)
			s.Get(request[0], request[1:]...).Miss().Says("fwd=bypass")
			s.Origin.Last().Target(request[0])
		}
		if stored := s.Proxy().Status().Objects; stored != 0 {
			s.Errorf("%d responses were stored", stored)
		}
	})
}

func TestOddRequestWithOneRuleIsStillCached(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		guardAccounts(s)
		for _, request := range []fields{
			{"/blog/"}, {"/blog/A%20b;v=1"}, {"/blog/@a%2Fb"}, {"/blog/100%25"}, {"/blog/Inc."}, {"/.well-known/a"}, {"/accounts/Me"},
			{"/fetch/https%3A%2F%2Fa.test%2Fb%2520c%3Fd%3D1"}, {"/a?/account/;%2f.."}, {"/", "X_Preview: off"},
			{"/", `Cookie: a={"b": "c", "d": 1}; note=not logged_in; lang=de, en`},
		} {
			s.Log(request)
			s.Get(request[0], request[1:]...).Miss()
			s.Get(request[0], request[1:]...).Hit()
		}
	})
}

func TestPathThatAnOriginReadsUnderAnotherRouteIsNotStored(t *testing.T) {
	scenario.Each(t, named("/API/me", "/api;x/me", "/api%2fme"), func(s *scenario.S, target string) {
		s.Config.Origins = map[string]proxy.Origin{"app": {URL: s.Origin.URL}}
		s.Config.Routes = []proxy.Route{{PathPrefix: "/api", Origin: "app", Rules: []proxy.Rule{{MaxTTL: seconds(1)}}}}
		s.Origin.Reply(200, fresh)
		s.Get(target).Miss().Says("fwd=bypass")
	})
}

func TestNoReadingLeavesTheOriginsPathPrefix(t *testing.T) {
	scenario.Each(t, named("/%252e%252e/secret", "/..%20/secret", "/..#", "/..%00/secret"), func(s *scenario.S, target string) {
		s.Config.Origin += "/public"
		s.Origin.Reply(200)
		s.Get(target).Status(400).Calls(0)
	})
}

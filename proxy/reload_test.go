package proxy_test

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestReloadKeepsEntriesAndConnections(t *testing.T) {
	scenario.Each(t, map[string]func(*scenario.S){
		"nothing":  func(*scenario.S) {},
		"capacity": func(s *scenario.S) { s.Config.Capacity = mib },
		"policy":   func(s *scenario.S) { s.Config.Policy = "gdsf" },
		"selector": func(s *scenario.S) { s.Config.Selector = "adaptive" },
		"timeouts": func(s *scenario.S) { s.Config.Timeouts.Response = time.Minute },
		"another route": func(s *scenario.S) {
			addOrigin(s, "api")
			s.Config.Routes = []proxy.Route{{PathPrefix: "/api", Origin: "api"}}
		},
		"another rule": func(s *scenario.S) {
			s.Config.Rules = []proxy.Rule{{Match: proxy.Match{Paths: []string{"/api/*"}}, Key: proxy.Key{Headers: []string{"A"}}}}
		},
	}, func(s *scenario.S, change func(*scenario.S)) {
		client := warm(s, "kept")
		s.Origin.Hold()
		filling, call := s.Start("/filling"), s.Origin.Next()
		change(s)
		s.Reload()
		client.Request("GET", "/").Response().Hit().Body("kept")
		call.Send(200, "whole", fresh)
		filling.Response().Body("whole")
		s.Get("/filling").Hit()
	})
}

func TestReloadServesNoEntryWhoseRequestNowMeansSomethingElse(t *testing.T) {
	keyed := func(key proxy.Key) func(*scenario.S) {
		return func(s *scenario.S) { s.Config.Rules = []proxy.Rule{{Key: key}} }
	}
	type change struct{ before, after func(*scenario.S) }
	nothing := func(*scenario.S) {}
	routed := func(s *scenario.S) {
		addOrigin(s, "app").Reply(200, fresh)
		s.Config.Routes = []proxy.Route{{Origin: "app"}}
	}
	changes := map[string]change{
		"another origin":      {nothing, func(s *scenario.S) { s.Config.Origin = s.NewOrigin().URL }},
		"a path prefix":       {nothing, func(s *scenario.S) { s.Config.Origin += "/v2" }},
		"the host sent":       {nothing, func(s *scenario.S) { s.Config.PreserveHost = true }},
		"a new route":         {nothing, routed},
		"a name reused":       {routed, routed},
		"a bypass":            {nothing, func(s *scenario.S) { s.Config.Rules = []proxy.Rule{{Bypass: true}} }},
		"a header joins":      {nothing, keyed(proxy.Key{Headers: []string{"A"}})},
		"a header leaves":     {keyed(proxy.Key{Headers: []string{"A"}}), keyed(proxy.Key{})},
		"another header":      {keyed(proxy.Key{Headers: []string{"A"}}), keyed(proxy.Key{Headers: []string{"B"}})},
		"header to cookie":    {keyed(proxy.Key{Headers: []string{"A"}}), keyed(proxy.Key{Cookies: []string{"A"}})},
		"a parameter counts":  {keyed(proxy.Key{DropQuery: []string{"q"}}), keyed(proxy.Key{})},
		"a parameter is gone": {nothing, keyed(proxy.Key{DropQuery: []string{"q"}})},
		"a peer is trusted":   {nothing, func(s *scenario.S) { s.Config.TrustedProxies = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")} }},
	}
	request := fields{"A: 1", "B: 1", "Cookie: A=1", "X-Forwarded-Host: other.test"}
	scenario.Each(t, changes, func(s *scenario.S, c change) {
		c.before(s)
		s.AllOrigins(func(o *scenario.Origin) { o.Send(200, "old", fresh, etag) })
		s.Get("/?q=1", request...).Miss()
		s.Get("/?q=1", request...).Hit()
		c.after(s)
		s.Reload()
		// This origin would confirm the old entry if it were asked to.
		s.AllOrigins(func(o *scenario.Origin) { o.Handle(validating(fresh, etag)) })
		if r := s.Get("/?q=1", request...).Miss(); r.Text == "old" {
			s.Error("the old entry was served")
		}
	})
}

func TestFillFromBeforeAReloadServesNoRequestAfterIt(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		before, call := s.Start("/"), s.Origin.Next()
		s.Config.Origin = addOrigin(s, "new").URL
		s.Reload()
		s.Get("/").Miss().Body("new")
		call.Send(200, "old", fresh)
		before.Response().Body("old")
		s.Get("/").Hit().Body("new")
	})
}

func TestReloadThatStopsSharingTakesEffectAtOnce(t *testing.T) {
	type sharing struct {
		rule  proxy.Rule
		field string
	}
	scenario.Each(t, map[string]sharing{
		"share_private": {proxy.Rule{ForceTTL: seconds(600), SharePrivate: true}, cc("private")},
		"set_cookie":    {proxy.Rule{SetCookie: "store"}, fresh + "\r\nSet-Cookie: id=alice"},
		"force_ttl":     {proxy.Rule{ForceTTL: seconds(600)}, cc("max-age=0")},
	}, func(s *scenario.S, c sharing) {
		s.Config.Rules = []proxy.Rule{c.rule}
		s.Origin.Reply(200, c.field)
		s.Get("/").Miss()
		s.Get("/").Hit()
		s.Config.Rules = nil
		s.Reload()
		s.Get("/").Miss().From(2)
	})
}

func TestPurgeReachesEntriesOfEarlierSettings(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh)
		s.Get("/").Miss()
		s.Config.Origin = addOrigin(s, "new").URL
		s.Reload()
		_, err := s.Proxy().Purge(proxy.Purge{URL: "http://site.test/"})
		s.Must(err)
		s.Config.Origin = s.Origin.URL
		s.Reload()
		s.Get("/").Miss()
	})
}

func TestReloadChangesTheCapacity(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Capacity, s.Config.Policy = mib, "lru"
		sendSized(s, noise(2*mib), true)
		for i := range 8 {
			s.Get(fmt.Sprint("/100000?", i)).Miss()
		}
		s.Config.Capacity = mib / 4
		s.Reload()
		if status := s.Proxy().Status(); status.Bytes > mib/4 || status.Objects != 2 {
			s.Errorf("%d objects of %d bytes are left, want 2", status.Objects, status.Bytes)
		}
		s.Get("/100000?7").Hit()
		s.Config.Capacity = 4 * mib
		s.Reload()
		s.Get("/2000000").Miss()
		s.Get("/2000000").Hit()
	})
}

func TestBadSettingsAreRefusedWhole(t *testing.T) {
	scenario.Each(t, map[string]func(*proxy.Config){
		"policy":           func(c *proxy.Config) { c.Policy = "lur" },
		"model":            func(c *proxy.Config) { c.Model = "absent.json" },
		"set_cookie":       func(c *proxy.Config) { c.SetCookie = "keep" },
		"routes[0].origin": func(c *proxy.Config) { c.Routes = []proxy.Route{{Origin: "absent"}} },
		"origins.a.ca": func(c *proxy.Config) {
			c.Origins = map[string]proxy.Origin{"a": {URL: "https://a.test", CA: "absent.pem"}}
		},
	}, func(s *scenario.S, spoil func(*proxy.Config)) {
		warm(s, "kept")
		bad := s.Config
		bad.Capacity, bad.Rules = 64*kib, []proxy.Rule{{Bypass: true}}
		spoil(&bad)
		err := s.Proxy().Reload(bad)
		if setting, ok := errors.AsType[*proxy.SettingError](err); !ok || setting.Path != s.Case {
			s.Errorf("got %v, want an error for %s", err, s.Case)
		}
		s.Get("/").Hit()
		if got := s.Proxy().Status().CapacityBytes; got != 256*mib {
			s.Errorf("the capacity became %d", got)
		}
	})
}

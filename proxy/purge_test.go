package proxy_test

import (
	"slices"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestPurgeSelects(t *testing.T) {
	entries := []struct{ name, host, target, tags string }{
		{"a", "site.test", "/a", "Surrogate-Key: red  blue"},
		{"a?", "site.test", "/a?x=1", "Cache-Tag: red,green"},
		{"ab", "site.test", "/ab", "Cache-Tag: x\r\nCache-Tag: y, blue"},
		{"a/b", "site.test", "/a/b", `Cache-Groups: "red", "two words"`},
		{"other", "other.test", "/a", "Surrogate-Key: Red\r\nCache-Tag: Red"},
		{"port", "site.test:81", "/a", "X-Untagged: red"},
		{"longer", "site.test.example", "/", "X-Untagged: 1"},
	}
	type selection struct {
		purge proxy.Purge
		gone  []string
	}
	scenario.Each(t, map[string]selection{
		"URL":               {proxy.Purge{URL: "http://site.test/a"}, []string{"a"}},
		"either scheme":     {proxy.Purge{URL: "https://site.test/a"}, []string{"a"}},
		"host in any case":  {proxy.Purge{URL: "http://SITE.test:80/a"}, []string{"a"}},
		"URL with a query":  {proxy.Purge{URL: "http://site.test/a?x=1"}, []string{"a?"}},
		"URL with a port":   {proxy.Purge{URL: "http://site.test:81/a"}, []string{"port"}},
		"URL without path":  {proxy.Purge{URL: "http://site.test.example"}, []string{"longer"}},
		"bare path":         {proxy.Purge{URL: "/a"}, []string{"a", "other", "port"}},
		"absent URL":        {proxy.Purge{URL: "/nothing"}, nil},
		"prefix":            {proxy.Purge{Prefix: "http://site.test/a"}, []string{"a", "a?", "ab", "a/b"}},
		"folder":            {proxy.Purge{Prefix: "/a/"}, []string{"a/b"}},
		"prefix of a query": {proxy.Purge{Prefix: "/a?"}, []string{"a?"}},
		"whole host":        {proxy.Purge{Prefix: "https://other.test"}, []string{"other"}},
		"tag of each kind":  {proxy.Purge{Tag: "red"}, []string{"a", "a?", "a/b"}},
		"later tag":         {proxy.Purge{Tag: "blue"}, []string{"a", "ab"}},
		"tag given twice":   {proxy.Purge{Tag: "Red"}, []string{"other"}},
		"group":             {proxy.Purge{Tag: "two words"}, []string{"a/b"}},
		"everything":        {proxy.Purge{All: true}, []string{"a", "a?", "ab", "a/b", "other", "port", "longer"}},
	}, func(s *scenario.S, c selection) {
		for _, soft := range []bool{true, false} {
			for _, entry := range entries {
				s.Origin.Reply(200, fresh, entry.tags)
				s.Get(entry.target, "Host: "+entry.host)
			}
			c.purge.Soft = soft
			s.Purge(c.purge, len(c.gone))
			for _, entry := range entries {
				s.Origin.Reply(200, fresh, entry.tags)
				s.Get(entry.target, "Host: "+entry.host).HitIf(!slices.Contains(c.gone, entry.name))
			}
		}
	})
}

func TestPurgeNeedsExactlyOneSelector(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh)
		s.Get("/a").Miss()
		for _, purge := range []proxy.Purge{{}, {Soft: true}, {URL: "/a", Tag: "x"}, {All: true, Prefix: "/b"}, {URL: "ftp://site.test/a"}, {URL: "http://"}} {
			if _, err := s.Proxy().Purge(purge); err == nil {
				s.Errorf("%+v was accepted", purge)
			}
		}
		s.Get("/a").Hit()
	})
}

// purges all select "/a" with the tag "t".
var purges = map[string]proxy.Purge{
	"URL": {URL: "http://site.test/a"}, "path": {URL: "/a"}, "prefix": {Prefix: "/"}, "tag": {Tag: "t"}, "all": {All: true},
}

const tagged = "Surrogate-Key: t"

func TestPurgeRemovesEveryVariantAndStaleCopy(t *testing.T) {
	scenario.Each(t, purges, func(s *scenario.S, purge proxy.Purge) {
		s.Origin.Reply(200, fresh, etag, tagged, "Vary: A")
		s.Get("/a", "A: 1").Miss()
		s.Advance(expiry)
		s.Get("/a", "A: 2").Miss()
		s.Get("/a").Miss()
		s.Purge(purge, 3)
		s.Purge(purge, 0)
		if status := s.Proxy().Status(); status.Objects != 0 || status.Bytes != 0 {
			s.Errorf("%d objects and %d bytes are left", status.Objects, status.Bytes)
		}
		s.Origin.Down()
		s.Get("/a", "A: 1").Status(502)
		s.Get("/a", "A: 2").Status(502)
	})
}

func TestSoftPurgeMarksStale(t *testing.T) {
	scenario.Each(t, purges, func(s *scenario.S, purge proxy.Purge) {
		purge.Soft = true
		s.Origin.Reply(200, cc("max-age=86400"), etag, tagged)
		s.Get("/a").Miss()
		s.Purge(purge, 1)
		s.Origin.Down()
		s.Get("/a").Status(200).From(1).Says("fwd=stale")
		s.Origin.Reply(304)
		s.Get("/a").Miss().From(1)
		s.Origin.Last().Has(`If-None-Match: "v1"`)
		s.Get("/a").Hit()
	})
}

func TestPurgeVoidsWhatBeganBeforeIt(t *testing.T) {
	for _, stage := range []string{"awaiting the head", "within the body", "revalidating", "refreshing"} {
		for kind, soft := range map[string]bool{"hard": false, "soft": true} {
			t.Run(stage+" "+kind, func(t *testing.T) {
				scenario.Each(t, purges, func(s *scenario.S, purge proxy.Purge) {
					purge.Soft = soft
					finish := beginOldFetch(s, stage)
					_, err := s.Proxy().Purge(purge)
					s.Must(err)
					finish()
					s.Origin.Send(200, "new", fresh)
					s.Get("/a").Body("new")
				})
			})
		}
	}
}

// beginOldFetch brings a fetch of "/a" to a stage, and returns what completes it.
func beginOldFetch(s *scenario.S, stage string) (finish func()) {
	stored := fields{fresh, etag, tagged}
	switch stage {
	case "awaiting the head":
		client, call := s.Start("/a"), s.Origin.Next()
		return func() {
			call.Send(200, "old", stored...)
			client.Response().Status(200)
		}
	case "within the body":
		client, call := s.Start("/a"), s.Origin.Next()
		call.Send(200, "ol", append(stored, length(3))...)
		reader := client.Next().Reads("ol")
		return func() {
			call.Write("d")
			reader.Finish().Body("old")
		}
	case "refreshing":
		stored[0] = refreshing
	}
	s.Origin.Send(200, "old", stored...)
	s.Get("/a").Miss()
	s.Advance(expiry)
	s.Origin.Hold()
	client, call := s.Start("/a"), s.Origin.Next()
	return func() {
		s.Origin.Send(200, "new", fresh)
		call.Reply(304, cc("max-age=600"), "Connection: close")
		call.Abandoned()
		client.Response().Status(200)
		// Past the window in which a softly purged copy may be served.
		s.Advance(expiry / 2)
	}
}

func TestRequestAfterAPurgeJoinsNoOlderFill(t *testing.T) {
	for _, stage := range []string{"awaiting the head", "within the body", "revalidating"} {
		t.Run(stage, func(t *testing.T) {
			scenario.Each(t, purges, func(s *scenario.S, purge proxy.Purge) {
				finish := beginOldFetch(s, stage)
				_, err := s.Proxy().Purge(purge)
				s.Must(err)
				s.Origin.Send(200, "new", fresh)
				s.Start("/a").Response().Body("new")
				finish()
				s.Get("/a").Hit().Body("new")
			})
		})
	}
}

func TestPurgeLeavesUnrelatedFills(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		finish := beginOldFetch(s, "awaiting the head")
		for _, purge := range []proxy.Purge{{URL: "/b"}, {URL: "http://other.test/a"}, {Prefix: "/b"}, {Tag: "other"}} {
			s.Purge(purge, 0)
		}
		finish()
		s.Get("/a").Hit()
	})
}

func TestTagsFollowRevalidationAndReplacement(t *testing.T) {
	scenario.Each(t, map[string]int{"304": 304, "200": 200}, func(s *scenario.S, status int) {
		s.Origin.Reply(200, fresh, etag, "Surrogate-Key: old")
		s.Get("/").Miss()
		s.Advance(expiry)
		s.Origin.Reply(status, fresh, etag, "Surrogate-Key: new")
		s.Get("/").Miss()
		s.Purge(proxy.Purge{Tag: "old"}, 0)
		s.Purge(proxy.Purge{Tag: "new"}, 1)
	})
}

func TestPurgeAndInvalidationFollowKeyRules(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Config.Origin += "/base"
		s.Config.Rules = []proxy.Rule{{
			Match: proxy.Match{Methods: []string{"GET"}},
			Key:   proxy.Key{DropQuery: []string{"utm_*"}, SortQuery: true, Headers: []string{"A"}, Cookies: []string{"c"}},
		}}
		s.Origin.Reply(200, fresh)
		const target = "/a?y=2&utm_source=x&x=1"
		fill := func() {
			s.Helper()
			s.Get(target, "A: 1").Miss()
			s.Get(target, "Cookie: c=1").Miss()
		}
		fill()
		s.Purge(proxy.Purge{URL: "http://site.test" + target}, 2)
		fill()
		s.Purge(proxy.Purge{URL: target}, 2)
		fill()
		s.Purge(proxy.Purge{Prefix: "/a"}, 2)
		fill()
		s.Do("DELETE", target).Miss()
		fill()
	})
}

func TestPrefixPurgeFollowsTheKeyRules(t *testing.T) {
	type purge struct {
		key                  proxy.Key
		prefix, gone, spared string
	}
	tracking := proxy.Key{DropQuery: []string{"utm_*"}}
	scenario.Each(t, map[string]purge{
		"sorted":           {proxy.Key{SortQuery: true}, "/q?b=1", "/q?b=1&a=2", "/q"},
		"dropped":          {tracking, "/q?utm_a=1&b=1", "/q?utm_a=1&b=12", "/q?b=2"},
		"half a name":      {tracking, "/q?b=1&ut", "/q?b=1&utm_a=1", "/q?b=2"},
		"all dropped":      {proxy.Key{DropQuery: []string{"*"}}, "/q?v=1", "/q?v=1", "/query"},
		"nothing to alter": {tracking, "/q?b=1", "/q?b=1&a=2", "/q?b=2"},
	}, func(s *scenario.S, c purge) {
		s.Config.Rules = []proxy.Rule{{Key: c.key}}
		s.Origin.Reply(200, fresh)
		s.Get(c.gone).Miss()
		s.Get(c.spared).Miss()
		s.Purge(proxy.Purge{Prefix: c.prefix}, 1)
		s.Get(c.gone).Miss()
		s.Get(c.spared).Hit()
	})
}

func TestCommasAndSpacesBothSeparateTags(t *testing.T) {
	scenario.Each(t, named(
		"Surrogate-Key: shop, product-1", "surrogate-key: shop,product-1", "Surrogate-Key: ,product-1 ,\tshop,", "Cache-Tag: shop product-1",
	), func(s *scenario.S, field string) {
		s.Origin.Reply(200, fresh, field)
		for _, tag := range []string{"shop", "product-1"} {
			s.Get("/").Miss()
			s.Purge(proxy.Purge{Tag: tag}, 1)
		}
	})
}

func TestTagThatHoldsASeparatorIsStillPurgedWhole(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		s.Origin.Reply(200, fresh, "Surrogate-Key: a,b", "Cache-Tag: c d")
		for _, tag := range []string{"a,b", "c d"} {
			s.Get("/").Miss()
			s.Purge(proxy.Purge{Tag: tag}, 1)
		}
	})
}

package route

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	_ "github.com/scion-cache/scion-proxy/internal/testkit/testenv/seeded"
)

func TestGlobAgreesWithRegexp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pattern, text := rapid.StringMatching(`[ab*]{0,6}`).Draw(t, "pattern"), rapid.StringMatching(`[ab]{0,8}`).Draw(t, "text")
		want := regexp.MustCompile("^" + strings.ReplaceAll(pattern, "*", ".*") + "$").MatchString(text)
		if glob(pattern, text) != want {
			t.Fatalf("glob(%q, %q) = %t", pattern, text, !want)
		}
		if globFolded(pattern, strings.ToUpper(text), lower) != want {
			t.Fatalf("globFolded(%q, %q) = %t", pattern, text, !want)
		}
	})
}

var staticKey = Key{DropQuery: []string{"utm_*"}, SortQuery: true, Cookies: []string{"lang"}}

func tableOf(rules ...*Rule) *Table {
	return NewTable(Config{Origins: []string{"origin"}, Routes: []*Route{{}}, Rules: append(rules, &Rule{Name: "rest"})})
}

func testTable() *Table {
	return tableOf(&Rule{Name: "static", Match: Match{Paths: []string{"/static/*"}}, Key: staticKey})
}

func TestPathsThatOriginsReadDifferentlyBypass(t *testing.T) {
	for target, bypass := range map[string]bool{
		"/static/a.css": false, "/static//a.css": false, "/a/./b": false, "/st%61tic/a": false,
		"/static/../account": true, "/account/..%2Fstatic/a.css": true, "/static/%2e%2e/account": true, `/static/..\account`: true, "//static/a": true,
	} {
		if d := testTable().Decide(&Request{Target: target, Header: http.Header{}}); d.Bypass != bypass {
			t.Errorf("%s: bypass is %t", target, d.Bypass)
		}
	}
}

func TestCatchAllBypassLeavesAFolderItsRule(t *testing.T) {
	table := tableOf(&Rule{Match: Match{Paths: []string{"/blog/*"}}}, &Rule{Match: Match{Paths: []string{"/*"}}, Bypass: true})
	for _, target := range []string{"/blog/", "/blog/index.php/a"} {
		if table.Decide(&Request{Target: target, Header: http.Header{}}).Bypass {
			t.Errorf("%s bypasses", target)
		}
	}
}

func TestPathSaidToHaveOneReadingHasNoOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		path := rapid.StringMatching(`/[ab/.:$;# ]{0,6}`).Draw(t, "path")
		if all, _ := readings(path); hasOneReading(path) && len(all) != 1 {
			t.Fatalf("%q is read as %q", path, all)
		}
	})
}

func TestDigestNeverChanges(t *testing.T) {
	// Snapshots hold digests: a new one would make every restart cold.
	if got := Digest("http://origin false", staticKey); got != "twQDFe31" {
		t.Errorf("got %q", got)
	}
}

func TestKeysHoldTheDigestHoweverManyThereAre(t *testing.T) {
	for _, n := range []int{3, 400} {
		var c Config
		for i := range n {
			name := strconv.Itoa(i)
			own := &Rule{Match: Match{Paths: []string{"/own"}}, Key: Key{Headers: []string{name}}}
			c.Origins = append(c.Origins, name)
			c.Routes = append(c.Routes, &Route{Host: name, Origin: i, Rules: []*Rule{own}})
			c.Rules = append(c.Rules, &Rule{Match: Match{Paths: []string{"/" + name}}, Key: Key{DropQuery: []string{name}}})
		}
		c.Rules = append(c.Rules, &Rule{})
		table := NewTable(c)
		if listed := table.Meanings() != nil; listed != (n == 3) || listed && table.Meanings().Has("other") {
			t.Errorf("%d origins and keys: the meanings are %v", n, table.Meanings())
		}
		for _, target := range []string{"/own", "/1", "/2", "/rest"} {
			r := &Request{Host: "2", Target: target, Header: http.Header{}}
			d := table.Decide(r)
			if got := SplitKey(string(d.AppendKey(nil, r))).Meaning; got != Digest("2", d.Rule.Key) || !table.Meanings().Has(got) {
				t.Errorf("%d origins and keys: %s has the digest %q", n, target, got)
			}
		}
	}
}

func FuzzNormalTarget(f *testing.F) {
	f.Add("/caf%c3%a9/./%7e%2f?a=%20+%26%zz")
	f.Fuzz(func(t *testing.T, target string) {
		if _, err := url.PathUnescape(target); err != nil {
			NormalTarget(target) // a broken escape has no other spelling, but must do no harm
			return
		}
		normal := NormalTarget(target)
		if again := NormalTarget(normal); again != normal {
			t.Fatalf("%q becomes %q and then %q", target, normal, again)
		}
		path, _, _ := strings.Cut(target, "?")
		if unescape(NormalEscapes(path)) != unescape(path) {
			t.Fatalf("%q means something else as %q", path, NormalEscapes(path))
		}
	})
}

func FuzzReference(f *testing.F) {
	f.Add("HTTP://site.test:80/a/../b?c#d")
	f.Add("../a:b")
	f.Fuzz(func(t *testing.T, text string) {
		r, ok := ParseReference(text)
		if !ok {
			return
		}
		if r.String() != r.Scheme+text[len(r.Scheme):] || !strings.HasPrefix(r.Target("/a/b?c"), "/") {
			t.Fatalf("%q is read as %+v", text, r)
		}
		if u, err := url.Parse(text); err == nil && u.Host != unescape(r.Host) {
			t.Fatalf("%q has the host %q, not %q", text, u.Host, r.Host)
		}
	})
}

func FuzzKey(f *testing.F) {
	f.Add("/static/a?b=1&utm_x=2&a=%zz&&", "lang=en; x; lang = de")
	f.Add("/%2e%2e/a?", "")
	f.Fuzz(func(t *testing.T, target, cookie string) {
		if !strings.HasPrefix(target, "/") || strings.ContainsAny(target, " \n") || strings.Contains(cookie, "\n") {
			return
		}
		table, r := testTable(), &Request{Target: target, Host: "h", Header: http.Header{"Cookie": {cookie}}}
		d := table.Decide(r)
		if key := SplitKey(string(d.AppendKey(nil, r))); key.Target != d.Target || key.Host != "h" || key.Scheme != "http" {
			t.Fatalf("the key of %q splits into %+v", d.Target, key)
		}
		if !slices.Contains(table.Spellings(target), d.Target) {
			t.Fatalf("a purge of %q would miss %q", target, d.Target)
		}
		if r.Target = d.Target; table.Decide(r).Target != d.Target {
			t.Fatalf("%q is rewritten twice", target)
		}
	})
}

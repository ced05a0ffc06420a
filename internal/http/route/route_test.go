package route

import (
	"net/http"
	"regexp"
	"slices"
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
	})
}

func testTable() Table {
	return Table{{Meanings: []string{""}, Rules: []*Rule{
		{Name: "static", Match: Match{Paths: []string{"/static/*"}}, Key: Key{DropQuery: []string{"utm_*"}, SortQuery: true, Cookies: []string{"lang"}}},
		{Name: "rest"},
	}}}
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

func TestDigestNeverChanges(t *testing.T) {
	// Snapshots hold digests: a new one would make every restart cold.
	if got := Digest("http://origin false", testTable()[0].Rules[0].Key); got != "twQDFe31" {
		t.Errorf("got %q", got)
	}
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

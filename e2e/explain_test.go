package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// explainWant checks that the command's output matches each pattern, and returns it.
func explainWant(t *testing.T, p *testbin.Proxy, args []string, patterns ...string) string {
	t.Helper()
	got := testbin.Run(t, "scion-proxy", append([]string{"explain", "--admin", p.AdminAddr}, args...)...)
	for _, pattern := range patterns {
		if got.Code != 0 || !regexp.MustCompile(pattern).MatchString(got.Stdout) {
			t.Errorf("explain %q: exit %d, want %s in\n%s%s", args, got.Code, pattern, got.Stdout, got.Stderr)
		}
	}
	return got.Stdout
}

func TestExplainSaysWhatIsStored(t *testing.T) {
	s := siteStart(t, "a")
	file := writeConfig(t, "origin: %s\ndisk: {path: %s, capacity: 16MiB}\nrules: [{name: capped, match: {paths: [/capped]}, max_ttl: 10m, key: {drop_query: [utm]}}]\n", s.URL, t.TempDir())
	p := testbin.StartProxy(t, "--config", file)
	for _, language := range []string{"de", "fr"} {
		fetch(t, p.URL+"/page", "Accept-Language: "+language, "Cookie: id=secret", "X-Answer: Vary: Accept-Language, Cookie",
			"X-Answer: Cache-Control: max-age=60, s-maxage=7200", "X-Answer: Age: 3600", "X-Answer: xkey: news home")
	}
	fetch(t, p.URL+"/capped?utm=1")
	fetch(t, p.URL+"/old", "X-Answer: Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT")
	german := []string{"http://localhost/page", "-H", "Accept-Language: de", "-H", "Cookie: id=secret"}
	text := explainWant(t, p, german, `next GET: +a hit`, `stored: +http://localhost/page, status 200, 10 B, in memory and on disk`,
		`(?s)Accept-Language: de; Cookie: \(hidden\).*Accept-Language: fr`, `age: +1h`, `lifetime: +2h0m0s, from s-maxage in Cache-Control`, `tags: +home, news`)
	if strings.Contains(text, "secret") {
		t.Errorf("a visitor's cookie is shown:\n%s", text)
	}
	explainWant(t, p, []string{"/page"}, `a miss: .* other values of the fields in Vary`)
	explainWant(t, p, []string{"https://localhost/old"}, `a miss: .* another scheme`, `24h0m0s, from Last-Modified, cut to max_heuristic_ttl`)
	explainWant(t, p, []string{"/capped?utm=2"}, `a hit`, `rule: +capped`, `10m0s, from the rule's max_ttl`)

	fetchAdmin(t, p, "POST /v1/purge", `{"url": "/old", "soft": true}`, 200, `"purged":1`)
	p.Stop()
	p = testbin.StartProxy(t, "--config", file)
	explainWant(t, p, german, `a hit`, `10 B, on disk`, `tags: +home, news`)
	explainWant(t, p, []string{"/old"}, `asks the origin whether`, `stale since a soft purge`)
	if s.fetches.Load() != 4 || p.Metric("scion_cache_objects") != 0 {
		t.Error("explain asked the origin, or filled the memory")
	}
}

func TestExplainSaysThatSlicesAreMissing(t *testing.T) {
	p := testbin.StartProxy(t, "--origin", testbin.StartOrigin(t).URL)
	const film = "/obj/1?size=4000000"
	fetch(t, p.URL+film, "Range: bytes=3500000-")
	explainWant(t, p, []string{film}, `next GET: +a hit; but only for ranges`, `slices: +of 4, `)
	fetch(t, p.URL+film)
	explainWant(t, p, []string{film}, `next GET: +a hit\n`, `of 4, 4 are in memory`)
}

func TestExplainSaysWhyThereIsNoHit(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\nlimits: {object_size: 1KiB}\nrules: [{name: members, match: {cookies: [id]}, bypass: true}]\n", s.URL))
	for path, c := range map[string][2]string{
		"/silent":  {siteSilent, `(?s)not stored: no-lifetime.*change: .*default_ttl`},
		"/cookie":  {"X-Answer: Set-Cookie: a=1", `(?s)not stored: set-cookie.*change: .*set_cookie: strip`},
		"/private": {"X-Answer: Cache-Control: private", `(?s)says private.*share_private`},
		"/member":  {"Cookie: id=1", `not stored: bypass, under the rule members`},
		"/purged":  {"Accept: */*", `was being stored\nwhy: .*purged or evicted`},
	} {
		fetch(t, p.URL+path, c[0])
		fetchAdmin(t, p, "POST /v1/purge", `{"url": "/purged"}`, 200, "purged")
		explainWant(t, p, []string{"http://localhost" + path}, `a miss: nothing is stored`, c[1])
	}
	fetch(t, "HEAD "+p.URL+"/head")
	fetch(t, "HEAD "+p.URL+"/silent")
	explainWant(t, p, []string{"/head"}, `curl -i rather than curl -I`)
	explainWant(t, p, []string{"/silent"}, `no-lifetime`)
	explainWant(t, p, []string{"/new", "-H", "Cookie: id=1"}, `passes by the cache`, `rule: +members`)
	explainWant(t, p, []string{s.URL + "/silent"}, `none is remembered`, `hint: .* is an origin's host`)
	for _, args := range [][]string{{}, {"example.com/page"}, {"/a", "/b"}, {"/a", "-H", "Cookie"}} {
		if got := testbin.Run(t, "scion-proxy", append([]string{"explain", "--admin", p.AdminAddr}, args...)...); got.Code != 2 {
			t.Errorf("%q: %+v", args, got)
		}
	}
}

func TestExplainNeedsTheToken(t *testing.T) {
	token := deployTemp(t, "token", deployToken)
	p := testbin.StartProxy(t, "--origin", siteStart(t, "a").URL, "--admin-token-file", token)
	fetchAdmin(t, p, "POST /v1/explain", `{"url": "/"}`, 401, "")
	explainWant(t, p, []string{"/", "--token-file", token}, `nothing is stored`)
}

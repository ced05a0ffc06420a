package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

// manualBlock returns the first fenced block of a language below a heading.
func manualBlock(t *testing.T, page, heading, language string) string {
	t.Helper()
	_, section, _ := strings.Cut(writtenText(filepath.Join(testenv.Root(t), "docs", page)), "\n## "+heading+"\n")
	_, block, _ := strings.Cut(section, "```"+language+"\n")
	block, _, found := strings.Cut(block, "```")
	if !found {
		t.Fatalf("%s has no %s block under %q", page, language, heading)
	}
	return block
}

// startRecipe runs a recipe with s as its first origin address, and a second one down.
func startRecipe(t *testing.T, heading string, s *site) *testbin.Proxy {
	addrs := []string{s.addr(), testbin.DeadAddr(t)}
	text := regexp.MustCompile(`127\.0\.0\.1:\d+`).ReplaceAllStringFunc(manualBlock(t, "recipes.md", heading, "yaml"), func(string) string {
		addr := addrs[0]
		addrs = addrs[1:]
		return addr
	})
	// Seconds become minutes, so that nothing expires or times out on a busy machine.
	text = regexp.MustCompile(`(: \d+)s\b`).ReplaceAllString(text, "${1}m")
	text = regexp.MustCompile(`(?m)^disk: .*`).ReplaceAllLiteralString(text, "disk: {path: "+t.TempDir()+", capacity: 64MiB}")
	file := writeConfig(t, "%s", text)
	if got := testbin.Run(t, "scion-proxy", "check", file); got.Code != 0 || got.Stderr != "" {
		t.Errorf("check: %+v", got)
	}
	return testbin.StartProxy(t, "--config", file)
}

// siteSilent makes a site state no lifetime, as the recipes' origins do.
const siteSilent = "X-Answer: X-Powered-By: test"

func TestRecipeStaticSite(t *testing.T) {
	s := siteStart(t, "a")
	p := startRecipe(t, "Static site", s)
	const expired = "X-Answer: Cache-Control: max-age=0"
	for _, query := range []string{"?v=1", "?v=2", ""} {
		fetchWant(t, p.URL+"/"+query, "a / #1", siteSilent)
		fetchWant(t, p.URL+"/assets/app.3f9a.js"+query, "a /assets/app.3f9a.js #2", expired)
		fetchWant(t, p.URL+"/missing"+query, "a /missing #3", siteSilent)
	}
	fetch(t, p.URL+"/page", `X-Answer: ETag: "1"`)
	fetchAdmin(t, p, "POST /v1/purge", `{"all": true, "soft": true}`, 200, `{"purged":4}`)
	fetch(t, p.URL+"/page")
	testbin.Eventually(t, "the origin is asked again", func() bool { return s.last.Load().Header.Get("If-None-Match") == `"1"` })
}

func TestRecipeWordPress(t *testing.T) {
	s := siteStart(t, "a")
	p := startRecipe(t, "WordPress", s)
	const editor = "Cookie: _ga=1; wordpress_logged_in_0a1b=editor"
	fetchWant(t, p.URL+"/hello/?utm_source=mail", "a /hello/ #1", siteSilent)
	fetchWant(t, p.URL+"/hello/?fbclid=1", "a /hello/ #1", siteSilent, "Cookie: _ga=2")
	fetchWant(t, p.URL+"/hello/", "a /hello/ #2", siteSilent, editor)
	fetchWant(t, p.URL+"/hello/", "a /hello/ #3", siteSilent, "Cookie: comment_author_0a1b=Ann")
	fetchWant(t, p.URL+"/hello/", "a /hello/ #1", siteSilent)
	fetchWant(t, p.URL+"/wp-content/style.css?ver=6", "a /wp-content/style.css?ver=6 #4", "X-Answer: Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT")
	fetchWant(t, p.URL+"/wp-content/style.css?ver=6", "a /wp-content/style.css?ver=6 #4", siteSilent, editor)
	if host := s.last.Load().Host; host != "localhost" {
		t.Errorf("WordPress got Host %s", host)
	}
	for path, header := range map[string]string{
		"/wp-admin/": siteSilent, "/wp-login.php": siteSilent, "/wp-json/wp/v2/posts": siteSilent, "/cart/": siteSilent,
		"/sets-a-cookie/":                      "X-Answer: Set-Cookie: id=1",
		"/wp-content/plugins/shop/invoice.php": "X-Answer: Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT",
		// WordPress would answer these with the editor's own page.
		"/wp-admin/profile.php/x.css": editor, "/my-account/x.css": editor, "/wp-content/missing.css": editor,
	} {
		if fetch(t, p.URL+path, siteSilent, header); fetch(t, p.URL+path, siteSilent).hit() {
			t.Errorf("%s was cached", path)
		}
	}
}

func TestRecipeWordPressTellsSimilarRequestsApart(t *testing.T) {
	s := siteStart(t, "a")
	p := startRecipe(t, "WordPress", s)
	for path, cached := range map[string]bool{
		"/cartoons/": true, "/checkout-our-news/": true, "/my-accountant/": true, "/wp-administration-tips/": true, "/wp-jsonp-howto/": true,
		"/cart": false, "/checkout/pay/": false, "/my-account": false, "/wp-admin": false, "/wp-json": false,
	} {
		fetch(t, p.URL+path, siteSilent)
		if hit := fetch(t, p.URL+path, siteSilent).hit(); hit != cached {
			t.Errorf("%s: a hit is %v", path, hit)
		}
	}
	for i, accept := range []string{"application/activity+json", "text/html, application/LD+JSON"} {
		post := fmt.Sprint(p.URL, "/post/", i)
		json := fetch(t, post, siteSilent, "Accept: "+accept)
		if page := fetch(t, post, siteSilent, "Accept: text/html"); page.text == json.text {
			t.Errorf("a browser got the answer for %s", accept)
		}
	}
}

func TestRecipeWordPressOutlastsItsDatabase(t *testing.T) {
	s := siteStart(t, "a")
	p := startRecipe(t, "WordPress", s)
	// Past its lifetime and the window for refreshing in the background.
	fetchWant(t, p.URL+"/", "a / #1", "X-Answer: Age: 3600")
	s.failing.Store(true)
	if f := fetch(t, p.URL+"/"); f.text != "a / #1" || s.fetches.Load() != 2 {
		t.Errorf("got %d %q after %d fetches", f.StatusCode, f.text, s.fetches.Load())
	}
}

func TestManualsAdviceCapsAGuessedLifetime(t *testing.T) {
	s := siteStart(t, "a")
	guessing := testbin.StartProxy(t, "--origin", s.URL, "--default-ttl", "1m")
	capped := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\ndefault_ttl: 1m\nmax_heuristic_ttl: 1m\n", s.URL))
	oldFile := []string{"X-Answer: Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT", "X-Answer: Age: 120"}
	for p, want := range map[*testbin.Proxy]bool{guessing: true, capped: false} {
		fetch(t, p.URL, oldFile...)
		if hit := fetch(t, p.URL, oldFile...).hit(); hit != want {
			t.Errorf("after two minutes a hit is %v, want %v", hit, want)
		}
	}
	if help := testbin.Run(t, "scion-proxy", "--help").Stdout; !regexp.MustCompile(`--default-ttl.*Last-Modified.*max_heuristic_ttl`).MatchString(help) {
		t.Errorf("the help does not say when a lifetime is guessed:\n%s", help)
	}
}

func TestReadmeSimulatesEverySelector(t *testing.T) {
	command := regexp.MustCompile(`(?m)^replayer (sim access\.log[^#\n]*)`).FindStringSubmatch(deployRead(t, "README.md"))[1]
	var log strings.Builder
	for i := range 500 {
		fmt.Fprintf(&log, "192.0.2.1 - - [01/Jan/2024:00:00:00 +0000] \"GET /%d HTTP/1.1\" 200 1000\n", i*i%211)
	}
	cmd := testbin.Command(t, "replayer", strings.Fields(command)...)
	cmd.Dir = filepath.Dir(deployTemp(t, "access.log", log.String()))
	got := testbin.RunCommand(t, cmd)
	for _, selector := range []string{"p90", "linear", "adaptive"} {
		if !regexp.MustCompile(`(?m)^[* ] ` + selector + ` +0\.`).MatchString(got.Stdout) {
			t.Errorf("%s shows no %s: %+v", command, selector, got)
		}
	}
}

func TestRecipeJSONAPI(t *testing.T) {
	p := startRecipe(t, "JSON API", siteStart(t, "a"))
	tagged := []string{"X-Answer: Cache-Control: max-age=3600", "X-Answer: Cache-Tag: product-42"}
	fetchWant(t, p.URL+"/products?page=2&by=name", "a /products?by=name&page=2 #1", tagged...)
	fetchWant(t, p.URL+"/products?by=name&page=2", "a /products?by=name&page=2 #1")
	fetchAdmin(t, p, "POST /v1/purge", `{"tag": "product-42"}`, 200, `{"purged":1}`)

	fetchWant(t, p.URL+"/products/42", "a /products/42 #2")
	fetchWant(t, p.URL+"/products/42", "a /products/42 #3", "Accept: text/csv")
	for i, credential := range []string{"Authorization: Bearer x", "X-Api-Key: x", "Cookie: id=x"} {
		fetchWant(t, p.URL+"/products/42", fmt.Sprint("a /products/42 #", 4+i), credential)
	}
	fetchWant(t, p.URL+"/products/42", "a /products/42 #2")
	fetchWant(t, "PUT "+p.URL+"/products/42", "a /products/42 #7", "Authorization: Bearer x")
	fetchWant(t, p.URL+"/products/42", "a /products/42 #8")
	if f := fetch(t, p.URL+"/silent", siteSilent); !strings.Contains(f.Header.Get("Cache-Status"), "stored") {
		t.Errorf("an answer without a lifetime: %s", f.Header.Get("Cache-Status"))
	}
}

func TestCheckPrintsWhatTheManualShows(t *testing.T) {
	file := writeConfig(t, "%s", manualBlock(t, "configuration.md", "Origins and routes", "yaml"))
	examples := strings.Split(manualBlock(t, "configuration.md", "Checking", "console"), "$ scion-proxy ")[1:]
	if len(examples) == 0 {
		t.Fatal("the manual shows no command")
	}
	for _, example := range examples {
		command, want, _ := strings.Cut(example, "\n")
		var args []string
		for _, arg := range regexp.MustCompile(`'[^']*'|\S+`).FindAllString(command, -1) {
			args = append(args, strings.Trim(arg, "'"))
		}
		cmd := testbin.Command(t, "scion-proxy", args...)
		cmd.Dir = filepath.Dir(file)
		if got := testbin.RunCommand(t, cmd); got.Code != 0 || strings.TrimSpace(got.Stdout) != strings.TrimSpace(want) {
			t.Errorf("%s: exit %d\n%s%s\nwant\n%s", command, got.Code, got.Stdout, got.Stderr, want)
		}
	}
}

func TestListenersOfTheManualPassTheCheck(t *testing.T) {
	file := writeConfig(t, "%s", manualBlock(t, "listeners.md", "Several listeners", "yaml"))
	for _, name := range []string{"example.com", "example.org"} {
		pair, base := pkiIssue(t, name), filepath.Join(filepath.Dir(file), name)
		writeText(t, base+".pem", pair.cert)
		writeText(t, base+".key", pair.key)
	}
	if got := testbin.Run(t, "scion-proxy", "check", file); got.Code != 0 || got.Stderr != "" {
		t.Errorf("check: %+v", got)
	}
}

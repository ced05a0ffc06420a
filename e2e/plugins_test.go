package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// pluginPages are stored before each purge: a host, a target, and a field of the response.
var pluginPages = map[string][3]string{
	"home":    {"a.test", "/", "X-Cache-Tags: home,p-12"},
	"post":    {"a.test", "/blog/post?p=1", "X-Cache-Tags: p-1,blog"},
	"french":  {"a.test", "/fr/blog/post", "Content-Type: application/json"},
	"node":    {"b.test", "/blog/post?p=1", "Cache-Tags: node:1 config:system.site"},
	"product": {"b.test", "/product", "X-Magento-Tags: cat_p_1,store"},
	"article": {"b.test", "/article.html", "xkey: a1 list"},
}

// pluginForms says which pages each purge takes. Its Host is a.test unless it names another.
var pluginForms = map[string]string{
	"PURGE /blog/post?p=1":                   "post",
	"PURGE /nothing":                         "",
	"PURGE /blog/.*\nX-Purge-Method: regex":  "post",
	"PURGE /.*/post$\nX-Purge-Method: regex": "french",
	"PURGE /.*\nX-Purge-Method: regex":       "home post french",
	"PURGE /.*\nHost: B.test:80":             "node product article",
	"PURGE /\nX-Purge-Method: tags\nX-Cache-Tags-Pattern: p-1|" + strings.Repeat("other|", 1278) + "last": "post",
	"BAN /tags\nHost: 127.0.0.1\nCache-Tags: node:2 node:1":                                               "node",
	"BAN /\nHost: 127.0.0.1\nPurge-Cache-Tags: user:1|config:system.site":                                 "node",
	"BAN /.*\nHost: 127.0.0.1": "home post french node product article",
	"PURGE /\nX-Magento-Tags-Pattern: ((^|,)cat_p_2(,|$))|((^|,)cat_p_1(,|$))":            "product",
	"PURGE /\nX-Magento-Tags-Pattern: .*":                                                 "product",
	"BAN /\nX-Host: .*\nX-Url: .*\nX-Content-Type: .*\nX-Cache-Tags: (^|,)(p\\-1|x)(,|$)": "post",
	"BAN /\nX-Host: ^(b\\.test)$\nX-Url: post|html\nX-Content-Type: text":                 "node article",
	"BAN /\nX-Host: .*\nX-Url: .*\nX-Content-Type: json":                                  "french",
	"PURGEKEYS /\nxkey-purge: a0 a1":                                                      "article",
	"PURGEKEYS /\nxkey-softpurge: list":                                                   "article",
}

func pluginHits(t *testing.T, url string) (hits []string) {
	for name, page := range pluginPages {
		if fetch(t, url+page[1], "Host: "+page[0], "X-Answer: Cache-Control: max-age=3600", "X-Answer: "+page[2]).hit() {
			hits = append(hits, name)
		}
	}
	return hits
}

func pluginSend(t *testing.T, url, form string) fetched {
	t.Helper()
	lines := strings.Split(form, "\n")
	return fetch(t, strings.Replace(lines[0], " ", " "+url, 1), append([]string{"Host: a.test"}, lines[1:]...)...)
}

func pluginCheck(t *testing.T, url, form string) {
	t.Helper()
	hits := pluginHits(t, url)
	for name := range pluginPages {
		if want := !slices.Contains(strings.Fields(pluginForms[form]), name); slices.Contains(hits, name) != want {
			t.Errorf("after %.100q, a hit for %s is %v", form, name, !want)
		}
	}
}

// pluginSettings has no route for the proxy's own address.
func pluginSettings(s *site) string {
	return "origins: {o: {url: " + s.URL + "}}\nroutes: [{host: a.test, origin: o}, {host: b.test, origin: o}]\npurge_from: [127.0.0.1]\n"
}

func TestPluginsPurgeMemory(t *testing.T) {
	p := testbin.StartProxy(t, "--config", writeConfig(t, "%s", pluginSettings(siteStart(t, "a"))))
	pluginHits(t, p.URL)
	for form := range pluginForms {
		if f := pluginSend(t, p.URL, form); f.StatusCode != http.StatusOK || f.text != fmt.Sprint("purged ", len(strings.Fields(pluginForms[form]))) {
			t.Errorf("%.100q: %d %s", form, f.StatusCode, f.text)
		}
		pluginCheck(t, p.URL, form)
	}
}

func TestPluginsPurgeTheDiskForGood(t *testing.T) {
	file := writeConfig(t, "%sdisk: {path: %s, capacity: 16MiB}\n", pluginSettings(siteStart(t, "a")), t.TempDir())
	p := testbin.StartProxy(t, "--config", file)
	pluginHits(t, p.URL)
	for form := range pluginForms {
		// After a restart only the disk has the pages.
		p.Stop()
		p = testbin.StartProxy(t, "--config", file)
		if f := pluginSend(t, p.URL, form); f.StatusCode != http.StatusOK {
			t.Errorf("%.100q: %d %s", form, f.StatusCode, f.text)
		}
		p.Kill()
		p = testbin.StartProxy(t, "--config", file)
		pluginCheck(t, p.URL, form)
	}
}

func TestPurgesMayBePipelinedAndNameAWholeURL(t *testing.T) {
	p := testbin.StartProxy(t, "--config", writeConfig(t, "%s", pluginSettings(siteStart(t, "a"))))
	pluginHits(t, p.URL)
	conn := listenersDial(t, "tcp", p.Addr)
	fmt.Fprint(conn, "PURGE / HTTP/1.1\r\nHost: a.test\r\nProxy-Connection: Keep-Alive\r\n\r\n"+
		"PURGE https://b.test/product HTTP/1.1\r\nHost: a.test\r\n\r\nPURGE /article.html HTTP/1.0\r\nHost: b.test\r\n\r\n")
	for answers, i := bufio.NewReader(conn), 0; i < 3; i++ {
		resp, err := http.ReadResponse(answers, nil)
		if err != nil {
			t.Fatal(err)
		}
		if body, _ := io.ReadAll(resp.Body); string(body) != "purged 1\n" {
			t.Errorf("purge %d: %s %q", i, resp.Status, body)
		}
	}
}

func TestPurgeFromDecidesOnEveryListener(t *testing.T) {
	s, dir := siteStart(t, "a"), listenersShortDir(t)
	base := "origin: " + s.URL + "\nlisteners:\n- {listen: '127.0.0.1:0', redirect_to_https: true}\n- listen: unix:any\n- {listen: 'unix:cms', peer_address: 192.0.2.1}\n"
	file := writeText(t, filepath.Join(dir, "config.yaml"), base)
	p := testbin.StartProxy(t, "--config", file)
	statuses := func() (got [4]int) {
		ports := listenersOf(t, p)
		for i, to := range [][2]string{{"tcp", ports[0]}, {"tcp", ports[1]}, {"unix", dir + "/any"}, {"unix", dir + "/cms"}} {
			got[i] = listenersSend(listenersDial(t, to[0], to[1]), "PURGE /missing HTTP/1.1\r\nHost: a.test\r\n\r\n").StatusCode
		}
		return got
	}
	for setting, want := range map[string][4]int{
		"":                           {404, 308, 404, 404},
		"purge_from: [127.0.0.0/8]":  {200, 200, 403, 403},
		"purge_from: [192.0.2.0/24]": {403, 403, 403, 200},
	} {
		writeText(t, file, base+setting)
		fetchAdmin(t, p, "POST /v1/reload", "", 200, "true")
		if got := statuses(); got != want {
			t.Errorf("%q: got %v, want %v", setting, got, want)
		}
	}
	if got := s.fetches.Load(); got != 3 {
		t.Errorf("the origin got %d purges, want the 3 that were sent without the setting", got)
	}
}

func TestBadPurgeFromNamesItsLine(t *testing.T) {
	for member, want := range map[string]string{
		"localhost":             `config.yaml:4: purge_from[1]: "localhost" is not an address`,
		"'::ffff:10.0.0.0/104'": "config.yaml:4: purge_from[1]: ::ffff:10.0.0.0/104 can match nobody",
		"0.0.0.0/0":             "config.yaml:4: purge_from[1]: 0.0.0.0/0 lets everyone empty the cache",
	} {
		file := writeConfig(t, "origin: http://127.0.0.1:9000\npurge_from:\n- 127.0.0.1\n- %s\n", member)
		if got := testbin.Run(t, "scion-proxy", "check", file); !strings.Contains(got.Stderr, want) {
			t.Errorf("want %q in %+v", want, got)
		}
	}
}

func TestPageWithThousandsOfTagsIsCached(t *testing.T) {
	var tags []string
	for i := range 5000 {
		tags = append(tags, fmt.Sprint("config:block.block.olivero_sidebar_", i))
	}
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Cache-Tags", strings.Join(tags, " "))
		w.Header().Set("X-Cache-Tags", strings.Join(tags, ","))
	}))
	defer origin.Close()
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\npurge_from: [127.0.0.1]\n", origin.URL))
	if fetch(t, p.URL); !fetch(t, p.URL).hit() {
		t.Fatal("the page was not cached")
	}
	fetchWant(t, "BAN "+p.URL, "purged 1", "Cache-Tags: "+tags[0]+" "+tags[4999])
}

func TestPluginsPurgeReachesTheProcessThatTookOver(t *testing.T) {
	l := lineageStart(t, pluginSettings(siteStart(t, "a")))
	// A request that has begun keeps its connection in the old process.
	forms := []string{"Cache-Tags: node:2 node:1", "X-Host: a\\.test\r\nX-Url: fr.*post"}
	var finish []func() int
	for _, form := range forms {
		conn := listenersDial(t, "tcp", strings.TrimPrefix(l.url, "http://"))
		fmt.Fprint(conn, listenersGet("/")+"BAN / HTTP/1.1\r\n")
		listenersSend(conn, "")
		finish = append(finish, func() int { return listenersSend(conn, "Host: a.test\r\n"+form+"\r\n\r\n").StatusCode })
	}
	l.upgrade()
	for i, page := range []string{"node", "french"} {
		pluginHits(t, l.url)
		if status := finish[i](); status != 200 || slices.Contains(pluginHits(t, l.url), page) {
			t.Errorf("%q got %d, and must take %s", forms[i], status, page)
		}
	}
}

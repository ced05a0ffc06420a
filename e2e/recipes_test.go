package e2e

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestRecipeWordPressTakesItsPluginsPurges(t *testing.T) {
	p := startRecipe(t, "WordPress", siteStart(t, "a"))
	for _, accept := range []string{"Accept: text/html", "Accept: application/activity+json"} {
		fetch(t, p.URL+"/hello/?utm_source=mail", siteSilent, accept)
	}
	fetch(t, p.URL+"/about/", siteSilent)
	fetchWant(t, "PURGE "+p.URL+"/hello/", "purged 2", "X-Purge-Method: default")
	fetchWant(t, "PURGE "+p.URL+"/.*", "purged 1", "X-Purge-Method: regex")
}

func TestRecipeDrupal(t *testing.T) {
	p := startRecipe(t, "Drupal", siteStart(t, "a"))
	const editor = "Cookie: _ga=1; SSESS0a1b=editor"
	page := []string{"X-Answer: Cache-Control: max-age=86400, public", "X-Answer: Cache-Tags: node:1 rendered"}
	fetchWant(t, p.URL+"/node/1?utm_source=mail", "a /node/1 #1", page...)
	fetchWant(t, p.URL+"/node/1", "a /node/1 #1", "Cookie: _ga=2")
	if tags := fetch(t, p.URL+"/node/1").Header.Get("Cache-Tags"); tags != "" {
		t.Errorf("a visitor sees the tags %s", tags)
	}
	fetchWant(t, p.URL+"/node/1", "a /node/1 #2", editor)
	fetchWant(t, "BAN "+p.URL+"/", "purged 1", "Host: "+p.Addr, "Cache-Tags: node_list node:1")
	fetchWant(t, p.URL+"/node/1", "a /node/1 #3", page...)
	fetchWant(t, p.URL+"/sites/default/files/a.jpg", "a /sites/default/files/a.jpg #4")
	fetchWant(t, p.URL+"/sites/default/files/a.jpg", "a /sites/default/files/a.jpg #4", editor)
	for path, cached := range map[string]bool{
		"/admin/content": false, "/user": false, "/user/login": false, "/system/files/a.pdf": false, "/update.php/selection": false,
		"/core/install.php": false, "/cron/key": false, "/users-guide": true, "/administration": true,
	} {
		if fetch(t, p.URL+path); fetch(t, p.URL+path).hit() != cached {
			t.Errorf("%s: a hit is %v", path, !cached)
		}
	}
}

// siteOfFiles serves the same content under every path, as a file server does.
func siteOfFiles(t *testing.T, content *atomic.Pointer[string]) *site {
	s := siteUnstarted(t, "files")
	s.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.fetches.Add(1)
		w.Header().Set("ETag", `"`+(*content.Load())[:2]+`"`)
		http.ServeContent(w, r, "", time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC), strings.NewReader(*content.Load()))
	})
	s.Start()
	return s
}

func TestRecipeVideo(t *testing.T) {
	var content atomic.Pointer[string]
	content.Store(new(strings.Repeat("0123456789", 500_000)))
	s := siteOfFiles(t, &content)
	p := startRecipe(t, "Video", s)
	fetchWant(t, p.URL+"/film.mp4", "0123", "Range: bytes=4000000-4000003")
	fetchWant(t, p.URL+"/film.mp4", "56", "Range: bytes=4000105-4000106")
	if got := s.fetches.Load(); got != 1 {
		t.Errorf("two seeks into one slice took %d fetches", got)
	}
	explainWant(t, p, []string{"/film.mp4"}, `of 5, 1 are in memory`, `720h0m0s, from the rule's force_ttl`)

	content.Store(new("#EXTM3U"))
	fetchWant(t, p.URL+"/live/index.m3u8", "#EXTM3U")
	explainWant(t, p, []string{"/live/index.m3u8"}, `rule: +playlists`, `lifetime: 1m0s`)
}

func TestRecipePackageMirror(t *testing.T) {
	var content atomic.Pointer[string]
	s := siteOfFiles(t, &content)
	p := startRecipe(t, "Package mirror", s)
	// The last two are an index and its signature, which must never be of different ages.
	paths := []string{"/pool/main/a/a_1.0_amd64.deb", "/dists/stable/main/by-hash/SHA256/0a1b", "/dists/stable/InRelease", "/dists/stable/main/Packages.xz"}
	for _, version := range []string{"v1", "v2"} {
		content.Store(&version)
		for i, path := range paths {
			fetchWant(t, p.URL+path, [...]string{"v1", "v1", version, version}[i])
		}
	}
	s.Close()
	fetchWant(t, p.URL+"/dists/stable/InRelease", "v2")
}

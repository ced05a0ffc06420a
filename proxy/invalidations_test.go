package proxy_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/proxy"
)

func TestOnInvalidateLetsASecondCacheFollow(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Cache-Groups", `"`+strings.TrimPrefix(r.URL.RawQuery, "group=")+`"`)
		w.Header().Set("Cache-Group-Invalidation", `"lists"`)
		w.Header().Set("Location", "/created")
	}))
	defer origin.Close()
	start := func(config proxy.Config) *proxy.Proxy {
		config.Origin = origin.URL
		p, err := proxy.New(config)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { p.Close() })
		return p
	}
	second := start(proxy.Config{})
	first := start(proxy.Config{OnInvalidate: func(sent proxy.Purge) {
		var received proxy.Purge
		text, _ := json.Marshal(sent)
		if err := json.Unmarshal(text, &received); err != nil {
			t.Error(err)
		}
		if _, err := second.Purge(received); err != nil {
			t.Error(err)
		}
	}})
	hit := func(p *proxy.Proxy, method, host, target string) bool {
		w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, nil)
		r.Host = host
		p.ServeHTTP(w, r)
		return strings.HasPrefix(w.Header().Get("Cache-Status"), "scion; hit")
	}

	stays := map[[2]string]bool{
		{"a.test", "/caf\xe9"}: false, {"a.test", "/created"}: false, {"a.test", "/all?group=lists"}: false,
		{"a.test", "/other"}: true, {"b.test", "/created"}: true,
	}
	for url := range stays {
		if hit(second, http.MethodGet, url[0], url[1]) || !hit(second, http.MethodGet, url[0], url[1]) {
			t.Fatalf("%q is not cached", url)
		}
	}
	hit(first, http.MethodPost, "a.test", "/caf\xe9")
	if _, err := first.Purge(proxy.Purge{All: true}); err != nil {
		t.Fatal(err)
	}
	for url, want := range stays {
		if got := hit(second, http.MethodGet, url[0], url[1]); got != want {
			t.Errorf("%q: a hit is %v, want %v", url, got, want)
		}
	}
}

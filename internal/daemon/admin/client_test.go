package admin

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/proxy"
)

func TestParseNode(t *testing.T) {
	for text, want := range map[string]string{
		"cache1":                     "http://cache1:8081",
		"cache1:9":                   "http://cache1:9",
		"::1":                        "http://[::1]:8081",
		"[::1]:9":                    "http://[::1]:9",
		"https://gateway.example/c1": "https://gateway.example:443/c1",
		"ftp://cache1":               "",
		":8081":                      "",
		"cache1:port":                "",
		"http://user:secret@cache1":  "",
	} {
		if u, err := ParseNode(text); (err != nil) != (want == "") || err == nil && u.String() != want {
			t.Errorf("%s: got %v, %v; want %q", text, u, err, want)
		}
	}
}

func TestOnlyAnAdminListenersCountIsSuccess(t *testing.T) {
	for want, handler := range map[string]http.HandlerFunc{
		"status 200 without the expected answer": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") },
		"status 307 without the expected answer": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		},
		"status 503: going down": func(w http.ResponseWriter, _ *http.Request) { writeError(w, 503, "going down") },
		"public listener": func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Cache-Status", "scion; fwd=method")
			fmt.Fprint(w, `{"purged": 1}`)
		},
	} {
		server := httptest.NewServer(handler)
		u, err := ParseNode(server.URL)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := newNode(u, u.Host).Purge(t.Context(), "", proxy.Purge{All: true}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		server.Close()
	}
}

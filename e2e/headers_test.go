package e2e

import (
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestHeadersAreChangedAndSecretsNeverShown(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-File") != "hunter2-file" || r.Header.Get("X-Env") != "hunter2-env" {
			w.WriteHeader(http.StatusForbidden)
		}
		w.Header().Set("Cache-Control", "max-age=60")
		w.Header().Set("Surrogate-Key", "a")
		w.Header().Set("Vary", "X-File, X-Env")
	}))
	defer origin.Close()
	file := writeConfig(t, `
origin: %s
snapshot: cache.snapshot
log: {level: debug, access: stderr}
request_headers:
  set_from_env: {X-Env: ORIGIN_SECRET}
response_headers:
  set: {Strict-Transport-Security: max-age=31536000; includeSubDomains}
  remove: Surrogate-Key
rules:
  - key: {headers: [X-File]}
    request_headers:
      set_from_file: {X-File: secret}
`, origin.URL)
	secret := filepath.Join(filepath.Dir(file), "secret")
	writeText(t, secret, "hunter2-file\n")
	const variable = "ORIGIN_SECRET=hunter2-env"
	start := testbin.ProxyCommand(t, "--config", file)
	start.Env = append(start.Environ(), variable)
	p := testbin.StartProxyCommand(t, start)
	for range 2 {
		got := fetch(t, p.URL+"/", "X-File: guess")
		if got.StatusCode != http.StatusOK || got.Header.Get("Strict-Transport-Security") != "max-age=31536000; includeSubDomains" || got.Header.Get("Surrogate-Key") != "" {
			t.Errorf("got %d with %v", got.StatusCode, got.Header)
		}
	}

	check := testbin.Command(t, "scion-proxy", "check", "--config", file, "/")
	check.Env = append(check.Environ(), variable)
	checked := testbin.RunCommand(t, check)
	if !strings.Contains(checked.Stdout, ": ok") {
		t.Errorf("check: %+v", checked)
	}
	_, status := p.Admin("GET", "/v1/status", "")
	_, metrics := p.Admin("GET", "/metrics", "")
	writeText(t, secret, "hunter2-file\nhunter2-again\n")
	_, refusal := p.Admin("POST", "/v1/reload", "")
	if !strings.Contains(refusal, "config.yaml:13: rules[0].request_headers.set_from_file.X-File: the value holds a line end") {
		t.Errorf("the reload answered %s", refusal)
	}
	p.Stop()
	snapshot := writtenText(filepath.Join(filepath.Dir(file), "cache.snapshot"))
	for _, shown := range []string{checked.Stdout + checked.Stderr, status, metrics, refusal, p.Stderr(), snapshot} {
		if shown == "" || strings.Contains(shown, "hunter2") {
			t.Errorf("this is empty or holds a secret: %q", shown)
		}
	}
}

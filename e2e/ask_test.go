package e2e

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestStatusCommand(t *testing.T) {
	s := siteStart(t, "a")
	token := deployTemp(t, "token", deployToken)
	p := testbin.StartProxy(t, "--origin", s.URL, "--capacity", "8MiB", "--policy", "lru", "--admin-token-file", token,
		"--disk", t.TempDir(), "--disk-capacity", "16MiB")
	for range 3 {
		fetch(t, p.URL+"/page")
	}
	fetch(t, p.URL+"/mine", "X-Answer: Cache-Control: private")
	status := func(args ...string) testbin.Result {
		return testbin.Run(t, "scion-proxy", append([]string{"status", "--admin", p.AdminAddr}, args...)...)
	}

	got := status("--token-file", token)
	for _, want := range []string{p.AdminAddr + ": ready", "50.0% of requests", "private 50.0%", "of 8.0 MiB", "1 stored", "lru", s.addr() + " is up"} {
		if got.Code != 0 || !strings.Contains(got.Stdout, want) {
			t.Errorf("want %q in %+v", want, got)
		}
	}
	if strings.Count(got.Stdout, "of 16 MiB") != 1 || strings.Contains(got.Stdout, "certificate") {
		t.Errorf("want the disk once, and no certificate, in %s", got.Stdout)
	}
	var parsed struct {
		Node    string
		Objects int
	}
	got = status("--token-file", token, "--format", "json")
	if err := json.Unmarshal([]byte(got.Stdout), &parsed); err != nil || parsed.Node != p.AdminAddr || parsed.Objects != 1 {
		t.Errorf("as JSON: %v, %+v", err, got)
	}
	if got := status(); got.Code != 1 || !strings.Contains(got.Stderr, "the token is missing or wrong") {
		t.Errorf("without the token: %+v", got)
	}
	dead := testbin.DeadAddr(t)
	if got := status("--token-file", token, "--admin", dead); got.Code != 1 || !strings.Contains(got.Stderr, dead+" (nothing listens there") || !strings.Contains(got.Stdout, "ready") {
		t.Errorf("with a second node that is down: %+v", got)
	}
}

func TestReloadCommand(t *testing.T) {
	admin := testbin.FreeAddr(t)
	base := "origin: " + siteStart(t, "a").URL + "\nadmin: {listen: " + admin + "}\n"
	file := writeConfig(t, "%s", base)
	p := testbin.StartProxyCommand(t, testbin.Command(t, "scion-proxy", "--config", file, "--listen", "127.0.0.1:0"))

	writeText(t, file, base+"capacity: 3MiB\nserver: {idle_timeout: 1h}\n")
	got := testbin.Run(t, "scion-proxy", "reload", "--config", file)
	if got.Code != 0 || got.Stdout != admin+": reloaded\n" || !strings.Contains(got.Stderr, "server.idle_timeout") {
		t.Errorf("a good file: %+v", got)
	}
	writeText(t, file, base+"capacity: plenty\n")
	for _, args := range [][]string{{"reload", "--admin", admin}, {"reload", "--config", file}} {
		if got := testbin.Run(t, "scion-proxy", args...); got.Code != 1 || !strings.Contains(got.Stderr, "config.yaml:3: capacity") {
			t.Errorf("a bad file: %+v", got)
		}
	}
	if got := p.Metric("scion_cache_capacity_bytes"); got != 3<<20 {
		t.Errorf("the capacity is %v", got)
	}
}

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestShippedConfigServesAndReports(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", filepath.Join(testenv.Root(t), "config.yaml"), "--origin", s.URL)
	fetchWant(t, p.URL+"/metrics", "a /metrics #1")
	fetchWant(t, p.URL+"/metrics", "a /metrics #1")

	fetchAdmin(t, p, "GET /healthz", "", 200, "ok")
	fetchAdmin(t, p, "GET /readyz", "", 200, "ready")
	fetchAdmin(t, p, "GET /", "", 200, "<html")
	fetchAdmin(t, p, "GET /debug/pprof/", "", 404, "admin.pprof")
	for _, field := range []string{`"state":"ready"`, `"version":"`, `"capacity_bytes":268435456`, `"objects":1`} {
		fetchAdmin(t, p, "GET /v1/status", "", 200, field)
	}
	testbin.Eventually(t, "the hit is counted", func() bool { return p.Metric(`scion_requests_total{result="hit"}`) == 1 })
	for _, series := range []string{"go_cpu_classes_gc_total_cpu_seconds_total", "go_cpu_classes_total_cpu_seconds_total", "process_cpu_seconds_total"} {
		p.Metric(series)
	}
	if code := p.Stop(); code != 0 || p.Stdout() != "" {
		t.Errorf("exit %d, standard output %q", code, p.Stdout())
	}
	for line := range strings.Lines(p.Stderr()) {
		if !json.Valid([]byte(line)) || strings.Contains(line, `"msg":"request"`) {
			t.Errorf("unexpected log line %q", line)
		}
	}
}

func TestSigtermDrainsAndExitsZero(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--origin", s.URL)
	slow := fetchLater(p.URL + "/hold")
	<-s.held
	p.Signal(syscall.SIGTERM)
	p.WaitFor("draining")
	fetchAdmin(t, p, "GET /readyz", "", 503, "draining")
	fetchAdmin(t, p, "GET /healthz", "", 200, "ok")
	s.release()
	if body, code := <-slow, p.Wait(); body != "a /hold #1" || code != 0 {
		t.Errorf("the request under way got %q; exit %d", body, code)
	}
}

func TestShutdownDelayKeepsServingUntilASecondSignal(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\nshutdown: {delay: 1h}", s.URL))
	p.Signal(syscall.SIGTERM)
	p.WaitFor("draining")
	fetchAdmin(t, p, "GET /readyz", "", 503, "draining")
	fetchWant(t, p.URL+"/x", "a /x #1")
	if code := p.Stop(); code != 0 {
		t.Errorf("exit %d", code)
	}
}

func TestDrainEndsAtItsTimeout(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\nshutdown: {timeout: 50ms}\ntimeouts: {response: 1h}", s.URL))
	stuck := fetchLater(p.URL + "/hold")
	<-s.held
	if code, body := p.Stop(), <-stuck; code != 0 || strings.HasPrefix(body, "a /hold") {
		t.Errorf("exit %d, the stuck request got %q", code, body)
	}
}

func TestDeadAndSlowOriginsLeaveHitsAlone(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `
origin: %[1]s
origins:
  dead: {url: "http://%[2]s"}
  slow: {url: %[1]s, timeouts: {response: 50ms}}
routes:
  - {path_prefix: /dead, origin: dead}
  - {path_prefix: /hold, origin: slow}
`, s.URL, testbin.DeadAddr(t)))
	fetchWant(t, p.URL+"/x", "a /x #1")
	for path, want := range map[string]int{"/dead": http.StatusBadGateway, "/hold": http.StatusGatewayTimeout} {
		if got := fetch(t, p.URL+path).StatusCode; got != want {
			t.Errorf("%s: status %d, want %d", path, got, want)
		}
	}
	fetchWant(t, p.URL+"/x", "a /x #1")
}

func TestLimitsFromTheFileReachTheListeners(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\nlimits: {url_size: 100}\nserver: {header_size: 1KiB}", s.URL))
	for _, test := range []struct {
		url             string
		padding, status int
	}{
		{p.URL + "/x", 500, http.StatusOK},
		{p.URL + "/x", 2 << 10, http.StatusRequestHeaderFieldsTooLarge},
		{p.URL + "/" + strings.Repeat("x", 100), 0, http.StatusRequestURITooLong},
		{p.AdminURL + "/healthz", 48 << 10, http.StatusRequestHeaderFieldsTooLarge},
	} {
		if got := fetch(t, test.url, "X-Padding: "+strings.Repeat("x", test.padding)).StatusCode; got != test.status {
			t.Errorf("%s with %d more bytes of headers: status %d, want %d", test.url, test.padding, got, test.status)
		}
	}
}

func TestAccessLogHoldsNoSecretsAndFollowsRotation(t *testing.T) {
	s, log := siteStart(t, "a"), filepath.Join(t.TempDir(), "access.log")
	p := testbin.StartProxy(t, "--origin", s.URL, "--access-log", log)
	fetch(t, p.URL+`/first?q="x"`, "Cookie: id=secret", "Authorization: Bearer secret", "X-Answer: Set-Cookie: id=secret")
	testbin.Eventually(t, "the line is flushed", func() bool { return writtenText(log) != "" })
	if err := os.Rename(log, log+".1"); err != nil {
		t.Fatal(err)
	}
	p.Signal(syscall.SIGHUP)
	p.WaitFor(`"reloaded"`)
	fetch(t, p.URL+"/second")
	fetch(t, p.URL+"/second")
	p.Stop()

	var line struct {
		TS, URI, Reason string
		Status          int
	}
	first := writtenText(log + ".1")
	if err := json.Unmarshal([]byte(first), &line); err != nil || line.URI != `/first?q="x"` || line.Status != 200 || line.TS == "" || line.Reason == "" || strings.Contains(first, "secret") {
		t.Errorf("before rotation: %s (%v)", first, err)
	}
	if second := writtenText(log); strings.Count(second, "/second") != 2 || !strings.Contains(second, `"result":"hit"`) {
		t.Errorf("after rotation: %s", second)
	}
}

func TestTokenGuardsTheAdminListenerAndIsNeverLogged(t *testing.T) {
	s := siteStart(t, "a")
	file := writeConfig(t, "origin: %s\nadmin: {token_file: token, pprof: true}\nlog: {level: debug, access: stderr}", s.URL)
	token := writeText(t, filepath.Join(filepath.Dir(file), "token"), "first-secret\n")
	p := testbin.StartProxy(t, "--config", file)
	for _, request := range []string{"GET /metrics", "GET /v1/status", "POST /v1/purge", "POST /v1/reload", "GET /debug/pprof/heap"} {
		fetchAdmin(t, p, request, "", 401, "token")
	}
	fetchAdmin(t, p, "GET /readyz", "", 200, "ready")

	p.Token = "first-secret"
	fetchAdmin(t, p, "GET /debug/pprof/mutex?debug=1", "", 200, "sampling period=5")
	writeText(t, token, "second-secret\n")
	fetchAdmin(t, p, "POST /v1/reload", "", 200, "reloaded")
	fetchAdmin(t, p, "GET /v1/status", "", 401, "token")
	p.Token = "second-secret"
	_, status := p.Admin(http.MethodGet, "/v1/status", "")
	p.Stop()
	if !strings.Contains(status, "capacity_bytes") || strings.Contains(status+p.Stderr(), "-secret") {
		t.Errorf("status %s", status)
	}
}

func TestBrowserOnAnotherSiteCannotPurgeOrRead(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--origin", s.URL)
	for request, header := range map[string]string{
		p.AdminURL + "/v1/status":           "Host: rebound.example",
		"POST " + p.AdminURL + "/v1/reload": "Origin: https://other.example",
		"POST " + p.AdminURL + "/v1/purge":  "Sec-Fetch-Site: cross-site",
	} {
		if got := fetch(t, request, header).StatusCode; got != http.StatusForbidden {
			t.Errorf("%s with %s: status %d", request, header, got)
		}
	}
}

func TestMemoryLimitFollowsTheCapacityUnlessTheUserSetsOne(t *testing.T) {
	const limit = "go_gc_gomemlimit_bytes"
	s := siteStart(t, "a")
	file := writeConfig(t, "origin: %s", s.URL)
	own := testbin.ProxyCommand(t, "--config", file)
	own.Env = append(own.Env, "GOMEMLIMIT=")
	users := testbin.ProxyCommand(t, "--config", file)
	users.Env = append(users.Env, "GOMEMLIMIT=100MiB", "GOGC=37")
	p, tuned := testbin.StartProxyCommand(t, own), testbin.StartProxyCommand(t, users)
	tuned.WaitFor("GOMEMLIMIT leaves the capacity no room")

	for _, capacity := range []float64{1 << 30, 32 << 20} {
		writeText(t, file, fmt.Sprintf("origin: %s\ncapacity: %.0f", s.URL, capacity))
		fetchAdmin(t, p, "POST /v1/reload", "", 200, "reloaded")
		fetchAdmin(t, tuned, "POST /v1/reload", "", 200, "reloaded")
		if got := p.Metric(limit); got <= capacity || got >= 1.25*capacity+64<<20 {
			t.Errorf("capacity %.0f: limit %.0f", capacity, got)
		}
		if got, gogc := tuned.Metric(limit), tuned.Metric("go_gc_gogc_percent"); got != 100<<20 || gogc != 37 {
			t.Errorf("the user's settings became %.0f and %.0f", got, gogc)
		}
	}
}

func TestSystemdIsToldOfReadinessAndStopping(t *testing.T) {
	// A socket's path is too short for t.TempDir's on some systems.
	dir, err := os.MkdirTemp("", "notify")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	socket, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	cmd := testbin.ProxyCommand(t, "--origin", siteStart(t, "a").URL)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+socket.LocalAddr().String())
	testbin.StartProxyCommand(t, cmd).Stop()

	if err := socket.SetReadDeadline(time.Now().Add(time.Minute)); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		message := make([]byte, 64)
		if n, _, err := socket.ReadFrom(message); err != nil || string(message[:n]) != want {
			t.Fatalf("got %q, %v; want %s", message[:n], err, want)
		}
	}
}

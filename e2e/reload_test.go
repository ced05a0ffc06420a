package e2e

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

func TestReloadKeepsTheCacheButNotItsOldMeaning(t *testing.T) {
	a, b := siteStart(t, "a"), siteStart(t, "b")
	file := writeConfig(t, "origin: %s\nrules: [{match: {paths: [/keyed]}, key: {headers: [X-Tenant]}}]", a.URL)
	p := testbin.StartProxy(t, "--config", file)
	fetchWant(t, p.URL+"/kept", "a /kept #1")
	fetchWant(t, p.URL+"/moved", "a /moved #2")
	fetchWant(t, p.URL+"/keyed", "a /keyed #3", "X-Tenant: 1")

	writeText(t, file, fmt.Sprintf(`
origin: %s
capacity: 64MiB
policy: sieve
origins: {b: {url: %s}}
routes: [{path_prefix: /moved, origin: b}]
rules: [{match: {paths: [/keyed]}, key: {headers: [X-Language]}}]
`, a.URL, b.URL))
	p.Signal(syscall.SIGHUP)
	p.WaitFor(`"reloaded"`)
	fetchWant(t, p.URL+"/kept", "a /kept #1")
	fetchWant(t, p.URL+"/moved", "b /moved #1")
	fetchWant(t, p.URL+"/keyed", "a /keyed #4", "X-Language: 1")
	if capacity, sieve := p.Metric("scion_cache_capacity_bytes"), p.Metric(`scion_policy_active{policy="sieve"}`); capacity != 64<<20 || sieve != 1 {
		t.Errorf("capacity %.0f, sieve active %.0f", capacity, sieve)
	}

	models, _ := filepath.Glob(filepath.Join(testenv.Root(t), "selector", "models", "*.json"))
	writeText(t, file, fmt.Sprintf("origin: %s\nmodel: %s", a.URL, models[0]))
	fetchAdmin(t, p, "POST /v1/reload", "", 200, `"needs_restart":[]`)
	fetchAdmin(t, p, "GET /v1/status", "", 200, `"mode":"linear"`)
	fetchWant(t, p.URL+"/kept", "a /kept #1")
}

func TestBadFileIsRefusedWhole(t *testing.T) {
	a, b := siteStart(t, "a"), siteStart(t, "b")
	file := writeConfig(t, "origin: %s", a.URL)
	p := testbin.StartProxy(t, "--config", file)
	bad := map[string]string{
		"windw: 5":                   `config.yaml:3: unknown setting \"windw\"; did you mean \"window\"?`,
		"policy: lruu":               "config.yaml:3: policy: ",
		"model: missing.json":        "config.yaml:3: model: ",
		"routes: [{origin: nobody}]": "config.yaml:3: routes[0].origin: ",
		"log: {access: missing/log}": "config.yaml:3: log.access: ",
		"admin: {token_file: none}":  "config.yaml:3: admin.token_file: ",
		"tls: {cert: a, key: b}":     "config.yaml:3: tls.cert: ",
		"rules: [":                   "config.yaml:3: not valid YAML",
	}
	for line, want := range bad {
		writeText(t, file, fmt.Sprintf("origin: %s\ncapacity: 1MiB\n%s", b.URL, line))
		fetchAdmin(t, p, "POST /v1/reload", "", 400, want)
	}
	writeText(t, file, "")
	p.Signal(syscall.SIGHUP)
	p.WaitFor(`reload refused.*no origin`)

	fetchWant(t, p.URL+"/x", "a /x #1")
	for series, want := range map[string]int{
		"scion_cache_capacity_bytes": 256 << 20, "scion_last_reload_successful": 0, `scion_reloads_total{result="refused"}`: len(bad) + 1,
	} {
		if got := int(p.Metric(series)); got != want {
			t.Errorf("%s is %d, want %d", series, got, want)
		}
	}
}

func TestReloadNamesWhatNeedsARestart(t *testing.T) {
	s := siteStart(t, "a")
	file := writeConfig(t, "origin: %s", s.URL)
	p := testbin.StartProxy(t, "--config", file, "--capacity", "8MiB")
	writeText(t, file, "origin: "+s.URL+"\nsnapshot: s\nserver: {idle_timeout: 1s}\npolicy: lru\ncapacity: 1MiB")
	const names = `["snapshot","server.idle_timeout"]`
	for range 2 {
		fetchAdmin(t, p, "POST /v1/reload", "", 200, names)
	}
	for _, want := range []string{names, `"active":"lru"`, `"capacity_bytes":8388608`} {
		fetchAdmin(t, p, "GET /v1/status", "", 200, want)
	}
	p.WaitFor(`need a restart.*server\.idle_timeout`)
}

// oneConnection is an HTTP/1.1 client that never dials again. An http.Transport
// gives up a sound connection if its own writer is 50 ms late.
type oneConnection struct {
	conn    net.Conn
	answers *bufio.Reader
}

func keepOneConnection(t *testing.T, addr string, config *tls.Config) oneConnection {
	t.Helper()
	conn, err := tls.Dial("tcp", addr, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return oneConnection{conn, bufio.NewReader(conn)}
}

func (c oneConnection) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := req.Write(c.conn); err != nil {
		return nil, err
	}
	return http.ReadResponse(c.answers, req)
}

func TestTwentyReloadsAndANewCertificateUnderLoad(t *testing.T) {
	a, b := siteStart(t, "a"), siteStart(t, "b")
	old, renewed := pkiIssue(t, "old"), pkiIssue(t, "renewed")
	settings := func(n int) string {
		return fmt.Sprintf("origin: %s\ntls: {cert: cert.pem, key: key.pem}\ncapacity: %dMiB\n%s\norigins: {x: {url: %s}}\nroutes: [{path_prefix: /moving, origin: x}]",
			a.URL, 8+n, []string{"policy: lru", "selector: p90", "selector: linear", "selector: adaptive"}[n%4], []*site{a, b}[n%2].URL)
	}
	file := writeConfig(t, "%s", settings(0))
	old.write(t, filepath.Dir(file))
	p := testbin.StartProxy(t, "--config", file)

	var answered, redials atomic.Int64
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for id := range 4 {
		// One client shakes hands for every request; the others must never need to again.
		transport, dials := pkiTransport(t, id%2 == 1, old, renewed), new(atomic.Int64)
		transport.DisableKeepAlives = id == 0
		transport.DialContext = func(ctx context.Context, network, addr string) (net.Conn, error) {
			if dials.Add(1) > 1 && id != 0 {
				redials.Add(1)
			}
			return new(net.Dialer).DialContext(ctx, network, addr)
		}
		client := &http.Client{Transport: transport}
		if id == 2 {
			client.Transport = keepOneConnection(t, p.Addr, transport.TLSClientConfig)
		}
		clients.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				path := []string{"/kept", fmt.Sprint("/moving/", i%7), fmt.Sprint("/new/", id, "/", i)}[i%3]
				f, err := fetchWith(client, p.URL+path)
				if err != nil || f.StatusCode != http.StatusOK || !strings.Contains(f.text, " "+path+" #") {
					t.Errorf("%s failed: %q, %v", path, f.text, err)
					stop()
				}
				answered.Add(1)
			}
		})
	}

	for n := 1; n <= 20; n++ {
		before := answered.Load()
		testbin.Eventually(t, "more requests are answered", func() bool { return answered.Load() > before+20 || t.Failed() })
		writeText(t, file, settings(n))
		if n%2 == 0 {
			fetchAdmin(t, p, "POST /v1/reload", "", 200, "reloaded")
		} else {
			p.Signal(syscall.SIGHUP)
		}
		testbin.Eventually(t, "the reload is done", func() bool { return int(p.Metric(`scion_reloads_total{result="ok"}`)) == n })
		if n == 10 {
			renewed.write(t, filepath.Dir(file))
			p.WaitFor("certificate changed")
		}
	}
	if name := pkiServed(t, p.Addr, old, renewed); name != "renewed" || redials.Load() > 0 {
		t.Errorf("the certificate is %q, and %d connections were dropped", name, redials.Load())
	}
}

func TestCertificateOutOfDateGetsAWarning(t *testing.T) {
	const expired, early = "cert.pem expired at 2001-02-03T05:00:00Z", "cert.pem is not valid before 2201-02-03T03:00:00Z"
	inYear := func(year int) pkiPair { return pkiIssueAround(t, "a", time.Date(year, 2, 3, 4, 0, 0, 0, time.UTC)) }
	dir := t.TempDir()
	cert, key := pkiIssue(t, "a").write(t, dir)
	flags := []string{"--origin", siteStart(t, "a").URL, "--tls-cert", cert, "--tls-key", key}
	check := func(want string) {
		t.Helper()
		got := testbin.Run(t, "scion-proxy", append([]string{"check"}, flags...)...)
		if got.Code != 0 || !strings.Contains(got.Stderr, want) || want == "" && got.Stderr != "" {
			t.Errorf("check: got %+v, want the warning %q", got, want)
		}
	}
	check("")

	inYear(2001).write(t, dir)
	check(expired)
	p := testbin.StartProxy(t, flags...)
	p.WaitFor(expired)

	inYear(2201).write(t, dir)
	check(early)
	p.WaitFor(early)
}

func TestHalfReplacedCertificateIsNotServed(t *testing.T) {
	old, renewed, dir := pkiIssue(t, "old"), pkiIssue(t, "renewed"), t.TempDir()
	cert, key := old.write(t, dir)
	p := testbin.StartProxy(t, "--origin", siteStart(t, "a").URL, "--tls-cert", cert, "--tls-key", key)
	writeText(t, cert, renewed.cert)
	p.WaitFor("keeping the old certificate.*does not match")
	if name := pkiServed(t, p.Addr, old, renewed); name != "old" {
		t.Errorf("with the old key: %s", name)
	}
	writeText(t, key, "\ufeff"+strings.ReplaceAll(renewed.key, "\n", "\r\n"))
	p.WaitFor("certificate changed")
	if name := pkiServed(t, p.Addr, old, renewed); name != "renewed" {
		t.Errorf("with both files: %s", name)
	}
}

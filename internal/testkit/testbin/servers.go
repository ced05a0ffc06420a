package testbin

import (
	"io"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"
)

const anyLoopbackPort = "127.0.0.1:0"

// Proxy is a running scion-proxy.
type Proxy struct {
	*Process
	// Addr and AdminAddr are host:port; URL and AdminURL add the scheme.
	Addr, AdminAddr string
	URL, AdminURL   string
	// Token is sent by Admin and Metric. Set it if the proxy was given one.
	Token string
}

// ProxyCommand prepares a scion-proxy on free ports. A later --listen or
// --admin-listen in args wins.
func ProxyCommand(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	ports := []string{"--listen", anyLoopbackPort, "--admin-listen", anyLoopbackPort}
	return Command(t, "scion-proxy", append(ports, args...)...)
}

// StartProxy starts a scion-proxy on free ports and waits until it is ready.
func StartProxy(t testing.TB, args ...string) *Proxy {
	t.Helper()
	return StartProxyCommand(t, ProxyCommand(t, args...))
}

// StartProxyCommand is StartProxy for a command with its own environment or folder.
func StartProxyCommand(t testing.TB, cmd *exec.Cmd) *Proxy {
	t.Helper()
	p := &Proxy{Process: Start(t, cmd)}
	urls := p.WaitFor(`"msg":"ready","url":"(https?://([^"]+))","admin_url":"(http://([^"]+))"`)
	p.URL, p.Addr, p.AdminURL, p.AdminAddr = urls[1], urls[2], urls[3], urls[4]
	return p
}

// Admin sends a request to the admin listener, with a JSON body unless it is
// empty, and returns the response's status and body.
func (p *Proxy) Admin(method, path, body string) (int, string) {
	p.t.Helper()
	req, err := http.NewRequest(method, p.AdminURL+path, strings.NewReader(body))
	if err != nil {
		p.t.Fatal(err)
	}
	req.Close = true
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	if p.Token != "" {
		req.Header.Set("Authorization", "Bearer "+p.Token)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		p.t.Fatal(err)
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if err != nil {
		p.t.Fatal(err)
	}
	return resp.StatusCode, string(answer)
}

// Metric returns one series, written as /metrics writes it:
// `scion_requests_total{result="hit"}`. A missing series fails the test.
func (p *Proxy) Metric(series string) float64 {
	p.t.Helper()
	status, page := p.Admin(http.MethodGet, "/metrics", "")
	for line := range strings.Lines(page) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			if err != nil {
				p.t.Fatal(err)
			}
			return value
		}
	}
	p.t.Fatalf("/metrics (status %d) has no series %s", status, series)
	return 0
}

// Origin is a running origin program.
type Origin struct {
	*Process
	Addr, URL string
}

// StartOrigin starts the origin program on a free port.
func StartOrigin(t testing.TB, args ...string) *Origin {
	t.Helper()
	p := Start(t, Command(t, "origin", append([]string{"--listen", anyLoopbackPort}, args...)...))
	addr := p.WaitFor(`listening.*?(127\.0\.0\.1:[1-9]\d*)\D`)[1]
	return &Origin{Process: p, Addr: addr, URL: "http://" + addr}
}

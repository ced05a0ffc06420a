package e2e

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
	"github.com/scion-cache/scion-proxy/internal/testkit/testenv"
)

// listenersOf returns the address of each public listener, in the order of the settings.
func listenersOf(t *testing.T, p *testbin.Proxy) (addrs []string) {
	t.Helper()
	if err := json.Unmarshal([]byte(p.WaitFor(`"urls":(\[.*?\])`)[1]), &addrs); err != nil {
		t.Fatal(err)
	}
	for i, url := range addrs {
		addrs[i] = url[strings.LastIndex(url, "/")+1:]
	}
	return addrs
}

func listenersDial(t *testing.T, network, addr string) net.Conn {
	t.Helper()
	conn, err := net.Dial(network, addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * time.Minute)) // Its use reports a failure.
	return conn
}

// listenersSend writes bytes and returns the answer, whose status is 0 if there is none.
func listenersSend(conn net.Conn, request string) *http.Response {
	fmt.Fprint(conn, request)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return &http.Response{}
	}
	_, _ = io.Copy(io.Discard, resp.Body)
	return resp
}

func listenersGet(path string) string { return "GET " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n" }

// listenersCertificate writes a certificate for one name, and returns its member of tls.certificates.
func listenersCertificate(t *testing.T, name string) string {
	cert, key := pkiIssue(t, name).write(t, t.TempDir())
	return fmt.Sprintf("{cert: %s, key: %s}", cert, key)
}

func TestCertificatesAreChosenByName(t *testing.T) {
	s := siteStart(t, "a")
	settings := "origin: " + s.URL + `
listeners:
  - {listen: "127.0.0.1:0", tls: {certificates: [%s]}}
  - {listen: "127.0.0.1:0", tls: {certificates: [` + listenersCertificate(t, "second.test") + `]}}
`
	first := listenersCertificate(t, "a.test") + "," + listenersCertificate(t, "*.b.test") + "," + listenersCertificate(t, "www.b.test")
	file := writeConfig(t, settings, first)
	p := testbin.StartProxy(t, "--config", file)
	addrs := listenersOf(t, p)
	want := func(listener int, asked, served string) {
		t.Helper()
		conn := tls.Client(listenersDial(t, "tcp", addrs[listener]), &tls.Config{ServerName: asked, InsecureSkipVerify: true})
		defer conn.Close()
		if status := listenersSend(conn, listenersGet("/")).StatusCode; status != http.StatusOK {
			t.Fatalf("%q: status %d", asked, status)
		}
		if got := conn.ConnectionState().PeerCertificates[0].Subject.CommonName; got != served {
			t.Errorf("listener %d serves %s for %q, want %s", listener, got, asked, served)
		}
	}
	for asked, served := range map[string]string{
		"a.test": "a.test", "X.B.test": "*.b.test", "www.b.test": "www.b.test", "x.y.b.test": "a.test", "second.test": "a.test", "": "a.test",
	} {
		want(1, asked, served)
	}
	want(2, "a.test", "second.test")
	if got := s.last.Load().Header.Get("X-Forwarded-Proto"); got != "https" || s.fetches.Load() != 1 {
		t.Errorf("the listeners made %d fetches, as %s", s.fetches.Load(), got)
	}
	// The plain listener has entries of its own, since the origin sees another scheme.
	fetchWant(t, p.URL+"/", "a / #2")

	writeText(t, file, fmt.Sprintf(settings, first+","+listenersCertificate(t, "new.test")))
	fetchAdmin(t, p, "POST /v1/reload", "", 200, `"needs_restart":[]`)
	want(1, "new.test", "new.test")
	writeText(t, file, fmt.Sprintf(settings, "{cert: missing.pem, key: missing.pem}"))
	fetchAdmin(t, p, "POST /v1/reload", "", 400, "config.yaml:3: listeners[0].tls.certificates[0].cert")
	want(1, "new.test", "new.test")
}

func TestPlainListenerRedirectsToHTTPS(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `origin: %s
listeners:
  - {listen: "127.0.0.1:0", redirect_to_https: true}
  - {listen: "127.0.0.1:0", redirect_to_https: true, https_port: 443}
  - {listen: "127.0.0.1:0", tls: {certificates: [%s]}}
`, s.URL, listenersCertificate(t, "a.test")))
	addrs := listenersOf(t, p)
	_, port, _ := net.SplitHostPort(addrs[3])
	for _, c := range []struct {
		listener         int
		line, host, want string
	}{
		{1, "GET /a%2fb?x=1&y", "a.test:80", "301 https://a.test:" + port + "/a%2fb?x=1&y"},
		{2, "HEAD //other.test/../x", "a.test", "301 https://a.test//other.test/../x"},
		{2, "POST /form", "[::1]:8080", "308 https://[::1]/form"},
		{2, "GET http://b.test/whole?x", "a.test", "301 https://b.test/whole?x"},
		{2, "GET /", "", "400 "},
		{2, "CONNECT a.test:443", "a.test", "400 "},
	} {
		resp := listenersSend(listenersDial(t, "tcp", addrs[c.listener]), c.line+" HTTP/1.1\r\nHost: "+c.host+"\r\n\r\n")
		if got := fmt.Sprint(resp.StatusCode, " ", resp.Header.Get("Location")); got != c.want {
			t.Errorf("%s for %q: got %s, want %s", c.line, c.host, got, c.want)
		}
	}
	if n := s.fetches.Load(); n != 0 {
		t.Errorf("the origin got %d requests", n)
	}
}

func TestListenersShareTheLimitOnConnections(t *testing.T) {
	p := testbin.StartProxy(t, "--config", writeConfig(t, "origin: %s\nserver: {connections: 2}\nlisteners: [listen: '127.0.0.1:0']\n", siteStart(t, "a").URL))
	addrs := listenersOf(t, p)
	for i, want := range []int{200, 200, 503, 503} {
		if got := listenersSend(listenersDial(t, "tcp", addrs[i%2]), listenersGet("/")).StatusCode; got != want {
			t.Errorf("connection %d: status %d, want %d", i+1, got, want)
		}
	}
}

func TestProxyProtocolIsBelievedOnlyFromTrustedProxies(t *testing.T) {
	s := siteStart(t, "a")
	settings := "origin: " + s.URL + "\ntrusted_proxies: [%s]\nlisteners: [{listen: '127.0.0.1:0', proxy_protocol: true}]\n"
	file := writeConfig(t, settings, "127.0.0.1")
	p := testbin.StartProxy(t, "--config", file)
	addr := listenersOf(t, p)[1]
	// A peer that has yet to send its header must hold up nobody.
	listenersDial(t, "tcp", addr)
	want := func(header, client string) {
		t.Helper()
		before := s.fetches.Load()
		conn := listenersDial(t, "tcp", addr)
		defer conn.Close()
		listenersSend(conn, fmt.Sprintf("%sGET /%d HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: 198.51.100.1\r\n\r\n", header, before))
		got := "refused"
		if s.fetches.Load() > before {
			got = s.last.Load().Header.Get("X-Forwarded-For")
		}
		if got != client {
			t.Errorf("%q: the origin sees %s, want %s", header, got, client)
		}
	}
	const (
		version1 = "PROXY TCP4 192.0.2.7 192.0.2.1 4000 80\r\n"
		version2 = "\r\n\r\n\x00\r\nQUIT\n"
	)
	want(version1, "192.0.2.7")
	want("PROXY TCP6 2001:db8::7 2001:db8::1 4000 80\r\n", "2001:db8::7")
	want(version2+"\x21\x11\x00\x0c\xc0\x00\x02\x08\xc0\x00\x02\x01\x0f\xa0\x00\x50", "192.0.2.8")
	want(version2+"\x20\x00\x00\x00", "198.51.100.1, 127.0.0.1") // The balancer's own request.
	want("", "refused")
	want("PROXY TCP4 192.0.2.999 192.0.2.1 4000 80\r\n", "refused")
	want(version1+version1, "refused")

	writeText(t, file, fmt.Sprintf(settings, "10.0.0.0/8"))
	fetchAdmin(t, p, "POST /v1/reload", "", 200, "reloaded")
	want(version1, "refused")
	want("", "127.0.0.1")
}

func TestHAProxySpeaksTheProxyProtocol(t *testing.T) {
	haproxy, s, pair := testenv.Program(t, "haproxy"), siteStart(t, "a"), pkiIssue(t, "a.test")
	cert, key := pair.write(t, t.TempDir())
	socket := filepath.Join(listenersShortDir(t), "s")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `origin: %s
trusted_proxies: [127.0.0.1]
listeners:
  - {listen: "127.0.0.1:0", proxy_protocol: true}
  - {listen: "127.0.0.1:0", proxy_protocol: true, tls: {certificates: [{cert: %s, key: %s}]}}
  - {listen: "unix:%s", proxy_protocol: true, peer_address: 127.0.0.1}
`, s.URL, cert, key, socket))
	addrs := listenersOf(t, p)

	settings := "global\n maxconn 50\n nbthread 1\ndefaults\n mode tcp\n timeout connect 1m\n timeout client 1m\n timeout server 1m\n"
	var urls []string
	for i, c := range [][2]string{
		{"http", addrs[1] + " send-proxy"}, {"http", addrs[1] + " send-proxy-v2 proxy-v2-options crc32c"},
		{"https", addrs[2] + " send-proxy-v2"}, {"http", "unix@" + socket + " send-proxy"},
	} {
		front := testbin.FreeAddr(t)
		settings += fmt.Sprintf("listen l%d\n bind %s\n tcp-request connection set-src ipv4(192.0.2.%[1]d)\n server s %[3]s\n", i+1, front, c[1])
		urls = append(urls, c[0]+"://"+front)
	}
	balancer := testbin.Start(t, exec.Command(haproxy, "-db", "-f", deployTemp(t, "haproxy.cfg", settings)))
	client := &http.Client{Transport: pkiTransport(t, true, pair)}
	for i, url := range urls {
		url += fmt.Sprint("/", i)
		testbin.Eventually(t, "HAProxy listens", func() bool {
			_, err := fetchWith(client, url)
			return !errors.Is(err, syscall.ECONNREFUSED) || balancer.Exited()
		})
		f, err := fetchWith(client, url)
		if err != nil || !f.hit() || strings.HasPrefix(url, "https") != (f.ProtoMajor == 2) {
			t.Fatalf("%s: %+v, %v", url, f.Response, err)
		}
		if got, want := s.last.Load().Header.Get("X-Forwarded-For"), fmt.Sprint("192.0.2.", i+1); got != want {
			t.Errorf("%s: the origin sees %s, want %s", url, got, want)
		}
	}
}

// listenersShortDir is a temporary folder whose name leaves room for a socket's.
func listenersShortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "scion")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func listenersUnixClient(socket string) *http.Client {
	return &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", socket)
	}}}
}

func TestUnixSocketListener(t *testing.T) {
	s, dir := siteStart(t, "a"), listenersShortDir(t)
	socket := filepath.Join(dir, "s")
	file := writeText(t, filepath.Join(dir, "config.yaml"), "origin: "+s.URL+"\ntrusted_proxies: [127.0.0.1]\nlisteners: [{listen: 'unix:s', socket_mode: 0640}]\n")
	refused := func(want string) {
		t.Helper()
		if got := testbin.RunCommand(t, testbin.ProxyCommand(t, "--config", file)); got.Code != 1 || !strings.Contains(got.Stderr, want) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
	writeText(t, socket, "precious")
	refused("is not a socket")
	if writtenText(socket) != "precious" || os.Remove(socket) != nil {
		t.Fatal("the file is lost")
	}

	// A crash leaves the socket's file, which must not stop the next start.
	testbin.StartProxy(t, "--config", file).Kill()
	p := testbin.StartProxy(t, "--config", file)
	refused("address already in use")
	for _, wantHit := range []bool{false, true} {
		f, err := fetchWith(listenersUnixClient(socket), "http://localhost/", "X-Forwarded-For: 192.0.2.1")
		if err != nil || f.text != "a / #1" || f.hit() != wantHit {
			t.Fatalf("%q, %v", f.text, err)
		}
	}
	if got := s.last.Load().Header.Get("X-Forwarded-For"); strings.Contains(got, "192.0.2.1") {
		t.Errorf("a peer without an address was trusted: %s", got)
	}
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("the socket: %v, %v", info, err)
	}
	p.Stop()
	if _, err := os.Stat(socket); err == nil {
		t.Error("the socket's file is left")
	}
}

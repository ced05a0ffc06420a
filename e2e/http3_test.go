package e2e

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

// http3Site is the settings of a listener with HTTP/3, and what its clients need.
type http3Site struct {
	t                   *testing.T
	pair                pkiPair
	addr, url, settings string
}

func http3Prepare(t *testing.T, origin string) http3Site {
	h := http3Site{t: t, pair: pkiIssue(t, "a.test"), addr: testbin.FreeAddr(t)}
	cert, key := h.pair.write(t, t.TempDir())
	h.url = "https://" + h.addr
	h.settings = fmt.Sprintf("origin: %s\nlisteners: [{listen: '%s', http3: true, tls: {certificates: [{cert: %s, key: %s}]}}]\n", origin, h.addr, cert, key)
	return h
}

func (h http3Site) start(more string) *testbin.Proxy {
	return testbin.StartProxy(h.t, "--config", writeConfig(h.t, "%s%s", h.settings, more))
}

func (h http3Site) tls() *tls.Config { return pkiTransport(h.t, false, h.pair).TLSClientConfig }

// client has a connection of its own, and patience for a busy machine.
func (h http3Site) client() *http.Client {
	transport := &http3.Transport{TLSClientConfig: h.tls(), DisableCompression: true, QUICConfig: &quic.Config{HandshakeIdleTimeout: browserPatience}}
	h.t.Cleanup(func() { transport.Close() })
	return &http.Client{Transport: transport}
}

func (h http3Site) want(client *http.Client, request, want string, headers ...string) fetched {
	h.t.Helper()
	f, err := fetchWith(client, request, headers...)
	if err != nil || f.text != want {
		h.t.Fatalf("%s: got %q, %v; want %q", request, f.text, err, want)
	}
	return f
}

func (h http3Site) later(client *http.Client, path string) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := fetchWith(client, h.url+path)
		done <- err
	}()
	return done
}

func TestHTTP3IsAnnouncedAndSharesTheCache(t *testing.T) {
	for _, more := range []string{"", "server: {disable_lane: true}\n"} {
		h := http3Prepare(t, siteStart(t, "a").URL)
		p, client := h.start(more), h.client()
		if f := h.want(client, h.url+"/page", "a /page #1"); f.ProtoMajor != 3 || !h.want(client, h.url+"/page", "a /page #1").hit() {
			t.Errorf("over %s the second request is no hit", f.Proto)
		}
		announcement := `h3="` + h.addr[strings.LastIndex(h.addr, ":"):] + `"; ma=86400`
		for _, c := range []*http.Client{client, {Transport: pkiTransport(t, true, h.pair)}, {Transport: pkiTransport(t, false, h.pair)}} {
			posted, err := c.Post(h.url+"/form", "text/plain", strings.NewReader("x"))
			if err != nil {
				t.Fatal(err)
			}
			posted.Body.Close()
			c.CloseIdleConnections()
			for _, resp := range []*http.Response{posted, h.want(c, h.url+"/page", "a /page #1").Response} {
				if got := resp.Header.Values("Alt-Svc"); len(got) != 1 || got[0] != announcement {
					t.Errorf("%s%s %s: Alt-Svc is %q", more, resp.Request.Method, resp.Proto, got)
				}
			}
		}
		if got := fetch(t, p.URL+"/page").Header.Get("Alt-Svc"); got != "" {
			t.Errorf("the other listener announces %s", got)
		}
		if got := p.Metric(`scion_protocol_requests_total{protocol="HTTP/3.0"}`); got != 4 {
			t.Errorf("%v requests are counted as HTTP/3", got)
		}
	}
}

func TestHTTP3CarriesBodiesWholeOrFails(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintf(w, "%d bytes", len(body))
		w.(http.Flusher).Flush()
		if r.URL.Path == "/cut" {
			panic(http.ErrAbortHandler)
		}
	}))
	defer origin.Close()
	h := http3Prepare(t, origin.URL)
	h.start("")
	client := h.client()
	if f, err := fetchWith(client, h.url+"/cut"); err == nil && f.StatusCode == http.StatusOK {
		t.Errorf("a body that was cut off looks whole: %q", f.text)
	}
	if f := h.want(client, "HEAD "+h.url, ""); f.Header.Get("Content-Length") != "" {
		t.Errorf("an unknown length became %s", f.Header.Get("Content-Length"))
	}
	for _, method := range []string{http.MethodPost, http.MethodDelete} {
		// Behind a MultiReader the length is unknown.
		req, _ := http.NewRequest(method, h.url, io.MultiReader(strings.NewReader(strings.Repeat("x", 3<<20))))
		resp, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		if answer, _ := io.ReadAll(resp.Body); string(answer) != "3145728 bytes" {
			t.Errorf("%s: the origin got %s", method, answer)
		}
		resp.Body.Close()
	}
}

func TestHTTP3HasTheServersLimits(t *testing.T) {
	h := http3Prepare(t, siteStart(t, "a").URL)
	p, first := h.start("server: {connections: 1, header_size: 4KiB}\n"), h.client()
	h.want(first, h.url+"/", "a / #1")
	if f, err := fetchWith(first, h.url, "X-Long: "+strings.Repeat("x", 5<<10)); err == nil && f.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a long head got %s", f.Status)
	}
	if _, err := fetchWith(h.client(), h.url); err == nil {
		t.Error("a second connection was served")
	}
	if got := listenersSend(listenersDial(t, "tcp", p.Addr), listenersGet("/")).StatusCode; got != http.StatusServiceUnavailable {
		t.Errorf("a connection over TCP got %d", got)
	}
	first.Transport.(*http3.Transport).Close()
	testbin.Eventually(t, "the connection makes room", func() bool { return p.Metric("scion_connections") == 0 })
	h.want(h.client(), h.url+"/", "a / #1")
}

func TestHTTP3ResumesWithoutEarlyData(t *testing.T) {
	h := http3Prepare(t, siteStart(t, "a").URL)
	h.start("")
	secure := h.tls()
	secure.NextProtos, secure.ClientSessionCache = []string{http3.NextProtoH3}, tls.NewLRUClientSessionCache(1)
	testbin.Eventually(t, "a session is resumed", func() bool {
		conn, err := quic.DialAddrEarly(t.Context(), h.addr, secure, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.CloseWithError(0, "") //nolint:errcheck // nothing is left to say
		h.want(&http.Client{Transport: new(http3.Transport).NewClientConn(conn)}, h.url+"/", "a / #1")
		if conn.ConnectionState().Used0RTT {
			t.Fatal("0-RTT was accepted")
		}
		return conn.ConnectionState().TLS.DidResume
	})
}

func TestHTTP3RequestOutlastsAReloadAnUpgradeAndAStop(t *testing.T) {
	for name, interrupt := range map[string]func(*lineage){
		"reload":  func(l *lineage) { l.signal(syscall.SIGHUP); l.await("reloaded", 1) },
		"upgrade": (*lineage).upgrade,
		"stop":    func(l *lineage) { l.signal(syscall.SIGTERM); l.await("draining", 1) },
	} {
		t.Run(name, func(t *testing.T) {
			s := siteStart(t, "a")
			h := http3Prepare(t, s.URL)
			l, client := lineageStart(t, h.settings), h.client()
			answer := h.later(client, "/hold")
			<-s.held
			interrupt(l)
			s.release()
			if err := <-answer; err != nil {
				t.Error(err)
			}
			if name == "stop" {
				l.await(`"msg":"stopped"`, 1)
			} else {
				h.want(h.client(), h.url+"/next", "a /next #2")
			}
		})
	}
}

func TestUpgradeClosesAnHTTP3ConnectionThatKeepsOthersWaiting(t *testing.T) {
	s := siteStart(t, "a")
	h := http3Prepare(t, s.URL)
	l := lineageStart(t, h.settings)
	endless := h.later(h.client(), "/hold")
	<-s.held
	l.upgrade()
	if _, err := fetchWith(h.client(), h.url+"/next"); err != nil {
		t.Fatal(err)
	}
	if err := <-endless; err == nil || strings.Contains(err.Error(), "timeout") {
		t.Errorf("the old connection was not closed, but ended with: %v", err)
	}
}

func TestUpgradesUnderHTTP3LoadFailNoRequest(t *testing.T) {
	h := http3Prepare(t, siteStart(t, "a").URL)
	l := lineageStart(t, h.settings+"snapshot: snapshot\n")
	h.want(h.client(), h.url+"/", "a / #1")
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	var answered [3]atomic.Int64
	for i := range answered {
		client := h.client()
		clients.Go(func() {
			for ctx.Err() == nil {
				if f, err := fetchWith(client, h.url+"/"); err != nil || f.text != "a / #1" {
					t.Errorf("client %d: %q, %v", i, f.text, err)
					stop()
				}
				answered[i].Add(1)
				// One client shakes hands for every request.
				if i == 0 {
					client.CloseIdleConnections()
				}
			}
		})
	}
	for n := 1; n <= 5 && !t.Failed(); n++ {
		l.upgrade()
		l.await(`"msg":"retired"`, n)
		for i := range answered {
			before := answered[i].Load()
			testbin.Eventually(t, "every client is answered", func() bool { return answered[i].Load() > before+2 || t.Failed() })
		}
	}
}

func TestChromiumLoadsAPageOverHTTP3(t *testing.T) {
	h := http3Prepare(t, siteStart(t, "a").URL)
	l := lineageStart(t, h.settings)
	block, _ := pem.Decode([]byte(h.pair.cert))
	certificate, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		t.Fatal(err)
	}
	// Chromium follows Alt-Svc only under a public authority's certificate, so it is told outright.
	key := sha256.Sum256(certificate.RawSubjectPublicKeyInfo)
	tab := browserTab{t, browserStart(t,
		chromedp.Flag("disable-quic", false), chromedp.Flag("origin-to-force-quic-on", h.addr),
		chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])))}
	for _, page := range []string{"/before", "/after"} {
		browserRun(tab, chromedp.Navigate(h.url+page))
		tab.await("body", "a "+page+" #")
		if got := browserRun(tab, chromedp.Evaluate[string](`performance.getEntriesByType("navigation")[0].nextHopProtocol`)); got != "h3" {
			t.Errorf("%s came by %s", page, got)
		}
		if page == "/before" {
			l.upgrade()
		}
	}
}

package e2e

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

func TestRoutesChooseTheOrigin(t *testing.T) {
	main, api, shop := siteStart(t, "main"), siteStart(t, "api"), siteStart(t, "shop")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `
origin: %s
origins:
  api: {url: %s/v2}
  shop: {url: %s, preserve_host: true}
routes:
  - {host: "*.shop.example", origin: shop}
  - {path_prefix: /api, origin: api}
`, main.URL, api.URL, shop.URL))

	for range 2 {
		fetchWant(t, p.URL+"/api/users", "api /v2/api/users #1")
		fetchWant(t, p.URL+"/apiary", "main /apiary #1")
		fetchWant(t, p.URL+"/api/users", "shop /api/users #1", "Host: EU.shop.example:8080")
	}
	if got := api.last.Load().Host; got != api.addr() {
		t.Errorf("the origin got Host %s, not its own", got)
	}
	if got := shop.last.Load().Host; !strings.EqualFold(got, "eu.shop.example:8080") {
		t.Errorf("the origin got Host %s, not the client's", got)
	}
}

func TestRulesChangeWhatIsCached(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `
origin: %s
rules:
  - {match: {cookies: ["session*"]}, bypass: true}
  - {match: {headers: ["X-Preview: yes"], methods: [GET]}, bypass: true}
  - {match: {paths: ["/default/*"]}, default_ttl: 1h}
  - {match: {paths: ["/forced/*"]}, force_ttl: 1h}
  - {match: {paths: ["/shared/*"]}, force_ttl: 1h, share_private: true}
  - {match: {paths: ["/min/*"]}, min_ttl: 1h}
  - {match: {paths: ["/max/*"]}, max_ttl: 1m}
  - {match: {paths: ["/status/*"]}, status_ttl: {404: 1h}}
  - {match: {paths: ["/stale/*"]}, stale_while_revalidate: 1h}
  - {match: {paths: ["/strip/*"]}, set_cookie: strip}
`, s.URL))

	const silent, fresh = "X-Answer: X-Nothing: 1", "X-Answer: Cache-Control: max-age=3600"
	for _, test := range []struct {
		path    string
		headers []string
		hit     bool
	}{
		{"/plain", nil, true},
		{"/plain", []string{"Cookie: theme=dark"}, true},
		{"/plain", []string{"Cookie: theme=dark; session_id=1"}, false},
		{"/plain", []string{"X-Preview: yes"}, false},
		{"/silent", []string{silent}, false},
		{"/default/1", []string{silent}, true},
		{"/forced/1", []string{"X-Answer: Cache-Control: max-age=0"}, true},
		{"/forced/2", []string{"X-Answer: Cache-Control: private"}, false},
		{"/forced/3", []string{"Authorization: Basic eA=="}, false},
		{"/shared/1", []string{"X-Answer: Cache-Control: private"}, true},
		{"/min/1", []string{"X-Answer: Cache-Control: max-age=1", "X-Answer: Age: 120"}, true},
		{"/max/1", []string{fresh, "X-Answer: Age: 120"}, false},
		{"/status/missing", []string{silent}, true},
		{"/status/found", []string{silent}, false},
		{"/stale/1", []string{"X-Answer: Cache-Control: max-age=60", "X-Answer: Age: 120"}, true},
		{"/cookie", []string{fresh, "X-Answer: Set-Cookie: id=1"}, false},
		{"/strip/1", []string{fresh, "X-Answer: Set-Cookie: id=1"}, true},
	} {
		fetch(t, p.URL+test.path, test.headers...)
		if again := fetch(t, p.URL+test.path, test.headers...); again.hit() != test.hit || again.hit() && again.Header.Get("Set-Cookie") != "" {
			t.Errorf("%s %q, the second time: %v", test.path, test.headers, again.Header)
		}
	}
}

func TestKeyRulesAlsoChangeWhatTheOriginSees(t *testing.T) {
	s := siteStart(t, "a")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `
origin: %s
rules:
  - {match: {paths: [/drop]}, key: {drop_query: ["utm_*"], sort_query: true}}
  - {match: {paths: [/keep]}, key: {keep_query: [q]}}
  - {key: {headers: [X-Tenant], cookies: [currency]}}
`, s.URL))
	fetchWant(t, p.URL+"/drop?b=2&utm_source=x&a=1", "a /drop?a=1&b=2 #1")
	fetchWant(t, p.URL+"/drop?a=1&b=2", "a /drop?a=1&b=2 #1")
	fetchWant(t, p.URL+"/keep?junk=1&q=go", "a /keep?q=go #2")
	fetchWant(t, p.URL+"/keep?q=go&junk=2", "a /keep?q=go #2")
	fetchWant(t, p.URL+"/x", "a /x #3", "X-Tenant: 1", "Cookie: currency=eur; other=1")
	fetchWant(t, p.URL+"/x", "a /x #3", "X-Tenant: 1", "Cookie: other=2; currency=eur")
	fetchWant(t, p.URL+"/x", "a /x #4", "X-Tenant: 2", "Cookie: currency=eur")
	fetchWant(t, p.URL+"/x", "a /x #5", "X-Tenant: 1", "Cookie: currency=usd")
}

func TestFailoverAndHealthChecks(t *testing.T) {
	one, two := siteStart(t, "one"), siteStart(t, "two")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `
origins:
  unchecked: {url: "http://site.test", addresses: [%[1]s, %[2]s]}
  checked: {url: "http://site.test", addresses: [%[2]s, %[3]s], health: {path: /health, interval: 20ms, timeout: 1m}}
routes:
  - {path_prefix: /unchecked, origin: unchecked}
  - {origin: checked}
`, testbin.DeadAddr(t), one.addr(), two.addr()))

	allFrom := func(name, prefix string) {
		t.Helper()
		for i := range 6 {
			if f := fetch(t, fmt.Sprint(p.URL, prefix, i)); !strings.HasPrefix(f.text, name+" ") {
				t.Errorf("%s%d: got %d %q, want an answer from %s", prefix, i, f.StatusCode, f.text, name)
			}
		}
	}
	allFrom("one", "/unchecked/")

	up := func(s *site) bool {
		return p.Metric(fmt.Sprintf(`scion_origin_up{address=%q,origin="checked"}`, s.addr())) == 1
	}
	for _, pair := range [][2]*site{{one, two}, {two, one}} {
		sick, well := pair[0], pair[1]
		sick.sick.Store(true)
		well.sick.Store(false)
		testbin.Eventually(t, "only "+well.name+" is up", func() bool { return !up(sick) && up(well) })
		allFrom(well.name, "/"+well.name)
	}
}

func TestStalledOriginDoesNotStarveAnother(t *testing.T) {
	stalled, well := siteStart(t, "stalled"), siteStart(t, "well")
	p := testbin.StartProxy(t, "--config", writeConfig(t, `
origin: %s
limits: {origin_connections: 2}
origins: {stalled: {url: %s, timeouts: {connect: 1h, response: 1h}}}
routes: [{path_prefix: /hold, origin: stalled}]
`, well.URL, stalled.URL))
	var waiting []<-chan string
	for i := range 6 {
		waiting = append(waiting, fetchLater(fmt.Sprint(p.URL, "/hold/", i)))
	}
	<-stalled.held
	<-stalled.held
	fetchWant(t, p.URL+"/x", "well /x #1")
	if got := stalled.fetches.Load(); got != 2 {
		t.Errorf("%d requests are open to an origin limited to 2", got)
	}
	stalled.release()
	for _, body := range waiting {
		if got := <-body; !strings.HasPrefix(got, "stalled /hold/") {
			t.Errorf("a request that waited got %q", got)
		}
	}
}

func TestTLSAndHTTP2BothWays(t *testing.T) {
	front, back := pkiIssue(t, "front"), pkiIssue(t, "back")
	s := siteUnstarted(t, "a")
	certificate, err := tls.X509KeyPair([]byte(back.cert), []byte(back.key))
	if err != nil {
		t.Fatal(err)
	}
	s.EnableHTTP2, s.TLS = true, &tls.Config{Certificates: []tls.Certificate{certificate}}
	s.Config.ErrorLog = log.New(io.Discard, "", 0) // The refused handshakes are intended.
	s.StartTLS()
	file := writeConfig(t, `
tls: {cert: cert.pem, key: key.pem}
origins:
  trusted: {url: %[1]s, ca: ca.pem}
  untrusted: {url: %[1]s, ca: cert.pem}
routes:
  - {path_prefix: /untrusted, origin: untrusted}
  - {origin: trusted}
`, s.URL)
	front.write(t, filepath.Dir(file))
	writeText(t, filepath.Join(filepath.Dir(file), "ca.pem"), back.cert)
	p := testbin.StartProxy(t, "--config", file)

	for _, major := range []int{2, 1} {
		client := &http.Client{Transport: pkiTransport(t, major == 2, front)}
		if f, err := fetchWith(client, p.URL+"/x"); err != nil || f.ProtoMajor != major || f.text != "a /x #1" {
			t.Fatalf("HTTP/%d: %+v, %v", major, f, err)
		}
		if f, err := fetchWith(client, p.URL+"/untrusted"); err != nil || f.StatusCode != http.StatusBadGateway {
			t.Errorf("an origin outside its CA: %+v, %v", f, err)
		}
	}
	if got := s.last.Load(); got.ProtoMajor != 2 || got.Header.Get("X-Forwarded-Proto") != "https" {
		t.Errorf("the origin was asked over %s with %v", got.Proto, got.Header)
	}
}

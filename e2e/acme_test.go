package e2e

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"io/fs"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/scion-cache/scion-proxy/internal/testkit/testbin"
)

const acmeExpiry = "scion_tls_certificate_expiry_timestamp_seconds"

// acmeServed returns the certificate that a client gets for a name, or nil. It must be the authority's.
func acmeServed(t *testing.T, authority *pebble, name string) *x509.Certificate {
	t.Helper()
	// Verified below as of its issuance, since it may last only seconds.
	conn, err := tls.Dial("tcp", authority.secure, &tls.Config{ServerName: name, InsecureSkipVerify: true})
	if err != nil {
		return nil
	}
	defer conn.Close()
	chain, intermediates := conn.ConnectionState().PeerCertificates, x509.NewCertPool()
	for _, certificate := range chain[1:] {
		intermediates.AddCert(certificate)
	}
	if _, err := chain[0].Verify(x509.VerifyOptions{Roots: authority.roots, Intermediates: intermediates, CurrentTime: chain[0].NotBefore}); err != nil {
		t.Fatal(err)
	}
	return chain[0]
}

func acmeAwait(t *testing.T, p *testbin.Proxy) {
	t.Helper()
	testbin.Eventually(t, "every domain has a certificate", func() bool { return p.Metric(acmeExpiry) > 0 })
}

func TestAutomaticHTTPS(t *testing.T) {
	authority, s := pebbleStart(t, 90*24*time.Hour), siteStart(t, "a")
	plain, flags := "  http_listen: "+authority.plain+"\n", []string{"--domain", "a.test", "--domain", "www.a.test", "--origin", s.URL, "--compress"}
	p := authority.startProxy(t, plain, flags...)
	acmeAwait(t, p)
	first, www := acmeServed(t, authority, "a.test"), acmeServed(t, authority, "www.a.test")
	if !slices.Equal(first.DNSNames, []string{"a.test"}) || !slices.Equal(www.DNSNames, []string{"www.a.test"}) {
		t.Fatalf("the certificates are for %s and %s", first.DNSNames, www.DNSNames)
	}
	if got := p.Metric(acmeExpiry); int64(got) != min(first.NotAfter.Unix(), www.NotAfter.Unix()) {
		t.Errorf("the metric has %f, and the certificate %s", got, first.NotAfter)
	}
	if got := testbin.Run(t, "scion-proxy", "status", "--admin", p.AdminAddr); !strings.Contains(got.Stdout, "certificates: the first expires on 20") {
		t.Errorf("status: %+v", got)
	}

	t.Run("a browser is redirected, and loads the page compressed", func(t *testing.T) {
		// Chromium takes no file of roots, so it is told the key that was verified above.
		key := sha256.Sum256(first.RawSubjectPublicKeyInfo)
		tab := browserTab{t, browserStart(t,
			chromedp.Flag("host-resolver-rules", "MAP a.test 127.0.0.1, MAP * ~NOTFOUND"),
			chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])))}
		_, plainPort, _ := net.SplitHostPort(authority.plain)
		browserRun(tab, chromedp.Navigate("http://a.test:"+plainPort+"/large?x=1"))
		tab.await("body", "a /large?x=1 #")
		const how = `location.protocol + performance.getEntriesByType("navigation")[0].nextHopProtocol`
		if got := browserRun(tab, chromedp.Evaluate[string](how)); got != "https:h2" {
			t.Errorf("the page came by %s", got)
		}
		const coding = `performance.getEntriesByType("navigation")[0].contentEncoding`
		if got := browserRun(tab, chromedp.Evaluate[string](coding)); got != "gzip" {
			t.Errorf("the page came in the encoding %q", got)
		}
		testbin.Eventually(t, "the browser has read the page in Brotli", func() bool {
			const again = `(() => { const r = new XMLHttpRequest(); r.open("GET", location.href, false);
				r.setRequestHeader("If-None-Match", "other"); r.send();
				return r.getResponseHeader("Content-Encoding") + " " + r.responseText })()`
			return strings.HasPrefix(browserRun(tab, chromedp.Evaluate[string](again)), "br a /large?x=1 #")
		})
	})

	// Nothing here is a reason to ask the authority again.
	orders := authority.orders.Load()
	if other := acmeServed(t, authority, "other.test"); !first.Equal(other) || !first.Equal(acmeServed(t, authority, "")) {
		t.Error("another name, or none, does not get the first domain's certificate")
	}
	fetchAdmin(t, p, "POST /v1/reload", "", 200, `"needs_restart":[]`)
	p.Stop()
	authority.startProxy(t, plain, flags...)
	if !first.Equal(acmeServed(t, authority, "a.test")) || orders != 2 || authority.orders.Load() != orders {
		t.Errorf("the certificate did not outlast a restart: %d orders before and %d after", orders, authority.orders.Load())
	}

	keys := 0
	err := filepath.Walk(authority.storage, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %s", path, info.Mode())
		}
		if filepath.Ext(path) == ".key" {
			keys++
		}
		return err
	})
	if err != nil || keys < 3 {
		t.Errorf("found %d keys: %v", keys, err)
	}
}

// Without a plain listener, the authority's challenge comes over TLS.
func TestCertificateIsRenewedAndOutlastsTheAuthority(t *testing.T) {
	authority := pebbleStart(t, 4*time.Second)
	settings, flags := "  http_listen: off\n  check_interval: 200ms\n", []string{"--domain", "a.test", "--origin", siteStart(t, "a").URL}
	p := authority.startProxy(t, settings, flags...)
	acmeAwait(t, p)
	first := acmeServed(t, authority, "a.test")
	testbin.Eventually(t, "a new certificate is served", func() bool {
		now := acmeServed(t, authority, "a.test")
		if now == nil {
			t.Fatal("a handshake failed during the renewal")
		}
		return !now.Equal(first)
	})

	p.Stop()
	authority.down.Store(true)
	p = authority.startProxy(t, settings, flags...)
	last := acmeServed(t, authority, "a.test")
	p.WaitFor(`"level":"error".*a\.test`)
	if last == nil || last.Equal(first) || !last.Equal(acmeServed(t, authority, "a.test")) {
		t.Error("the last certificate is not served while the authority is down")
	}
}

// With the TLS port behind a balancer that the authority does not pass, only plain HTTP proves the name.
func TestNameIsProvedOverPlainHTTP(t *testing.T) {
	authority := pebbleStart(t, 90*24*time.Hour)
	settings := "  http_listen: " + authority.plain + "\ntrusted_proxies: [127.0.0.1]\nlisteners: [{listen: '" + authority.secure + "', proxy_protocol: true}]\n"
	acmeAwait(t, authority.startProxy(t, settings, "--domain", "a.test", "--origin", siteStart(t, "a").URL))
}

func TestDomainWithoutACertificateShowsAsExpired(t *testing.T) {
	authority := pebbleStart(t, time.Hour)
	authority.down.Store(true)
	p := authority.startProxy(t, "  http_listen: off\n", "--domain", "a.test", "--origin", siteStart(t, "a").URL)
	p.WaitFor(`"level":"error".*a\.test`)
	if got := p.Metric(acmeExpiry); got != 0 || acmeServed(t, authority, "a.test") != nil {
		t.Errorf("the metric has %f", got)
	}
	const notice = "domain has no certificate yet"
	if got := testbin.Run(t, "scion-proxy", "status", "--admin", p.AdminAddr); !strings.Contains(got.Stdout, notice) {
		t.Errorf("status: %+v", got)
	}
	t.Run("the status page says so", func(t *testing.T) {
		browserOpen(browserStart(t), t, p.AdminURL).await("#problem", notice)
	})
}

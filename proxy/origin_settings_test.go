package proxy_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scion-cache/scion-proxy/internal/testkit/scenario"
	"github.com/scion-cache/scion-proxy/proxy"
)

func TestBareCloseCanBeAccepted(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		origin := closingOrigin(s, false)
		origin.AcceptBareClose = true
		useOrigin(s, origin)
		s.Get("/").Body("body")
		s.Get("/").Says("hit").Body("body")
	})
}

// unixOrigin returns the address of an origin that answers with its name and the Host.
func unixOrigin(s *scenario.S, name string) string {
	// The scenario's own folder has too long a path for a socket.
	dir, err := os.MkdirTemp("", "")
	s.Must(err)
	s.Cleanup(func() { os.RemoveAll(dir) })
	server := newHTTPOrigin(s, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		_, _ = io.WriteString(w, name+" "+r.Host)
	})
	server.Listener.Close()
	server.Listener, err = net.Listen("unix", filepath.Join(dir, "app.sock"))
	s.Must(err)
	server.Start()
	return "unix:" + server.Listener.Addr().String()
}

func TestOriginOnAUnixSocket(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		first, second := unixOrigin(s, "first"), unixOrigin(s, "second")
		s.Config.Origin = first
		s.Get("/").Body("first localhost")
		s.Get("/").Says("hit")

		// Another socket is another site.
		s.Config.Origin = second
		s.Reload()
		s.Get("/").Body("second localhost")

		useOrigin(s, proxy.Origin{URL: "http://app.test", Addresses: []string{first + "-missing", first}})
		s.Reload()
		s.Upload("POST", "/", "x").Body("first app.test")
		s.Upload("POST", "/", "x").Body("first app.test")
		if isUp(s, first+"-missing") || !isUp(s, first) {
			s.Errorf("health = %v", s.Proxy().Status().Origins)
		}
	})
}

func clientCertificate(s *scenario.S, name string) (cert, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	s.Must(err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour)}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	s.Must(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(private)
	s.Must(err)
	return writePEM(s, "CERTIFICATE", certDER), writePEM(s, "PRIVATE KEY", keyDER)
}

func TestClientCertificateIsSentAndReadAgainOnReload(t *testing.T) {
	scenario.Each(t, named("tls", "h2"), func(s *scenario.S, protocol string) {
		server := newHTTPOrigin(s, func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, r.TLS.PeerCertificates[0].Subject.CommonName)
		})
		server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
		origin := startOrigin(s, server, protocol)
		useOrigin(s, origin)
		s.Get("/").Status(502)

		origin.Cert, origin.Key = clientCertificate(s, "first")
		useOrigin(s, origin)
		s.Reload()
		s.Get("/").Body("first")

		cert, key := clientCertificate(s, "renewed")
		s.Must(errors.Join(os.Rename(cert, origin.Cert), os.Rename(key, origin.Key)))
		s.Reload()
		s.Get("/").Body("renewed")
	})
}

func TestFaultyOriginSettingsAreNamed(t *testing.T) {
	scenario.Run(t, func(s *scenario.S) {
		const secure = "https://app.test"
		cert, key := clientCertificate(s, "a")
		_, otherKey := clientCertificate(s, "b")
		for _, c := range []struct {
			origin     proxy.Origin
			path, text string
		}{
			{proxy.Origin{URL: secure, Cert: cert}, "cert", "needs a key"},
			{proxy.Origin{URL: secure, Key: key}, "key", "needs a cert"},
			{proxy.Origin{URL: "http://app.test", Cert: cert, Key: key}, "cert", "https://"},
			{proxy.Origin{URL: secure, Cert: cert, Key: key + "-missing"}, "key", "-missing"},
			{proxy.Origin{URL: secure, Cert: "origin_settings_test.go", Key: key}, "cert", "is not PEM"},
			{proxy.Origin{URL: secure, Cert: cert, Key: otherKey}, "cert", "does not match"},
			{proxy.Origin{URL: secure, Cert: cert, Key: key, CA: key}, "ca", "no PEM certificate"},
			{proxy.Origin{URL: "unix:app.sock"}, "url", "absolute path"},
			{proxy.Origin{URL: secure, Addresses: []string{"unix:"}}, "addresses[0]", "absolute path"},
			{proxy.Origin{URL: secure, Addresses: []string{"unix:/" + strings.Repeat("a", 200)}}, "addresses[0]", "too long"},
		} {
			useOrigin(s, c.origin)
			err := proxy.Validate(s.Config)
			if fault, ok := errors.AsType[*proxy.SettingError](err); !ok || fault.Path != "origins.site."+c.path || !strings.Contains(err.Error(), c.text) {
				s.Errorf("%+v: got %v, want %q at %s", c.origin, err, c.text, c.path)
			}
		}
	})
}

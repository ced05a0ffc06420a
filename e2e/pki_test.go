package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"path/filepath"
	"testing"
	"time"
)

// pkiPair is a self-signed certificate for a name and 127.0.0.1, and its key, as PEM.
type pkiPair struct{ cert, key string }

func pkiIssue(t *testing.T, name string) pkiPair { return pkiIssueAround(t, name, time.Now()) }

// pkiIssueAround makes a certificate that holds for an hour each side of middle.
func pkiIssueAround(t *testing.T, name string, middle time.Time) pkiPair {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: middle.Add(-time.Hour), NotAfter: middle.Add(time.Hour),
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return pkiPair{encode("CERTIFICATE", cert), encode("PRIVATE KEY", keyDER)}
}

// write puts cert.pem and key.pem in dir, one after the other.
func (p pkiPair) write(t *testing.T, dir string) (cert, key string) {
	return writeText(t, filepath.Join(dir, "cert.pem"), p.cert), writeText(t, filepath.Join(dir, "key.pem"), p.key)
}

// pkiTransport trusts only the given certificates.
func pkiTransport(t *testing.T, http2 bool, trusted ...pkiPair) *http.Transport {
	roots := x509.NewCertPool()
	for _, pair := range trusted {
		roots.AppendCertsFromPEM([]byte(pair.cert))
	}
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: http2}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// pkiServed returns the name on the certificate that a new connection gets.
func pkiServed(t *testing.T, addr string, trusted ...pkiPair) string {
	t.Helper()
	conn, err := tls.Dial("tcp", addr, pkiTransport(t, false, trusted...).TLSClientConfig)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

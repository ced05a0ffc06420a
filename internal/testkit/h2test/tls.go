// Package h2test has clients for tests of HTTP/2: one that sends frames as it
// is told, and a bridge that lets an HTTP/1.1 client speak it.
package h2test

import (
	"crypto/tls"
	"crypto/x509"
	"net/http/httptest"
	"sync"
)

// certificate is httptest's, which is for 127.0.0.1.
var certificate = sync.OnceValues(func() (tls.Certificate, *x509.CertPool) {
	lender := httptest.NewTLSServer(nil)
	defer lender.Close()
	roots := x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	return lender.TLS.Certificates[0], roots
})

// ServerTLS is for a server on loopback.
func ServerTLS() *tls.Config {
	own, _ := certificate()
	return &tls.Config{Certificates: []tls.Certificate{own}}
}

// ClientTLS trusts ServerTLS, and asks for HTTP/2. Its key exchange is the quickest.
func ClientTLS() *tls.Config {
	_, roots := certificate()
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1", NextProtos: []string{"h2"}, CurvePreferences: []tls.CurveID{tls.X25519}}
}

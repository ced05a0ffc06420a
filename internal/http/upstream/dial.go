package upstream

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/scion-cache/scion-proxy/internal/text/pemfile"
	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

// maxCASize is many times a system's whole bundle of roots.
const maxCASize = 4 << 20

// connection carries one request.
type connection interface {
	roundTrip(c *call) (*Response, outcome, error)
}

// SettingError is a fault in one of an origin's files.
type SettingError struct {
	// Name is "ca", "cert" or "key".
	Name string
	Err  error
}

func (e *SettingError) Error() string { return e.Name + ": " + e.Err.Error() }

// dialer opens the connections to one origin.
type dialer struct {
	timeout time.Duration
	// tls is nil for a plain origin. tlsHTTP1 is for requests that need a connection to themselves.
	tls, tlsHTTP1 *tls.Config
	http2         *http.Transport
}

func newDialer(config *Config) (dialer, error) {
	d := dialer{timeout: config.Connect}
	roots, err := loadRoots(config.CA)
	if err != nil {
		return d, &SettingError{"ca", err}
	}
	certificate, err := loadCertificate(config)
	if err != nil || config.URL.Scheme != "https" {
		return d, err
	}
	d.tlsHTTP1 = &tls.Config{
		ServerName:         config.URL.Hostname(),
		RootCAs:            roots,
		NextProtos:         []string{"http/1.1"},
		ClientSessionCache: tls.NewLRUClientSessionCache(1),
		// Unlike Certificates, this sends it whichever authorities the origin names.
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &certificate, nil },
	}
	d.tls = d.tlsHTTP1.Clone()
	d.tls.NextProtos = []string{"h2", "http/1.1"}
	d.http2 = newHTTP2Transport()
	return d, nil
}

func loadRoots(path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := textfile.ReadFile(path, maxCASize)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return roots, nil
}

// loadCertificate returns an empty certificate if none is configured.
func loadCertificate(config *Config) (none tls.Certificate, err error) {
	switch {
	case config.Cert == "" && config.Key == "":
		return none, nil
	case config.Key == "":
		return none, &SettingError{"cert", errors.New("a client certificate needs a key too")}
	case config.Cert == "":
		return none, &SettingError{"key", errors.New("a key needs a cert too")}
	case config.URL.Scheme != "https":
		return none, &SettingError{"cert", errors.New("a client certificate needs a url that begins with https://")}
	}
	chain, err := pemfile.Read(config.Cert)
	if err != nil {
		return none, &SettingError{"cert", err}
	}
	key, err := pemfile.ReadKey(config.Key)
	if err != nil {
		return none, &SettingError{"key", err}
	}
	certificate, err := pemfile.KeyPair(chain, key)
	if err != nil {
		return none, &SettingError{"cert", fmt.Errorf("%s with %s: %w", config.Cert, config.Key, err)}
	}
	return certificate, nil
}

func (d *dialer) dial(ctx context.Context, a *address, onlyHTTP1 bool) (connection, error) {
	ctx, cancel := context.WithTimeout(ctx, d.timeout)
	defer cancel()
	network, endpoint := a.network()
	conn, err := new(net.Dialer).DialContext(ctx, network, endpoint)
	if err != nil {
		return nil, err
	}
	socket, err := newSocket(conn)
	if err != nil {
		conn.Close()
		return nil, err
	}
	if d.tls == nil {
		return &http1Conn{conn: socket, socket: socket, asker: newAsker(socket.raw), pool: &a.pool}, nil
	}
	config := d.tls
	if onlyHTTP1 {
		config = d.tlsHTTP1
	}
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		socket.Close()
		return nil, err
	}
	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return newHTTP2Conn(ctx, d.http2, secure, &a.pool)
	}
	return &http1Conn{conn: secure, socket: socket, pool: &a.pool}, nil
}

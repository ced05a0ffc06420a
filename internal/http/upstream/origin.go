// Package upstream sends requests to one origin, which may have several
// addresses. It dials those addresses only, whatever a request says, and
// changes nothing in a message but its framing.
//
// HTTP/1.1 does not go through http.Transport, which hides the names in a
// Connection field that holds "close", invents Cache-Control from Pragma, and
// passes every exchange between three goroutines.
package upstream

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

const (
	// maxHeadSize bounds the status line and fields of one response.
	maxHeadSize = 256 << 10
	// maxCASize is many times a system's whole bundle of roots.
	maxCASize = 4 << 20
	// maxInterim bounds the 1xx responses before a final one.
	maxInterim = 256
	// maxStreams is how many streams need no request slot.
	maxStreams = 16384
	// continueTimeout is how long a body waits for "100 Continue".
	continueTimeout = time.Second
	// idleTimeout closes a connection that nothing has used.
	idleTimeout = 60 * time.Second
)

// Config describes an origin. The caller fills in every default.
type Config struct {
	// URL gives the scheme, and the name for TLS and for health checks.
	URL *url.URL
	// Addresses are the host:port pairs to dial.
	Addresses []string
	// CA is a PEM file that replaces the system's roots.
	CA string
	// Connections is the most requests open at once, streams aside.
	Connections int
	// Connect bounds the wait for a request slot, and each dial with its handshake.
	Connect time.Duration
	// Response bounds the wait for response headers once the request is sent,
	// and each wait for the origin to take more of an upload.
	Response time.Duration
	// Stall bounds each wait for more of a response's body, streams aside.
	Stall time.Duration
	// AcceptBareClose lets a connection that closes without TLS's close_notify end a body.
	AcceptBareClose bool
	// HealthPath is the target of health checks. Empty turns them off.
	HealthPath                    string
	HealthInterval, HealthTimeout time.Duration
	// Logger hears of failed requests, of bodies that break off, and of
	// addresses that go out of use or come back. It may be nil.
	Logger *zap.Logger
	// Requests counts requests and each repetition of one, and Bytes the bytes
	// of response bodies. Health checks count in neither. They may be nil.
	Requests, Bytes *atomic.Uint64
}

// Origin sends requests to one origin. Its methods are safe for concurrent use.
type Origin struct {
	config    Config
	addresses []*address
	turn      atomic.Uint32
	slots     slots

	// tls is nil for a plain origin. tlsHTTP1 is for requests that need a connection to themselves.
	tls, tlsHTTP1 *tls.Config
	http2         *http.Transport

	probeContext context.Context
	stopProbes   context.CancelFunc
	probes       sync.WaitGroup
}

// New returns an Origin. It uses no network and starts no goroutine.
func New(config Config) (*Origin, error) {
	if len(config.Addresses) == 0 {
		return nil, errors.New("the origin has no address")
	}
	if config.Logger == nil {
		config.Logger = zap.NewNop()
	}
	config.Requests = cmp.Or(config.Requests, new(atomic.Uint64))
	config.Bytes = cmp.Or(config.Bytes, new(atomic.Uint64))
	roots, err := loadRoots(config.CA)
	if err != nil {
		return nil, err
	}
	o := &Origin{config: config, slots: newSlots(config.Connections, maxStreams)}
	o.probeContext, o.stopProbes = context.WithCancel(context.Background())
	for _, hostPort := range config.Addresses {
		o.addresses = append(o.addresses, &address{hostPort: hostPort, logger: config.Logger})
	}
	if config.URL.Scheme == "https" {
		o.tlsHTTP1 = &tls.Config{
			ServerName:         config.URL.Hostname(),
			RootCAs:            roots,
			NextProtos:         []string{"http/1.1"},
			ClientSessionCache: tls.NewLRUClientSessionCache(1),
		}
		o.tls = o.tlsHTTP1.Clone()
		o.tls.NextProtos = []string{"h2", "http/1.1"}
		o.http2 = newHTTP2Transport()
	}
	return o, nil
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

// Close ends the health checks and closes idle connections. Requests under way
// finish, and later ones still work, but their connections are not kept.
func (o *Origin) Close() {
	o.stopProbes()
	o.probes.Wait()
	for _, a := range o.addresses {
		a.pool.close()
	}
}

// connection carries one request.
type connection interface {
	roundTrip(c *call) (*Response, outcome, error)
}

func (o *Origin) dial(ctx context.Context, a *address, onlyHTTP1 bool) (connection, error) {
	ctx, cancel := context.WithTimeout(ctx, o.config.Connect)
	defer cancel()
	var dialer net.Dialer
	conn, err := dialer.DialContext(ctx, "tcp", a.hostPort)
	if err != nil {
		return nil, err
	}
	socket, err := newSocket(conn)
	if err != nil {
		conn.Close()
		return nil, err
	}
	if o.tls == nil {
		return &http1Conn{conn: socket, socket: socket, pool: &a.pool}, nil
	}
	config := o.tls
	if onlyHTTP1 {
		config = o.tlsHTTP1
	}
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		socket.Close()
		return nil, err
	}
	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return newHTTP2Conn(ctx, o.http2, secure, &a.pool)
	}
	return &http1Conn{conn: secure, socket: socket, pool: &a.pool}, nil
}

// Package upstream sends requests to one origin, which may have several
// addresses. It dials those addresses only, whatever a request says, and
// changes nothing in a message but its framing.
//
// HTTP/1.1 does not go through http.Transport, which hides the names in a
// Connection field that holds "close", invents Cache-Control from Pragma, and
// passes every exchange between three goroutines.
package upstream

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/text/textfile"
)

var (
	// ErrBusy means that no request slot came free within Config.Connect.
	ErrBusy = errors.New("too many requests open to the origin")
	// ErrTimeout means that the origin did not connect or answer in time.
	ErrTimeout = errors.New("the origin timed out")
	// ErrRequestBody means that reading the request's own body failed.
	ErrRequestBody = errors.New("reading the request body")
)

const (
	// maxHeadSize bounds the status line and fields of one response.
	maxHeadSize = 256 << 10
	// maxCASize is many times a system's whole bundle of roots.
	maxCASize = 4 << 20
	// maxInterim bounds the 1xx responses before a final one.
	maxInterim = 256
	// maxStreams is how many tunnels and event streams need no request slot.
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
	// Connections is the most requests open at once, tunnels and event streams aside.
	Connections int
	// Connect bounds the wait for a request slot, and each dial with its handshake.
	Connect time.Duration
	// Response bounds the wait for response headers once the request is sent,
	// and each wait for the origin to take more of an upload.
	Response time.Duration
	// HealthPath is the target of health checks. Empty turns them off.
	HealthPath                    string
	HealthInterval, HealthTimeout time.Duration
	// Logger hears when an address goes out of use or comes back. It may be nil.
	Logger *zap.Logger
}

// Origin is an http.RoundTripper for one origin.
type Origin struct {
	config    Config
	addresses []*address
	turn      atomic.Uint32
	slots     *slots
	// uploadGrace is how long a finished response waits for the goroutine that
	// has most likely just written the last byte of its request.
	uploadGrace time.Duration

	// tls is nil for a plain origin. tlsHTTP1 is for upgrades, which HTTP/2 lacks.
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
	roots, err := loadRoots(config.CA)
	if err != nil {
		return nil, err
	}
	o := &Origin{config: config, slots: newSlots(config.Connections, maxStreams), uploadGrace: 50 * time.Millisecond}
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

// RoundTrip sends req to one of the origin's addresses.
//
// The target is req.URL.Opaque, byte for byte, and the host is req.Host. As in
// a server's request, a ContentLength of 0 means no body and -1 an unknown
// length. Interim responses go to httptrace's Got1xxResponse. The Body of a 101
// is an io.ReadWriteCloser. A stall within a response body is for the caller to
// end, through the request's context.
//
// A safe request without a body is tried at each address until one answers.
// Any other moves on only from an address that it could not connect to.
func (o *Origin) RoundTrip(req *http.Request) (*http.Response, error) {
	out, err := o.newOutgoing(req)
	if err == nil {
		err = o.slots.take(req.Context(), o.config.Connect)
	}
	if err != nil {
		closeBody(req)
		return nil, err
	}
	out.slots = o.slots
	resp, err := o.failOver(&out)
	if err != nil {
		o.slots.freeRequest()
	}
	if err != nil && !out.sent || !out.hasBody() {
		closeBody(req)
	}
	return resp, err
}

func (o *Origin) failOver(out *outgoing) (resp *http.Response, err error) {
	ctx := out.Context()
	var scratch [8]*address
	for _, a := range o.candidates(scratch[:0]) {
		if resp, err = o.send(a, out); err == nil {
			return resp, nil
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		if errors.Is(err, ErrRequestBody) {
			break
		}
		a.avoid()
		if isTimeout(err) {
			err = fmt.Errorf("%w: %w", ErrTimeout, err)
		}
		err = fmt.Errorf("%s: %w", a.hostPort, err)
		if out.sent && !out.repeatable() {
			break
		}
	}
	return nil, err
}

// send tries one address. An origin may close a kept connection just as it is
// reused, so a repeatable request gets one more try there, on a new connection.
func (o *Origin) send(a *address, out *outgoing) (*http.Response, error) {
	ctx := out.Context()
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if kept := a.pool.take(out.upgrade); kept != nil {
		out.sent, out.answered = true, false
		resp, err := kept.roundTrip(out)
		if err == nil || out.answered || !out.repeatable() || isTimeout(err) || ctx.Err() != nil {
			return resp, err
		}
	}
	fresh, err := o.dial(ctx, a, out.upgrade)
	if ctx.Err() == nil {
		a.report(&a.unreachable, err)
	}
	if err != nil {
		return nil, err
	}
	out.sent = true
	return fresh.roundTrip(out)
}

func (o *Origin) dial(ctx context.Context, a *address, upgrade bool) (connection, error) {
	ctx, cancel := context.WithTimeout(ctx, o.config.Connect)
	defer cancel()
	var dialer net.Dialer
	socket, err := dialer.DialContext(ctx, "tcp", a.hostPort)
	if err != nil {
		return nil, err
	}
	if o.tls == nil {
		return newHTTP1Conn(socket, &a.pool), nil
	}
	config := o.tls
	if upgrade {
		config = o.tlsHTTP1
	}
	secure := tls.Client(socket, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		socket.Close()
		return nil, err
	}
	if secure.ConnectionState().NegotiatedProtocol == "h2" {
		return newHTTP2Conn(ctx, o.http2, secure, a)
	}
	return newHTTP1Conn(secure, &a.pool), nil
}

// connection carries one request. On success it holds one of out.slots until
// the response has ended.
type connection interface {
	roundTrip(out *outgoing) (*http.Response, error)
}

// outgoing is a request on its way through the attempts to send it.
type outgoing struct {
	*http.Request
	target, host         string
	upgrade              bool
	timeout, uploadGrace time.Duration
	// slots is nil for a request that took none.
	slots *slots
	// sent says that an origin may have seen the request, and answered that
	// bytes came back on the last attempt.
	sent, answered bool
}

func (o *Origin) newOutgoing(req *http.Request) (outgoing, error) {
	out := outgoing{
		Request:     req,
		target:      req.URL.Opaque,
		host:        req.Host,
		upgrade:     len(req.Header["Upgrade"]) > 0,
		timeout:     o.config.Response,
		uploadGrace: o.uploadGrace,
	}
	if out.target == "" {
		out.target = req.URL.RequestURI()
	}
	if out.host == "" {
		out.host = o.config.URL.Host
	}
	switch {
	case !httpguts.ValidHeaderFieldName(req.Method) || req.Method == http.MethodConnect:
		return out, fmt.Errorf("cannot forward the method %q", req.Method)
	case !ValidTarget(out.target) && out.target != "*":
		return out, fmt.Errorf("cannot forward the target %q", out.target)
	case !httpguts.ValidHostHeader(out.host):
		return out, fmt.Errorf("cannot forward the host %q", out.host)
	}
	return out, nil
}

// ValidTarget reports whether target is a path, with or without a query. It
// refuses what could split the request line, and the absolute form, which asks
// the origin to act as a proxy in turn.
func ValidTarget(target string) bool {
	for i := range len(target) {
		if target[i] <= ' ' || target[i] == 0x7f {
			return false
		}
	}
	return strings.HasPrefix(target, "/")
}

func (out *outgoing) hasBody() bool {
	return out.ContentLength != 0 && out.Body != nil && out.Body != http.NoBody
}

func (out *outgoing) repeatable() bool {
	switch out.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return !out.hasBody()
	}
	return false
}

func closeBody(req *http.Request) {
	if req.Body != nil {
		req.Body.Close()
	}
}

func isTimeout(err error) bool {
	netErr, ok := errors.AsType[net.Error](err)
	return ok && netErr.Timeout()
}

package lane

import (
	"context"
	"net"
	"net/http"
	"sync"

	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
)

// backend is a net/http server, and the listener through which it is handed connections.
type backend struct {
	server *http.Server
	conns  chan handed
	// accepted is the last of them. net/http asks for it and for its context in one goroutine.
	accepted handed
	closed   chan struct{}
	closing  sync.Once
}

type handed struct {
	conn   net.Conn
	altSvc string
}

func newBackend(draining context.Context, config Config) *backend {
	b := &backend{
		server: &http.Server{
			Handler:                      config.NewHandler(draining),
			DisableGeneralOptionsHandler: true,
			MaxHeaderBytes:               config.HeaderSize,
			ReadHeaderTimeout:            config.HeaderTimeout,
			IdleTimeout:                  config.IdleTimeout,
			ErrorLog:                     config.ErrorLog,
		},
		conns:  make(chan handed),
		closed: make(chan struct{}),
	}
	b.server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		ctx = nethttp.WithPeer(ctx, conn.RemoteAddr())
		return nethttp.WithAltSvc(ctx, b.accepted.altSvc)
	}
	return b
}

// run ends only when the server is closed, which is no error to report.
func (b *backend) run() { _ = b.server.Serve(b) }

// take reports false if the server has closed.
func (b *backend) take(c net.Conn, altSvc string) bool {
	select {
	case b.conns <- handed{c, altSvc}:
		return true
	case <-b.closed:
		return false
	}
}

func (b *backend) Accept() (net.Conn, error) {
	select {
	case b.accepted = <-b.conns:
		return b.accepted.conn, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *backend) Close() error {
	b.closing.Do(func() { close(b.closed) })
	return nil
}

func (b *backend) Addr() net.Addr { return &net.TCPAddr{} }

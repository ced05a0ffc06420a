package lane

import (
	"context"
	"net"
	"net/http"
	"sync"
)

// backend is a net/http server, and the listener through which it is handed connections.
type backend struct {
	server  *http.Server
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newBackend(draining context.Context, config Config) *backend {
	return &backend{
		server: &http.Server{
			Handler:                      config.NewHandler(draining),
			DisableGeneralOptionsHandler: true,
			MaxHeaderBytes:               config.HeaderSize,
			ReadHeaderTimeout:            config.HeaderTimeout,
			IdleTimeout:                  config.IdleTimeout,
			ErrorLog:                     config.ErrorLog,
		},
		conns:  make(chan net.Conn),
		closed: make(chan struct{}),
	}
}

// run ends only when the server is closed, which is no error to report.
func (b *backend) run() { _ = b.server.Serve(b) }

// take reports false if the server has closed.
func (b *backend) take(c net.Conn) bool {
	select {
	case b.conns <- c:
		return true
	case <-b.closed:
		return false
	}
}

func (b *backend) Accept() (net.Conn, error) {
	select {
	case c := <-b.conns:
		return c, nil
	case <-b.closed:
		return nil, net.ErrClosed
	}
}

func (b *backend) Close() error {
	b.closing.Do(func() { close(b.closed) })
	return nil
}

func (b *backend) Addr() net.Addr { return &net.TCPAddr{} }

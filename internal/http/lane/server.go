// Package lane is an HTTP server with a narrow fast path in front of net/http.
//
// Each connection belongs to the lane, which reads its bytes. A plain request
// is offered to a Responder, which may answer it with one write. Otherwise the
// connection is lent to net/http, which is shown that request's bytes and no
// others, so the lane resumes at a known boundary. At the first request that
// is not plain, the connection goes to net/http for good.
package lane

import (
	"context"
	"crypto/tls"
	"errors"
	"log"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// Config describes a Server. The caller fills in every default.
type Config struct {
	// Handler serves what the Responder does not.
	Handler http.Handler
	// NewResponder is called once for each connection. Nil turns the lane off.
	NewResponder func(remoteAddr string, secure bool) Responder
	// TLS is nil for plain connections.
	TLS *tls.Config

	HeaderSize, Connections                  int
	HeaderTimeout, IdleTimeout, StallTimeout time.Duration

	// Open is kept at the number of open connections.
	Open     *atomic.Int64
	ErrorLog *log.Logger
}

// Responder answers the requests of one connection.
type Responder interface {
	// Respond fills in the response and reports true, or leaves no trace and
	// reports false.
	Respond(*Exchange) bool
	// Sent follows each true Respond, with the number of bytes written.
	Sent(x *Exchange, written int64)
}

// Exchange is one request and its response.
type Exchange struct {
	Request Request
	Start   time.Time
	// Head and Body come empty, with capacity to append to. The lane does not
	// change the Body's bytes.
	Head []byte
	Body [][]byte
}

// Server serves HTTP/1.1 and, over TLS, HTTP/2.
type Server struct {
	config Config
	// The protocols have a server each, because they are drained differently.
	http1, http2 *backend
	start        sync.Once
	draining     atomic.Bool
	refusing     atomic.Int32

	mu        sync.Mutex
	listeners map[net.Listener]struct{}
	conns     map[*conn]struct{}
	// drained is closed when the last connection ends after a Shutdown or Close.
	drained chan struct{}
}

// New returns a server that is not serving yet.
func New(config Config) *Server {
	if config.TLS != nil {
		config.TLS = config.TLS.Clone()
		if len(config.TLS.NextProtos) == 0 {
			config.TLS.NextProtos = []string{"h2", "http/1.1"}
		}
	}
	s := &Server{
		config: config, http1: newBackend(config), http2: newBackend(config),
		listeners: make(map[net.Listener]struct{}), conns: make(map[*conn]struct{}), drained: make(chan struct{}),
	}
	s.http1.server.ConnState = func(c net.Conn, state http.ConnState) { c.(stateful).enter(state) }
	return s
}

// Serve accepts connections until Shutdown or Close, and then returns http.ErrServerClosed.
func (s *Server) Serve(l net.Listener) error {
	defer l.Close()
	s.mu.Lock()
	s.listeners[l] = struct{}{}
	s.mu.Unlock()
	s.start.Do(func() {
		go s.http1.run()
		go s.http2.run()
	})
	var pause time.Duration
	for !s.draining.Load() {
		accepted, err := l.Accept()
		var passing interface{ Temporary() bool }
		switch {
		case err == nil:
			pause = 0
			s.admit(accepted)
		case s.draining.Load():
		case errors.As(err, &passing) && passing.Temporary():
			// Out of file descriptors, usually.
			pause = min(2*pause+5*time.Millisecond, time.Second)
			s.config.ErrorLog.Printf("accepting a connection: %v", err)
			time.Sleep(pause)
		default:
			return err
		}
	}
	return http.ErrServerClosed
}

func (s *Server) admit(accepted net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= s.config.Connections || s.draining.Load() {
		s.refuse(accepted)
		return
	}
	c := newConn(s, accepted)
	s.conns[c] = struct{}{}
	s.config.Open.Add(1)
	go c.serve()
}

// refuse answers 503 where that is cheap. The request must be read before the
// close, or a reset could overtake the answer.
func (s *Server) refuse(c net.Conn) {
	const mostAtOnce = 256
	if s.config.TLS != nil || s.refusing.Load() >= mostAtOnce {
		c.Close()
		return
	}
	s.refusing.Add(1)
	go func() {
		defer s.refusing.Add(-1)
		defer c.Close()
		sendLastWords(c, http.StatusServiceUnavailable, "too many connections")
	}()
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	s.config.Open.Add(-1)
	if s.draining.Load() && len(s.conns) == 0 {
		close(s.drained)
	}
}

// beginDrain stops new connections, and returns those that are open.
func (s *Server) beginDrain() []*conn {
	// From here net/http ends each connection with its response.
	s.http1.server.SetKeepAlivesEnabled(false)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.draining.Swap(true) && len(s.conns) == 0 {
		close(s.drained)
	}
	for l := range s.listeners {
		l.Close()
	}
	conns := make([]*conn, 0, len(s.conns))
	for c := range s.conns {
		conns = append(conns, c)
	}
	return conns
}

// Shutdown stops accepting, lets every request that has begun finish, and
// closes connections as they fall idle. If ctx ends first, it returns ctx's
// error and leaves the rest to Close.
func (s *Server) Shutdown(ctx context.Context) error {
	for _, c := range s.beginDrain() {
		c.hurry()
	}
	// http1 is not shut down: it would drop the requests still to be lent to it.
	if err := s.http2.server.Shutdown(ctx); err != nil {
		return err
	}
	select {
	case <-s.drained:
		return s.Close()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close ends every connection at once.
func (s *Server) Close() error {
	for _, c := range s.beginDrain() {
		c.socket.Close()
	}
	return errors.Join(s.http1.server.Close(), s.http2.server.Close())
}

// Package lane is an HTTP server with a narrow, fast transport in front of net/http.
//
// Each connection begins in the lane, which reads its bytes and answers the
// plain requests: those in HTTP/1.1, without a body, about whose meaning no two
// parsers could differ. At the first request that is not plain, net/http gets
// the connection for good, with every byte that the lane has not answered.
// A connection that chooses HTTP/2 goes to package h2.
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

	"github.com/scion-cache/scion-proxy/internal/http/h2"
	"github.com/scion-cache/scion-proxy/internal/http/quota"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Config describes a Server. The caller fills in every default.
type Config struct {
	// NewExchange makes what answers plain requests. Nil turns the lane off.
	NewExchange func() transport.Exchange
	// NewHandler makes what answers the others. draining ends when a shutdown begins.
	NewHandler func(draining context.Context) http.Handler
	// TLS is for the listeners given to Serve. It is nil for plain connections.
	TLS *tls.Config

	HeaderSize, Connections, WaitingStreams  int
	HeaderTimeout, IdleTimeout, StallTimeout time.Duration

	// Open is kept at the number of open connections.
	Open     *atomic.Int64
	ErrorLog *log.Logger
}

// Server serves HTTP/1.1 and, over TLS, HTTP/2.
type Server struct {
	config Config
	// The protocols have a server each, because they are drained differently.
	http1, http2 *backend
	// streams serves HTTP/2 in place of http2, unless the lane is off.
	streams  *h2.Server
	places   *quota.Budget
	start    sync.Once
	refusing atomic.Int32
	// stopped is set when the listeners are closed.
	stopped atomic.Bool
	// arriving counts the connections that have yet to begin a request, and
	// the calls of Serve, each of which may be about to admit one.
	arriving   atomic.Int32
	workspaces sync.Pool
	// headLimit is the longest head that the lane answers. It is 0 with the lane off.
	headLimit int
	// draining ends at the first Shutdown or Close.
	draining      context.Context
	startDraining context.CancelFunc

	mu        sync.Mutex
	listeners map[net.Listener]struct{}
	conns     map[*conn]struct{}
	// others counts the connections of Admit.
	others   int
	accepted uint64
	// drained is closed when the last connection ends after a Shutdown or Close.
	drained chan struct{}
}

// New returns a server that is not serving yet.
func New(config Config) *Server {
	s := &Server{config: config, listeners: make(map[net.Listener]struct{}), conns: make(map[*conn]struct{}), drained: make(chan struct{})}
	s.draining, s.startDraining = context.WithCancel(context.Background())
	s.http1, s.http2 = newBackend(s.draining, config), newBackend(s.draining, config)
	s.http1.server.ConnState = func(c net.Conn, state http.ConnState) { c.(stateListener).enter(state) }
	s.workspaces.New = func() any { return newWorkspace(nil) }
	s.places = quota.NewPlaces(config.WaitingStreams)
	if config.NewExchange != nil {
		s.streams = h2.NewServer(h2.Config{
			NewExchange: config.NewExchange, HeaderSize: config.HeaderSize, Places: s.places, ErrorLog: config.ErrorLog,
			HeaderTimeout: config.HeaderTimeout, IdleTimeout: config.IdleTimeout, StallTimeout: config.StallTimeout,
		})
		s.headLimit = min(maxHead, config.HeaderSize)
		s.workspaces.New = func() any { return newWorkspace(config.NewExchange()) }
	}
	return s
}

// Draining ends at the first Shutdown or Close.
func (s *Server) Draining() context.Context { return s.draining }

// Places is the budget of WaitingStreams, for another server to share.
func (s *Server) Places() *quota.Budget { return s.places }

func (s *Server) isDraining() bool { return s.draining.Err() != nil }

// Serve accepts connections until Shutdown or Close, and then returns http.ErrServerClosed.
func (s *Server) Serve(l net.Listener) error { return s.ServeTLS(l, s.config.TLS) }

// ServeTLS is Serve with a listener's own TLS, which is nil for plain connections.
func (s *Server) ServeTLS(l net.Listener, secure *tls.Config) error {
	defer l.Close()
	on := newListener(l.Addr(), secure)
	s.arriving.Add(1)
	defer s.arriving.Add(-1)
	s.mu.Lock()
	s.listeners[l] = struct{}{}
	s.mu.Unlock()
	s.start.Do(func() {
		go s.http1.run()
		go s.http2.run()
	})
	var pause time.Duration
	for !s.stopped.Load() {
		accepted, err := l.Accept()
		var passing interface{ Temporary() bool }
		switch {
		case err == nil:
			pause = 0
			s.admit(accepted, on)
		case s.stopped.Load():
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

func (s *Server) admit(accepted net.Conn, on listener) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isFull() || s.isDraining() {
		s.refuse(accepted, on.tls != nil)
		return
	}
	s.accepted++
	c := newConn(s, accepted, on, s.accepted)
	s.arriving.Add(1)
	s.conns[c] = struct{}{}
	s.config.Open.Add(1)
	go c.serve()
}

func (s *Server) isFull() bool { return len(s.conns)+s.others >= s.config.Connections }

// Admit counts a connection that another server has, until release is called.
// It reports false if there is no room for it.
func (s *Server) Admit() (release func(), ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isFull() {
		return nil, false
	}
	s.others++
	s.config.Open.Add(1)
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.others--
		s.config.Open.Add(-1)
	}), true
}

// MaxRefusing is how many connections beyond its limit a server keeps open to say 503.
func MaxRefusing(connections int) int { return min(256, max(8, connections/8)) }

// refuse answers 503 where that is cheap. The request must be read before the
// close, or a reset could overtake the answer.
func (s *Server) refuse(c net.Conn, secure bool) {
	if secure || int(s.refusing.Load()) >= MaxRefusing(s.config.Connections) {
		c.Close()
		return
	}
	s.refusing.Add(1)
	go func() {
		defer s.refusing.Add(-1)
		defer c.Close()
		sendRefusal(c, http.StatusServiceUnavailable, "too many connections")
	}()
}

func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	s.config.Open.Add(-1)
	if s.isDraining() && len(s.conns) == 0 {
		close(s.drained)
	}
}

func (s *Server) closeListeners() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped.Store(true)
	for l := range s.listeners {
		l.Close()
	}
}

// awaitFirstRequests gives the connections that were just accepted time to
// shake hands and ask. A client repeats a request that a kept connection
// drops, but not one that a new connection does.
func (s *Server) awaitFirstRequests(ctx context.Context) {
	const patience, poll = 2 * time.Second, 2 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for s.arriving.Load() > 0 && ctx.Err() == nil {
		time.Sleep(poll)
	}
}

// beginDrain has each connection end with its next response, and returns the connections that are open.
func (s *Server) beginDrain() []*conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.isDraining() && len(s.conns) == 0 {
		close(s.drained)
	}
	s.startDraining()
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
	s.closeListeners()
	s.awaitFirstRequests(ctx)
	for _, c := range s.beginDrain() {
		c.deadline.shorten()
	}
	// This closes net/http's idle connections at once. The wait lets a client
	// that is about to send get its answer, with "Connection: close".
	defer time.AfterFunc(time.Second, func() { s.http1.server.SetKeepAlivesEnabled(false) }).Stop()
	// http1 is not shut down: it would drop the requests still to be handed to it.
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
	s.closeListeners()
	for _, c := range s.beginDrain() {
		c.socket.Close()
	}
	return errors.Join(s.http1.server.Close(), s.http2.server.Close())
}

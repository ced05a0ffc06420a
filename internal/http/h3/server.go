// Package h3 serves a handler over HTTP/3. quic-go speaks the protocol; this
// package applies our limits to it, and ends it without stranding a client.
package h3

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

const (
	streamsPerConnection = 100
	// The most that a client may upload ahead of the origin.
	streamWindow, connectionWindow = 1 << 20, 2 << 20
	// keepAlive holds a connection whose streams are silent, such as event streams.
	keepAlive = 15 * time.Second

	// handshakePatience is how long a shutdown waits for the handshakes under way.
	handshakePatience = time.Second
	// quiet is how long after the last response its bytes may still be on their way.
	quiet = 2 * time.Second
	poll  = 2 * time.Millisecond
)

// Config describes a Server. The caller fills in every default.
type Config struct {
	Handler http.Handler
	// Admit counts a connection until release is called, or refuses it.
	Admit func() (release func(), ok bool)
	TLS   *tls.Config
	// AltSvc is repeated in each response, so that clients do not forget it.
	AltSvc string

	HeaderSize                 int
	HeaderTimeout, IdleTimeout time.Duration
}

// Server serves one UDP socket.
type Server struct {
	config     Config
	socket     net.PacketConn
	transport  *quic.Transport
	http       *http3.Server
	handshakes *handshakes
	// requests counts those under way, and answered those that have ended.
	requests, answered atomic.Int64

	mu sync.Mutex
	// reading is set once Serve has begun, and closed once it may not.
	reading, closed bool
}

// New returns a server that does not read from socket yet, and will close it.
func New(socket net.PacketConn, config Config) *Server {
	s := &Server{config: config, socket: socket, handshakes: newHandshakes()}
	s.transport = &quic.Transport{Conn: socket, ConnContext: s.handshakes.begin, VerifySourceAddress: s.handshakes.needProof}
	s.http = &http3.Server{
		Handler: http.HandlerFunc(s.serveRequest), ConnContext: s.connContext,
		MaxHeaderBytes: config.HeaderSize, ReadHeaderTimeout: config.HeaderTimeout, IdleTimeout: config.IdleTimeout,
	}
	return s
}

// Serve reads the socket until Shutdown or Close, and then returns http.ErrServerClosed.
func (s *Server) Serve() error {
	listener, err := s.listen()
	if err != nil {
		return err
	}
	err = s.http.ServeListener(admitting{listener, s.config.Admit})
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return http.ErrServerClosed
	}
	return err
}

func (s *Server) listen() (*quic.Listener, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, http.ErrServerClosed
	}
	s.reading = true
	// Listen, unlike ListenEarly, takes no request before the handshake is
	// complete. One sent with 0-RTT can be replayed, and its address is unproven.
	return s.transport.Listen(http3.ConfigureTLSConfig(s.config.TLS), &quic.Config{
		MaxIncomingStreams: streamsPerConnection, MaxStreamReceiveWindow: streamWindow, MaxConnectionReceiveWindow: connectionWindow,
		// A whole handshake may take twice this.
		HandshakeIdleTimeout: s.config.HeaderTimeout / 2, KeepAlivePeriod: keepAlive,
	})
}

// admitting applies the limit on connections. It does so after the handshake,
// so that packets with a forged address cannot use it up.
type admitting struct {
	*quic.Listener
	admit func() (release func(), ok bool)
}

func (l admitting) Accept(ctx context.Context) (*quic.Conn, error) {
	for {
		conn, err := l.Listener.Accept(ctx)
		if err != nil {
			return nil, err
		}
		endHandshake(conn.Context())
		if release, ok := l.admit(); ok {
			context.AfterFunc(conn.Context(), release)
			return conn, nil
		}
		_ = conn.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeExcessiveLoad), "too many connections")
	}
}

// Wanted is closed when a new client has been left waiting by Shutdown.
func (s *Server) Wanted() <-chan struct{} { return s.handshakes.waiting }

// Shutdown tells clients to ask for nothing more, waits for the requests under
// way or the end of ctx, and then does as Close. New clients get no answer
// meanwhile, so they repeat their hello to whoever reads the socket next.
func (s *Server) Shutdown(ctx context.Context) error {
	s.handshakes.hold()
	for began := time.Now(); s.handshakes.underWay.Load() > 0 && time.Since(began) < handshakePatience; {
		time.Sleep(poll)
	}
	draining, stop := context.WithCancel(ctx)
	defer stop()
	// quic-go would wait for each idle client to close its own connection.
	go func() {
		s.awaitQuiet(draining)
		stop()
	}()
	err := s.http.Shutdown(draining)
	if ctx.Err() == nil && errors.Is(err, context.Canceled) {
		err = nil
	}
	s.Close()
	return err
}

func (s *Server) awaitQuiet(ctx context.Context) {
	for {
		before := s.answered.Load()
		select {
		case <-ctx.Done():
			return
		case <-time.After(quiet):
		}
		if s.requests.Load() == 0 && s.answered.Load() == before {
			return
		}
	}
}

// Close tells every client that its connection has ended, and closes the socket.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.http.Close()
	// First, so that the clients that are waiting are not sent a refusal.
	s.socket.Close()
	s.handshakes.abandon()
	if s.reading {
		s.transport.Close()
	}
}

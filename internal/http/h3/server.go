// Package h3 serves a handler over HTTP/3. quic-go speaks the protocol; this
// package applies our limits to it, and ends it without stranding a client.
package h3

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

const (
	streamsPerConnection = 100
	// The most that a client may upload ahead of the origin.
	streamWindow, connectionWindow = 1 << 20, 3 << 20
	// unreadWindow is a stream's until its body is read. Were it larger, the uploads that
	// queue could fill the connection's window, and those that run could never end.
	unreadWindow = 16 << 10
	// keepAlive holds a connection whose streams are silent, such as event streams.
	keepAlive = 15 * time.Second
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
	config      Config
	socket      net.PacketConn
	transport   *quic.Transport
	http        *http3.Server
	handshakes  *handshakes
	connections connections

	mu sync.Mutex
	// reading is set once Serve has begun, and closed once it may not.
	reading, closed bool
}

// New returns a server that does not read from socket yet, and will close it.
func New(socket net.PacketConn, config Config) *Server {
	s := &Server{config: config, socket: socket, handshakes: newHandshakes()}
	s.connections.open = make(map[*connection]struct{})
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
		MaxIncomingStreams:         streamsPerConnection,
		InitialStreamReceiveWindow: unreadWindow, MaxStreamReceiveWindow: streamWindow,
		InitialConnectionReceiveWindow: connectionWindow, MaxConnectionReceiveWindow: connectionWindow,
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

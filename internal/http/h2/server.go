// Package h2 is the transport for HTTP/2 over TLS (RFC 9113). Frames are parsed
// by x/net/http2's Framer, and header blocks by its hpack package.
//
// A connection has one goroutine, which reads frames and answers the requests
// that need no waiting. A request that must wait gets a goroutine, its worker.
// Whoever has produced output offers it to the socket, and only what the socket
// does not take at once is left to a further goroutine.
//
// One mutex, conn.mu, guards a connection and all its parts. It is never held
// across a call to the Exchange or the network.
package h2

import (
	"crypto/tls"
	"log"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/quota"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// Config describes a Server. The caller fills in every default.
type Config struct {
	NewExchange func() transport.Exchange
	HeaderSize  int
	// Places bounds the workers.
	Places                                   *quota.Budget
	HeaderTimeout, IdleTimeout, StallTimeout time.Duration
	ErrorLog                                 *log.Logger
}

// Server holds what the connections share.
type Server struct {
	config           Config
	exchanges, calls sync.Pool
	// memory counts the bytes that open streams hold.
	memory *quota.Budget
	// blockedWriters counts the connections that wait for their socket, and
	// wideWindows those that have been given wideWindow.
	blockedWriters, wideWindows atomic.Int32
}

// NewServer returns a server without connections.
func NewServer(config Config) *Server {
	s := &Server{config: config}
	s.exchanges.New = func() any { return config.NewExchange() }
	s.calls.New = func() any { return new(call) }
	s.memory = quota.NewBudget(ownMemory, sharedMemory(config.Places.Shared()))
	return s
}

// Serve speaks HTTP/2 on secured, which runs over socket, until the connection
// has ended. It sends GOAWAY when about.Draining ends.
func (s *Server) Serve(secured *tls.Conn, socket *Socket, about transport.Connection) {
	newConn(s, secured, socket, about).serve()
}

// Permits reports whether HTTP/2 may be spoken with these parameters (RFC 9113 §9.2).
func Permits(state tls.ConnectionState) bool {
	cipher := tls.CipherSuiteName(state.CipherSuite)
	isAEAD := strings.Contains(cipher, "_GCM_") || strings.Contains(cipher, "_CHACHA20_")
	return state.Version >= tls.VersionTLS13 || isAEAD && strings.HasPrefix(cipher, "TLS_ECDHE_")
}

package listen

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync/atomic"
	"time"
)

const (
	// patience is how long the last requests may take to arrive, and then to be answered.
	patience = time.Second
	poll     = 10 * time.Millisecond
)

// Server serves what is not the cache, on one listener: the admin API, or redirects.
type Server struct {
	HTTP     *http.Server
	listener net.Listener
	limit    int64
	open     atomic.Int64
	leaving  atomic.Bool
}

// NewServer has server keep at most limit connections, and close further ones.
func NewServer(server *http.Server, listener net.Listener, limit int) *Server {
	s := &Server{HTTP: server, listener: listener, limit: int64(limit)}
	handler := server.Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.leaving.Load() {
			w.Header().Set("Connection", "close")
		}
		handler.ServeHTTP(w, r)
	})
	// netutil.LimitListener would hide CloseWrite, without which a client that
	// gets 431 sees a reset instead.
	server.ConnState = s.count
	return s
}

func (s *Server) count(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		if s.open.Add(1) > s.limit {
			conn.Close()
		}
	case http.StateClosed, http.StateHijacked:
		s.open.Add(-1)
	}
}

// Serve accepts until Leave or Close, and then returns http.ErrServerClosed.
func (s *Server) Serve() error {
	err := s.HTTP.Serve(s.listener)
	if s.leaving.Load() && errors.Is(err, net.ErrClosed) {
		return http.ErrServerClosed
	}
	return err
}

// Leave stops accepting, and briefly waits for the open connections to end.
// Close alone would drop a request that is accepted but not yet read.
func (s *Server) Leave() {
	s.leaving.Store(true)
	s.listener.Close()
	for range patience / poll {
		time.Sleep(poll)
		if s.open.Load() == 0 {
			return
		}
	}
}

// Close briefly waits for the answers under way, and ends every connection.
func (s *Server) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if s.HTTP.Shutdown(ctx) != nil {
		s.HTTP.Close()
	}
	s.listener.Close() // It may never have been served.
}

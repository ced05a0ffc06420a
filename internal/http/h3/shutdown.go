package h3

import (
	"context"
	"slices"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

const (
	// handshakePatience is how long a shutdown waits for the handshakes under way.
	handshakePatience = time.Second
	// notice is how long a GOAWAY is given to reach its client.
	notice = time.Second
	poll   = 10 * time.Millisecond
)

// Wanted is closed when a new client has been left waiting by Shutdown.
func (s *Server) Wanted() <-chan struct{} { return s.handshakes.waiting }

// Shutdown tells clients to ask for nothing more, waits until they have their
// responses or ctx ends, and then closes the socket. It returns ctx's error if
// it broke off a request. New clients get no answer meanwhile, so they repeat
// their hello to whoever reads the socket next.
func (s *Server) Shutdown(ctx context.Context) (err error) {
	s.handshakes.hold()
	for began := time.Now(); s.handshakes.underWay.Load() > 0 && time.Since(began) < handshakePatience; {
		time.Sleep(poll)
	}
	warned := s.drain(ctx)
	for _, c := range s.connections.list() {
		if c.isBusy() {
			err = ctx.Err()
		} else if warned && c.mayBeReading() {
			// Unless it hears of a close, the client can read on until its own idle timeout.
			continue
		}
		_ = c.CloseWithError(quic.ApplicationErrorCode(http3.ErrCodeNoError), "") // it is always nil
	}
	s.fallSilent()
	s.Close()
	return err
}

func (s *Server) fallSilent() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.socket.Close()
}

// drain sends GOAWAY and waits. It reports whether that has had time to arrive.
func (s *Server) drain(ctx context.Context) (warned bool) {
	began := time.Now()
	// This returns once every client has closed its connection, which browsers do not.
	ctx, allClosed := context.WithCancel(ctx)
	go func() {
		_ = s.http.Shutdown(context.Background()) // it has no listener of its own to fail on
		allClosed()
	}()
	inUse := func(c *connection) bool { return c.isBusy() || c.mayBeReading() }
	for ctx.Err() == nil && (!warned || slices.ContainsFunc(s.connections.list(), inUse)) {
		time.Sleep(poll)
		warned = time.Since(began) >= notice
	}
	return warned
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

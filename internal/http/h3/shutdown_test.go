package h3_test

import (
	"context"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/quic-go/quic-go/http3"

	"github.com/scion-cache/scion-proxy/internal/testkit/h2test"
	"github.com/scion-cache/scion-proxy/proxy"
)

// unread returns a response that fits the client's window, once the server has written all of it.
func (s *site) unread() io.Reader {
	response := s.dial().get("/size/400000")
	h2test.Eventually(s, "the response is written", func() bool { return s.proxy.Status().Protocols["HTTP/3.0"] == 1 })
	return response.Body
}

func (s *site) shutdown(patience time.Duration) error {
	ctx, cancel := context.WithTimeout(s.Context(), patience)
	defer cancel()
	return s.server.Shutdown(ctx)
}

func TestShutdownWaitsForASlowReader(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{})
	body := s.unread()
	ended := make(chan error, 1)
	go func() { ended <- s.shutdown(h2test.Patience) }()
	pace := time.NewTicker(time.Second / 8)
	defer pace.Stop()
	for piece := range 40 {
		select {
		case err := <-ended:
			t.Fatalf("the shutdown ended before piece %d, with %v", piece, err)
		case <-pace.C:
		}
		_, err := io.CopyN(io.Discard, body, 10_000)
		s.must(err)
	}
	_, err := io.ReadAll(body)
	s.must(err)
	s.must(<-ended)
}

func TestShutdownThatRunsOutOfTimeLeavesAReaderWhatItHasReceived(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{})
	body := s.unread()
	busy := s.dial().get("/size/4000000")
	if err := s.shutdown(3 * time.Second); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the shutdown ended with %v", err)
	}
	_, err := io.Copy(io.Discard, busy.Body)
	if closed, ok := errors.AsType[*http3.Error](err); !ok || !closed.Remote {
		t.Errorf("the response that was still being sent ended with %v", err)
	}
	if n, err := io.Copy(io.Discard, body); n != 400_000 || err != nil {
		t.Errorf("the reader got %d bytes, and %v", n, err)
	}
}

// A browser keeps its connection after a GOAWAY, as this client does for its unread body.
func TestShutdownDoesNotWaitForAnIdleClient(t *testing.T) {
	s := newSite(t, proxy.ServerConfig{})
	c := s.dial()
	c.get("/size/10")
	ctx, cancel := context.WithTimeout(t.Context(), h2test.Patience)
	defer cancel()
	s.must(s.server.Shutdown(ctx))
	s.must(ctx.Err())
	h2test.Eventually(s, "the client hears of the close", func() bool { return c.Context().Err() != nil })
}

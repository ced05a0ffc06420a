package lane

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// socket is an accepted connection, beneath any TLS. A write fails when the
// peer takes nothing for the stall timeout, however long it lasts in all.
type socket struct {
	net.Conn
	owner *conn
	// bounded is set while a caller's own write deadline is in force.
	bounded atomic.Bool
	closing sync.Once
}

func (s *socket) Write(p []byte) (int, error) {
	if s.bounded.Load() {
		return s.Conn.Write(p)
	}
	written := 0
	err := s.persist(func() (int64, error) {
		n, err := s.Conn.Write(p[written:])
		written += n
		return int64(n), err
	})
	return written, err
}

func (s *socket) writeBuffers(buffers net.Buffers) error {
	return s.persist(func() (int64, error) { return buffers.WriteTo(s.Conn) })
}

// persist repeats a write that times out until it has stalled. The kernel wakes
// a writer only when much of its buffer is free, so slow progress shows only
// on a new attempt.
func (s *socket) persist(write func() (int64, error)) error {
	const attempts = 4
	for idle := 0; ; idle++ {
		if err := s.Conn.SetWriteDeadline(time.Now().Add(s.owner.server.config.StallTimeout / attempts)); err != nil {
			return err
		}
		n, err := write()
		if n > 0 {
			idle = 0
		}
		if idle == attempts || !errors.Is(err, os.ErrDeadlineExceeded) || s.bounded.Load() {
			return err
		}
	}
}

func (s *socket) SetWriteDeadline(t time.Time) error {
	if !s.bounded.Swap(!t.IsZero()) && t.IsZero() {
		return nil
	}
	return s.Conn.SetWriteDeadline(t)
}

func (s *socket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *socket) CloseWrite() error { return closeWrite(s.Conn) }

func (s *socket) Close() error {
	err := s.Conn.Close()
	s.closing.Do(func() { s.owner.server.forget(s.owner) })
	return err
}

func closeWrite(c net.Conn) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// sendRefusal answers without a request, and waits briefly for the peer to
// finish sending. Errors are of no use: the connection is about to be closed.
func sendRefusal(c net.Conn, status int, text string) {
	const wait, mostToDiscard = 500 * time.Millisecond, 256 << 10
	_ = c.SetDeadline(time.Now().Add(wait))
	fmt.Fprintf(c, "HTTP/1.1 %d %s\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s\n",
		status, http.StatusText(status), len(text)+1, text)
	_ = closeWrite(c)
	_, _ = io.CopyN(io.Discard, c, mostToDiscard)
}

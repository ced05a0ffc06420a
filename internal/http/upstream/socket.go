package upstream

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
)

// errNotIdle means that a kept connection was closed, or held bytes that nobody
// had asked for. Nothing was sent on it.
var errNotIdle = errors.New("the kept connection is no longer idle")

// socket is a TCP or Unix connection, below TLS if there is any.
type socket struct {
	net.Conn
	raw syscall.RawConn
	// ended says that the origin has closed its side.
	ended bool
	// checking makes Read fail at once: with errNotIdle, or else as if it had timed out.
	checking bool
}

func newSocket(conn net.Conn) (*socket, error) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	return &socket{Conn: conn, raw: raw}, err
}

func (s *socket) Read(p []byte) (int, error) {
	if s.checking {
		return 0, s.checkIdle(p)
	}
	n, err := s.Conn.Read(p)
	if errors.Is(err, io.EOF) {
		s.ended = true
	}
	return n, err
}

func (s *socket) checkIdle(scratch []byte) error {
	var readErr error
	err := s.raw.Control(func(fd uintptr) { _, readErr = receive(fd, scratch) })
	if err != nil || !errors.Is(readErr, syscall.EAGAIN) {
		return errNotIdle
	}
	return os.ErrDeadlineExceeded
}

func (s *socket) CloseWrite() error { return s.Conn.(halfCloser).CloseWrite() }

type halfCloser interface{ CloseWrite() error }

package lane

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"time"
)

// handOver gives a connection to net/http for good, with the bytes that the
// lane has read and not answered. It reports false if the server has closed.
func handOver(c *conn) bool {
	h := &handedConn{Conn: c.stream, socket: &c.socket, unread: bytes.Clone(c.work.unread)}
	h.firstDeadline.Store(new(c.deadline.limit(true)))
	c.dropWorkspace()
	if c.deadline.release() != nil {
		return false
	}
	if secured, ok := c.stream.(*tls.Conn); ok {
		return c.server.http1.take(handedTLSConn{h, secured}, c.about.AltSvc)
	}
	return c.server.http1.take(h, c.about.AltSvc)
}

// handedConn is an HTTP/1 connection as net/http sees it.
type handedConn struct {
	net.Conn
	socket  *socket
	unread  []byte
	framing framingCheck
	// firstDeadline is for the head that the lane began to read.
	firstDeadline atomic.Pointer[time.Time]
	// serving is set from the end of a head to the end of its response, and
	// begun from a head's first byte.
	serving, begun, hijacked atomic.Bool
}

// handedTLSConn tells net/http that a connection it did not make is TLS.
type handedTLSConn struct {
	*handedConn
	tls *tls.Conn
}

func (h handedTLSConn) ConnectionState() tls.ConnectionState { return h.tls.ConnectionState() }

// stateListener is either kind of handed connection.
type stateListener interface{ enter(http.ConnState) }

func (h *handedConn) enter(state http.ConnState) {
	h.serving.Store(state == http.StateActive || state == http.StateHijacked)
	h.hijacked.Store(state == http.StateHijacked)
	h.begun.Store(false)
}

func (h *handedConn) SetReadDeadline(t time.Time) error {
	if first := h.firstDeadline.Swap(nil); first != nil {
		t = *first
	}
	return h.Conn.SetReadDeadline(t)
}

func (h *handedConn) Read(p []byte) (n int, err error) {
	if len(h.unread) > 0 {
		n = copy(p, h.unread)
		h.unread = h.unread[n:]
	} else {
		n, err = h.Conn.Read(p)
	}
	if n > 0 {
		h.begun.Store(true)
	}
	if !h.hijacked.Load() {
		n = h.check(p[:n])
	}
	if len(h.unread) > 0 {
		err = nil // the next read meets it again
	}
	// net/http would close in silence, or call half a line malformed.
	if errors.Is(err, os.ErrDeadlineExceeded) && !h.serving.Load() && h.begun.Swap(false) {
		sendRefusal(h.Conn, http.StatusRequestTimeout, "the request's headers took too long")
		h.Close()
	}
	return n, err
}

// check returns how much of what was read net/http gets now, and keeps the rest.
func (h *handedConn) check(read []byte) int {
	n, ambiguous := h.framing.scan(read)
	switch {
	case ambiguous:
		// A malformed line takes the place of the head's end. net/http then
		// answers the requests before this one, sends 400 and closes.
		h.unread = []byte("\x00\r\n\r\n")
		if n == 0 {
			n = copy(read, h.unread[:1])
			h.unread = h.unread[1:]
		}
	case n < len(read):
		h.unread = append(bytes.Clone(read[n:]), h.unread...)
	}
	return n
}

func (h *handedConn) CloseWrite() error { return closeWrite(h.Conn) }

// Reset breaks off a hijacked connection so that its peer sees an error, not an end.
func (h *handedConn) Reset() {
	if tcp, ok := h.socket.Conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // the close is all that is left to try
	}
	h.socket.Close()
}

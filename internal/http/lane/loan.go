package lane

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"time"
)

// stateful is a connection that hears what net/http is doing with it.
type stateful interface {
	net.Conn
	enter(http.ConnState)
}

// secured tells net/http that a connection it did not make is TLS.
type secured struct {
	stateful
	tls *tls.Conn
}

func (s secured) ConnectionState() tls.ConnectionState { return s.tls.ConnectionState() }

func (s secured) CloseWrite() error { return s.tls.CloseWrite() }

func (c *conn) handTo(borrower stateful) bool {
	if c.setLent(true) != nil {
		return false
	}
	if stream, ok := c.stream.(*tls.Conn); ok {
		borrower = secured{borrower, stream}
	}
	return c.server.http1.take(borrower)
}

// loan is the connection as net/http sees it for one plain request: that
// request's bytes, and then, once it is answered, the end of input.
type loan struct {
	net.Conn
	conn *conn
	head []byte
	// answered is set when net/http would read another request. As it was
	// given no byte of one, it holds none.
	answered atomic.Bool
	returned chan struct{}
}

// lendOnce has net/http answer the plain request at the start of the buffer.
func (c *conn) lendOnce() {
	l := &loan{Conn: c.stream, conn: c, head: c.work.unread[:c.length], returned: make(chan struct{})}
	c.consume()
	c.verdict = broken
	if !c.handTo(l) {
		return
	}
	<-l.returned
	if l.answered.Load() && c.setLent(false) == nil {
		c.since = time.Now()
		c.work.exchange.Start = c.since
		c.answer()
	}
}

func (l *loan) enter(state http.ConnState) {
	switch state {
	case http.StateIdle:
		l.answered.Store(true)
	case http.StateClosed, http.StateHijacked:
		// The last that net/http does with it. A plain request cannot upgrade.
		close(l.returned)
	case http.StateNew, http.StateActive:
	}
}

func (l *loan) Read(p []byte) (int, error) {
	switch {
	case len(l.head) > 0:
		n := copy(p, l.head)
		l.head = l.head[n:]
		return n, nil
	case l.answered.Load():
		return 0, io.EOF
	case len(l.conn.unread()) > 0:
		return 0, nil
	}
	// net/http is watching for the client to leave. Bytes that come instead
	// are the lane's, and returning none of them ends the watch.
	n, err := l.Conn.Read(l.conn.space())
	if n > 0 {
		l.conn.received(n)
		return 0, nil
	}
	return 0, err
}

// Close leaves an answered loan's connection open for the lane.
func (l *loan) Close() error {
	if l.answered.Load() {
		return nil
	}
	return l.Conn.Close()
}

// gift is a connection that net/http keeps, with the bytes the lane had read.
type gift struct {
	net.Conn
	socket *socket
	unread []byte
	// firstDeadline is for the head that the lane began to read.
	firstDeadline atomic.Pointer[time.Time]
	// serving is set from the end of a head to the end of its response, and
	// begun from a head's first byte.
	serving, begun atomic.Bool
}

func (c *conn) giveUp() bool {
	g := &gift{Conn: c.stream, socket: &c.socket, unread: append([]byte(nil), c.unread()...)}
	g.firstDeadline.Store(new(c.deadline()))
	c.work.unread = nil
	c.rest()
	return c.handTo(g)
}

func (g *gift) enter(state http.ConnState) {
	g.serving.Store(state == http.StateActive || state == http.StateHijacked)
	g.begun.Store(false)
}

func (g *gift) SetReadDeadline(t time.Time) error {
	if first := g.firstDeadline.Swap(nil); first != nil {
		t = *first
	}
	return g.Conn.SetReadDeadline(t)
}

func (g *gift) Read(p []byte) (n int, err error) {
	if len(g.unread) > 0 {
		n = copy(p, g.unread)
		g.unread = g.unread[n:]
	} else {
		n, err = g.Conn.Read(p)
	}
	if n > 0 {
		g.begun.Store(true)
	}
	// net/http would close in silence, or call half a line malformed.
	if errors.Is(err, os.ErrDeadlineExceeded) && !g.serving.Load() && g.begun.Swap(false) {
		sendLastWords(g.Conn, http.StatusRequestTimeout, "the request's headers took too long")
		g.Close()
	}
	return n, err
}

func (g *gift) CloseWrite() error { return closeWrite(g.Conn) }

// Reset breaks off a hijacked connection so that its peer sees an error, not an end.
func Reset(c net.Conn) {
	if s, ok := c.(secured); ok {
		c = s.stateful
	}
	if g, ok := c.(*gift); ok {
		defer g.socket.Close()
		c = g.socket.Conn
	}
	if tcp, ok := c.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // the close is all that is left to try
	}
	c.Close()
}

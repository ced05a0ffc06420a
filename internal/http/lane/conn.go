package lane

import (
	"bytes"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"sync"
	"time"
	"unsafe"
)

const (
	// The buffer starts at bufferSize and grows to maxHead; a longer head is foreign.
	bufferSize = 4 << 10
	maxHead    = 16 << 10
	// recheck is how long a busy connection waits before it looks at its
	// deadlines. Moving them at every request would cost more.
	recheck = time.Second
	// drainGrace lets a request that is on its way during a shutdown arrive.
	drainGrace = 250 * time.Millisecond
)

// workspace is what a connection needs only while it has bytes to deal with.
type workspace struct {
	exchange Exchange
	buffer   []byte
	// unread is the part of buffer that has come and is not dealt with.
	unread []byte
	direct directBuffers
}

var workspaces = sync.Pool{New: func() any { return &workspace{buffer: make([]byte, bufferSize)} }}

// conn is the lane's side of one connection.
type conn struct {
	server *Server
	socket socket
	// stream is the socket, or TLS over it.
	stream    net.Conn
	responder Responder
	direct    directSocket
	work      *workspace

	// verdict and length describe the start of the unread bytes.
	verdict verdict
	length  int
	// searched counts the unread bytes that hold no new line end.
	searched int
	// requests counts those that have ended.
	requests int
	// since is when the present wait began: for the rest of a head if there
	// are unread bytes, and otherwise for a request.
	since time.Time
	// dozing is set while the read deadline is further off than recheck.
	dozing bool

	// mu keeps a shutdown from touching the deadlines of net/http.
	mu   sync.Mutex
	lent bool
}

func newConn(s *Server, accepted net.Conn) *conn {
	c := &conn{server: s, since: time.Now()}
	c.socket.Conn, c.socket.owner, c.stream = accepted, c, &c.socket
	return c
}

func (c *conn) serve() {
	handedOver := false
	defer func() {
		if fault := recover(); fault != nil {
			c.server.config.ErrorLog.Printf("panic serving %v: %v\n%s", c.socket.RemoteAddr(), fault, debug.Stack())
		}
		if !handedOver {
			c.stream.Close()
		}
	}()
	config := &c.server.config
	if config.TLS != nil {
		secured, ok := c.handshake()
		if !ok {
			return
		}
		if c.stream = secured; secured.ConnectionState().NegotiatedProtocol == "h2" {
			handedOver = c.setLent(true) == nil && c.server.http2.take(secured)
			return
		}
	} else {
		c.direct.open(c)
	}
	if config.NewResponder != nil {
		c.responder = config.NewResponder(c.socket.RemoteAddr().String(), config.TLS != nil)
	}

	for {
		switch c.verdict {
		case incomplete:
			c.await()
		case plain:
			c.lendOnce()
		case foreign:
			handedOver = c.giveUp()
			return
		case broken:
			return
		}
	}
}

func (c *conn) handshake() (*tls.Conn, bool) {
	secured := tls.Server(&c.socket, c.server.config.TLS)
	if c.arm(time.Now()) != nil {
		return nil, false
	}
	err := secured.Handshake()
	if stray, ok := errors.AsType[tls.RecordHeaderError](err); ok && stray.Conn != nil {
		sendLastWords(stray.Conn, http.StatusBadRequest, "this port speaks HTTPS")
	}
	c.since = time.Now()
	return secured, err == nil
}

func (c *conn) unread() []byte {
	if c.work == nil {
		return nil
	}
	return c.work.unread
}

// deadline is when the present wait has lasted too long.
func (c *conn) deadline() time.Time {
	if c.requests == 0 || len(c.unread()) > 0 {
		return c.since.Add(c.server.config.HeaderTimeout)
	}
	return c.since.Add(c.server.config.IdleTimeout)
}

func (c *conn) arm(now time.Time) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	wake := c.deadline()
	c.dozing = c.requests == 0 || now.Sub(c.since) >= recheck
	if c.server.draining.Load() && len(c.unread()) == 0 {
		wake = now.Add(drainGrace)
	} else if !c.dozing && wake.Sub(now) > recheck {
		wake = now.Add(recheck)
	}
	return c.socket.SetReadDeadline(wake)
}

// hurry shortens the wait of a connection that may be idle.
func (c *conn) hurry() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.lent {
		_ = c.socket.SetReadDeadline(time.Now().Add(drainGrace)) // fails only if closed
	}
}

func (c *conn) setLent(lent bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lent = lent
	return c.socket.SetReadDeadline(time.Time{})
}

// await reads, and answers what it can, until the verdict or the deadline may have changed.
func (c *conn) await() {
	err := c.arm(time.Now())
	if err == nil && c.direct.usable() {
		err = c.direct.pump()
	} else if err == nil {
		var n int
		if n, err = c.stream.Read(c.space()); n > 0 {
			c.received(n)
			c.answer()
			return
		}
	}
	switch waiting := len(c.unread()) > 0; {
	case err == nil:
	case waiting && (!errors.Is(err, os.ErrDeadlineExceeded) || !time.Now().Before(c.deadline())):
		// net/http meets the same end of input or deadline, and says what it always says.
		c.verdict = foreign
	case waiting:
	case !errors.Is(err, os.ErrDeadlineExceeded) || c.server.draining.Load() || !time.Now().Before(c.deadline()):
		c.verdict = broken
	}
}

// space returns the free part of the buffer.
func (c *conn) space() []byte {
	if c.work == nil {
		c.work = workspaces.Get().(*workspace)
	}
	w := c.work
	if len(w.unread) == len(w.buffer) {
		w.buffer = make([]byte, 2*len(w.buffer))
	}
	w.unread = w.buffer[:copy(w.buffer, w.unread)]
	return w.buffer[len(w.unread):]
}

// received adds n bytes that were read into space.
func (c *conn) received(n int) {
	w := c.work
	w.exchange.Start = time.Now()
	if len(w.unread) == 0 && c.requests > 0 {
		c.since = w.exchange.Start
	}
	w.unread = w.unread[:len(w.unread)+n]
}

// rest gives the workspace back if it holds nothing.
func (c *conn) rest() {
	if c.work != nil && len(c.work.unread) == 0 {
		workspaces.Put(c.work)
		c.work = nil
	}
}

// answer serves the unread requests in order, until the verdict on the next
// one is for serve to act on.
func (c *conn) answer() {
	for c.verdict = incomplete; len(c.unread()) > 0; {
		if c.verdict = c.judge(); c.verdict != plain {
			return
		}
		x := &c.work.exchange
		x.Head, x.Body = x.Head[:0], x.Body[:0]
		// During a shutdown net/http answers, because it also says "Connection: close".
		if c.server.draining.Load() || !c.responder.Respond(x) {
			return
		}
		written, err := c.write(x)
		c.responder.Sent(x, written)
		clear(x.Body)
		if err != nil {
			c.verdict = broken
			return
		}
		c.consume()
	}
}

func (c *conn) judge() verdict {
	if c.responder == nil {
		return foreign
	}
	limit := min(maxHead, c.server.config.HeaderSize)
	input := c.work.unread[:min(len(c.work.unread), limit)]
	v := incomplete
	// A head sent a byte at a time is parsed once a line, not once a byte.
	if c.searched == 0 || bytes.IndexByte(input[c.searched:], '\n') >= 0 {
		v, c.length = c.work.exchange.Request.parse(unsafe.String(&input[0], len(input)))
	}
	if c.searched = len(input); v == incomplete && len(input) == limit {
		return foreign
	}
	return v
}

// consume steps over the request that has been answered.
func (c *conn) consume() {
	c.work.unread = c.work.unread[c.length:]
	c.verdict, c.searched = incomplete, 0
	c.requests++
	x := &c.work.exchange
	if len(c.work.unread) > 0 {
		x.Start = time.Now()
	}
	if x.Start.After(c.since) {
		c.since = x.Start
	}
}

func (c *conn) write(x *Exchange) (int64, error) {
	// Copying a small body costs less than a second buffer or TLS record.
	const copyLimit = 4 << 10
	body, head := x.Body, x.Head
	for len(body) > 0 && len(head)+len(body[0]) <= copyLimit {
		head, body = append(head, body[0]...), body[1:]
	}
	x.Head = head[:len(x.Head)]

	written, complete := c.direct.send(head, body)
	if complete {
		return written, nil
	}
	defer func() { c.since = time.Now() }()
	buffers := skip(append(net.Buffers{head}, body...), written)
	if c.server.config.TLS != nil {
		return buffers.WriteTo(c.stream)
	}
	n, err := c.socket.writeBuffers(buffers)
	return written + n, err
}

func skip(buffers net.Buffers, n int64) net.Buffers {
	for n >= int64(len(buffers[0])) {
		n, buffers = n-int64(len(buffers[0])), buffers[1:]
	}
	buffers[0] = buffers[0][n:]
	return buffers
}

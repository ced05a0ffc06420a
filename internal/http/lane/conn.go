package lane

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/h2"
	"github.com/scion-cache/scion-proxy/internal/http/nethttp"
	"github.com/scion-cache/scion-proxy/internal/http/stack"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// state is what a connection must do next.
type state uint8

const (
	// reading: wait for more bytes, and answer the requests that need no waiting.
	reading state = iota
	// finishing: finish the request that has to wait.
	finishing
	// handingOver: give the connection to net/http.
	handingOver
	// closing: close it.
	closing
)

// conn is the lane's side of one connection.
type conn struct {
	server *Server
	socket socket
	// stream is the socket, or TLS over it.
	stream   net.Conn
	direct   directSocket
	about    transport.Connection
	deadline readDeadline
	state    state
	// tls is nil for a plain connection.
	tls *tls.Config
	// arrived is set once it no longer counts in Server.arriving.
	arrived bool
	// work is nil while the connection is idle, and watch until a request first waits.
	work  *workspace
	watch *clientWatch
}

func newConn(s *Server, accepted net.Conn, on listener, number uint64) *conn {
	c := &conn{server: s, tls: on.tls}
	c.socket.Conn = accepted
	c.socket.owner = c
	c.stream = &c.socket
	c.about = transport.Connection{Number: number, Secure: on.tls != nil, AltSvc: on.altSvc, Lane: true, Draining: s.draining}
	c.deadline.socket = &c.socket
	c.deadline.server = s
	c.deadline.since = time.Now()
	return c
}

func (c *conn) serve() {
	stack.ReserveForHit()
	handedOver := false
	defer c.arrive()
	defer func() {
		if fault := recover(); fault != nil {
			c.server.config.ErrorLog.Printf("panic serving %v: %v\n%s", c.socket.RemoteAddr(), fault, debug.Stack())
		}
		if !handedOver {
			c.stream.Close()
		}
	}()
	c.about.Peer = nethttp.AddressOf(c.socket.RemoteAddr())
	if c.about.Secure {
		secured, err := c.handshake()
		if err != nil {
			return
		}
		c.stream = secured
		if secured.ConnectionState().NegotiatedProtocol == "h2" {
			handedOver = c.deadline.release() == nil && c.serveHTTP2(secured)
			return
		}
	} else {
		c.direct.open(c)
	}

	for {
		switch c.state {
		case reading:
			c.read()
		case finishing:
			c.finish()
		case handingOver:
			handedOver = handOver(c)
			return
		case closing:
			c.dropWorkspace()
			return
		}
	}
}

// serveHTTP2 reports whether net/http has taken the connection, which it also
// does to refuse one whose cipher is too weak.
func (c *conn) serveHTTP2(secured *tls.Conn) (handedOver bool) {
	if c.server.streams == nil || !h2.Permits(secured.ConnectionState()) {
		return c.server.http2.take(secured, c.about.AltSvc)
	}
	c.arrive()
	c.direct.open(c)
	c.direct.limitUnsent()
	socket, vectors := secured.NetConn().(*h2.Socket), new(directVectors)
	socket.TrySend = func(p []byte) int { return c.direct.send([][]byte{p}, vectors, false) }
	c.server.streams.Serve(secured, socket, c.about)
	return false
}

func (c *conn) arrive() {
	if !c.arrived {
		c.arrived = true
		c.server.arriving.Add(-1)
	}
}

func (c *conn) handshake() (*tls.Conn, error) {
	secured := tls.Server(&h2.Socket{Conn: &c.socket}, c.tls)
	if err := c.deadline.arm(false); err != nil {
		return nil, err
	}
	err := secured.Handshake()
	if stray, ok := errors.AsType[tls.RecordHeaderError](err); ok && stray.Conn != nil {
		sendRefusal(stray.Conn, http.StatusBadRequest, "this port speaks HTTPS")
	}
	c.deadline.since = time.Now()
	return secured, err
}

// read reads and answers until the state or the deadline may have changed.
func (c *conn) read() {
	err := c.deadline.arm(c.midRequest())
	if err == nil {
		err = c.readAndAnswer()
	}
	if err == nil {
		return
	}
	// The socket's deadline often comes before the real one: see readDeadline.
	early := errors.Is(err, os.ErrDeadlineExceeded) && time.Now().Before(c.deadline.limit(c.midRequest()))
	switch {
	case c.midRequest() && !early:
		// net/http meets the same end of input or deadline, and says what it always says.
		c.state = handingOver
	case !c.midRequest() && (!early || c.server.isDraining()):
		c.state = closing
	}
}

func (c *conn) readAndAnswer() error {
	if c.direct.usable() {
		return c.direct.readAndAnswer()
	}
	n, err := c.stream.Read(c.space())
	if n == 0 {
		return err
	}
	c.received(n)
	c.answer()
	return nil
}

// midRequest reports whether bytes have come that are not answered yet.
func (c *conn) midRequest() bool { return c.work != nil && len(c.work.unread) > 0 }

// space returns where the next bytes go.
func (c *conn) space() []byte {
	if c.work == nil {
		c.work = c.server.workspaces.Get().(*workspace)
	}
	return c.work.space()
}

// received adds n bytes that were read into space.
func (c *conn) received(n int) {
	c.arrive()
	now := time.Now()
	if !c.midRequest() && c.deadline.reused {
		c.deadline.since = now
	}
	c.work.received(n, now)
}

// dropWorkspace lets another connection have the workspace.
func (c *conn) dropWorkspace() {
	if c.work != nil {
		c.work.clear()
		c.server.workspaces.Put(c.work)
		c.work = nil
	}
}

// answer serves the unread requests in order, as long as none has to wait.
func (c *conn) answer() {
	for c.state == reading && c.midRequest() {
		w := c.work
		switch w.parseNext(c.server.headLimit) {
		case incomplete:
			return
		case foreign:
			c.state = handingOver
		case plain:
			w.request.Connection = c.about
			w.sink.reset(c, &w.request)
			if !w.exchange.Try(&w.request.Request, &w.sink) {
				c.state = finishing
				return
			}
			c.next(w.sink.waited)
		}
	}
}

// finish runs outside readAndAnswer, which would keep the watch from reading.
func (c *conn) finish() {
	stack.ReserveForMiss()
	c.work.exchange.Finish()
	early := c.watch.stop()
	c.next(true)
	if len(early) > 0 && c.state == reading {
		c.received(copy(c.space(), early))
	}
	c.answer()
}

// next steps over the request that has been answered. Reading the clock costs
// enough to be saved for when the answer may have taken time.
func (c *conn) next(tookTime bool) {
	w := c.work
	w.consume()
	if tookTime || c.midRequest() {
		w.request.Start = time.Now()
	}
	c.deadline.since = w.request.Start
	c.deadline.reused = true
	c.state = reading
	if w.sink.last {
		c.state = closing
	}
}

// context ends when the client leaves.
func (c *conn) context() context.Context {
	if c.watch == nil {
		c.watch = newClientWatch(c.stream)
	}
	// A client that has sent its next request may have closed its half of the
	// connection, and still want the answers.
	if len(c.work.unread) == c.work.length {
		c.watch.start()
	}
	return c.watch.left
}

package upstream

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

var errNoClosureAlert = errors.New("a body without a length ended without TLS's close_notify, so it may have been cut")

// http1Body is a response body. Its end returns the connection to the pool.
type http1Body struct {
	exchange *http1Exchange
	framing  framing
	// err ends every further Read.
	err error
	// reusable says that the connection may be kept, if the body is read whole.
	reusable        bool
	whole, released atomic.Bool
}

func (b *http1Body) Read(p []byte) (int, error) {
	switch {
	case b.err != nil:
		return 0, b.err
	case b.released.Load():
		return 0, errBodyClosed
	}
	n, err := b.read(p)
	b.exchange.call.count(n)
	if err != nil {
		b.end(err)
	}
	return n, b.err
}

// read fills p with what has arrived, and waits only if that is nothing.
func (b *http1Body) read(p []byte) (n int, err error) {
	in := &b.exchange.conn.in
	for {
		if err := b.framing.advance(in); err != nil {
			return n, err
		}
		room := p[n:][:min(int64(len(p)-n), b.framing.left)]
		var got int
		switch {
		case len(room) > 0 && in.size() > 0:
			got = copy(room, in.take(min(len(room), in.size())))
		case n > 0 || len(p) == 0:
			return n, nil
		case len(room) >= inputSize:
			got, err = b.receive(room)
		default:
			var buffered int
			buffered, err = b.receive(in.space())
			in.end += buffered
		}
		if err != nil {
			return 0, err
		}
		n += got
		b.framing.left -= int64(got)
	}
}

// receive reads from the connection. It returns io.EOF only if that ends the body.
func (b *http1Body) receive(p []byte) (int, error) {
	x := b.exchange
	n, err := x.read(p, time.Now(), x.call.stall)
	switch {
	case !errors.Is(err, io.EOF):
		return n, err
	case b.framing.next != connectionEnd:
		return 0, io.ErrUnexpectedEOF
	case x.conn.conn != x.conn.socket && x.conn.socket.ended && !x.call.upgrade && !x.call.origin.config.AcceptBareClose:
		// After close_notify, TLS would not have read on to the socket's end (RFC 9112 §9.8).
		return 0, errNoClosureAlert
	}
	return 0, io.EOF
}

// end records why no more can be read.
func (b *http1Body) end(err error) {
	x := b.exchange
	if !isEOF(err) {
		b.err = x.call.brokeOff(err, b.released.Load())
		b.release()
		return
	}
	b.err = io.EOF
	b.reusable = b.reusable && x.conn.in.size() == 0
	b.whole.Store(true)
	// A tunnel or an upload may still have bytes to send.
	switch {
	case x.call.stream == Tunnel:
	case x.upload == nil || x.upload.hasEnded():
		b.release()
	default:
		x.watch.stop()
	}
}

func (b *http1Body) Buffered() int {
	if b.err != nil {
		return 0
	}
	return int(min(b.framing.left, int64(b.exchange.conn.in.size())))
}

func (b *http1Body) Trailer() fields.List { return b.framing.trailer }

func (b *http1Body) AwaitUpload() {
	if x := b.exchange; x.upload != nil && !b.released.Load() {
		x.upload.wait()
	}
}

// Close never drains.
func (b *http1Body) Close() error {
	b.release()
	return nil
}

func (b *http1Body) release() {
	if b.released.Swap(true) {
		return
	}
	x := b.exchange
	if x.watch.stop() && b.whole.Load() && b.reusable && (x.upload == nil || x.upload.succeeded()) {
		x.conn.pool.put(x.conn)
	} else {
		x.conn.close()
	}
	// The slot goes last, so that the next request finds the connection.
	x.call.slot.free()
}

// tunnel is the connection after a 101.
type tunnel struct{ *http1Body }

func (t tunnel) Write(p []byte) (int, error) { return t.exchange.conn.conn.Write(p) }

func (t tunnel) CloseWrite() error { return t.exchange.conn.conn.(halfCloser).CloseWrite() }

// contextWatch closes a connection when a context ends. A Read may start it
// while Close stops it.
type contextWatch struct {
	mu             sync.Mutex
	cancel         func() bool
	stopped, fired bool
}

func (w *contextWatch) start(ctx context.Context, c *http1Conn) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.cancel == nil && !w.stopped {
		w.cancel = context.AfterFunc(ctx, c.close)
	}
}

// stop reports false if the watch has closed the connection.
func (w *contextWatch) stop() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.stopped && w.cancel != nil {
		w.fired = !w.cancel()
	}
	w.stopped = true
	return !w.fired
}

func (b *http1Body) YieldSlot() { b.exchange.call.slot.becomeStream(b.exchange.call.origin.slots) }

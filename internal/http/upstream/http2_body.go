package upstream

import (
	"context"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// http2Body is a response body. It frees its slot at its end.
type http2Body struct {
	exchange *http2Exchange
	response *http.Response
	received int64
	// err ends every further Read.
	err    error
	closed atomic.Bool
}

func (b *http2Body) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	x := b.exchange
	if x.call.stream == NoStream {
		x.dog.expect(x.call.stall)
		defer x.dog.expect(0)
	}
	n, err := b.read(p)
	x.call.count(n)
	switch {
	case isEOF(err):
		b.err = io.EOF
		if x.upload == nil {
			b.Close()
		}
	case err != nil:
		if x.ctx.Err() != nil {
			err = context.Cause(x.ctx)
		}
		b.err = x.call.brokeOff(err, b.closed.Load())
		b.Close()
	}
	return n, b.err
}

// read does not wait for the stream's end once a refusal's body is whole. After
// a status from 300 up, net/http sends no more of the upload, so an origin that
// waits for it would never end the stream.
func (b *http2Body) read(p []byte) (int, error) {
	r := b.response
	if b.exchange.upload != nil && r.StatusCode >= http.StatusMultipleChoices && b.received == r.ContentLength && len(r.Trailer) == 0 {
		return 0, io.EOF
	}
	n, err := r.Body.Read(p)
	b.received += int64(n)
	if b.exchange.upload != nil && (isEOF(err) || b.received == r.ContentLength && b.exchange.call.stream == NoStream) {
		b.exchange.stopWatch()
	}
	return n, err
}

// Buffered is always 0, because net/http does not tell.
func (b *http2Body) Buffered() int { return 0 }

func (b *http2Body) Trailer() fields.List {
	return endToEndTrailer(fields.FromHeader(b.response.Trailer))
}

func (b *http2Body) AwaitUpload() {
	x := b.exchange
	if x.upload == nil {
		return
	}
	x.dog.expect(x.call.timeout)
	defer x.dog.expect(0)
	select {
	case <-x.upload.closed:
	case <-x.ctx.Done():
	}
}

func (b *http2Body) Close() error {
	if !b.closed.Swap(true) {
		// Cancelling first keeps Close from waiting for a stalled connection.
		b.exchange.stopWatch()
		b.exchange.cancel(nil)
		_ = b.response.Body.Close()
		b.exchange.call.slot.free()
	}
	return nil
}

// http2Upload is a request's body as net/http wants it. Close must end a Read,
// or a silent client would never learn that the origin has reset its stream.
type http2Upload struct {
	exchange *http2Exchange
	body     io.Reader
	piece    []byte
	trailer  func() fields.List
	// sentTrailer is what net/http sends after the body.
	sentTrailer http.Header
	closed      chan struct{}
	closing     sync.Once
}

func newHTTP2Upload(x *http2Exchange) *http2Upload {
	r := x.call.request
	u := &http2Upload{exchange: x, body: x.call.body.reader(maxReplay), closed: make(chan struct{})}
	if r.Length > 0 {
		u.piece = make([]byte, min(r.Length, pieceSize))
	} else {
		u.piece = make([]byte, pieceSize)
	}
	if r.Length < 0 || len(r.TrailerNames) > 0 {
		u.trailer, u.sentTrailer = r.Trailer, http.Header{}
	}
	for _, name := range r.TrailerNames {
		u.sentTrailer[http.CanonicalHeaderKey(name)] = nil
	}
	return u
}

func (u *http2Upload) Read(p []byte) (int, error) {
	u.exchange.dog.pause(true)
	defer u.exchange.dog.pause(false)
	var n int
	var err error
	done := make(chan struct{})
	piece := u.piece[:min(len(p), len(u.piece))]
	go func() {
		defer close(done)
		n, err = u.body.Read(piece)
	}()
	select {
	case <-done:
	case <-u.closed:
		return 0, errBodyClosed
	case <-u.exchange.ctx.Done():
		return 0, errBodyClosed
	}
	if isEOF(err) {
		for _, f := range sendableTrailer(u.trailer) {
			u.sentTrailer.Add(f.Name, f.Value)
		}
		u.trailer = nil
	} else if err != nil {
		u.exchange.cancel(err)
	}
	return copy(p, piece[:n]), err
}

func (u *http2Upload) Close() error {
	u.closing.Do(func() { close(u.closed) })
	return nil
}

// watchdog cancels an HTTP/2 exchange that has waited too long for the origin.
// The time spent waiting for the client's upload does not count.
type watchdog struct {
	cancel context.CancelCauseFunc

	mu     sync.Mutex
	timer  *time.Timer
	limit  time.Duration
	paused bool
}

// expect begins a wait that may last for limit, or with 0 ends it.
func (w *watchdog) expect(limit time.Duration) { w.restart(func() { w.limit = limit }) }
func (w *watchdog) pause(paused bool)          { w.restart(func() { w.paused = paused }) }
func (w *watchdog) progress()                  { w.restart(func() {}) }

func (w *watchdog) restart(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change()
	running := w.limit > 0 && !w.paused
	switch {
	case running && w.timer == nil:
		w.timer = time.AfterFunc(w.limit, func() { w.cancel(os.ErrDeadlineExceeded) })
	case running:
		w.timer.Reset(w.limit)
	case w.timer != nil:
		w.timer.Stop()
	}
}

func (b *http2Body) YieldSlot() { b.exchange.call.slot.becomeStream(b.exchange.call.origin.slots) }

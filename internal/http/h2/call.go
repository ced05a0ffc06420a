package h2

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"sync"

	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

const (
	// room is small, since a stream may come to hold that much. A stored body is not bound by it.
	room = 512
	// A worker's Write waits for the client once it refers to so many pieces or bytes.
	maxPieces = 64
	maxQueued = 256 << 10
)

var errTooLong = errors.New("the body is longer than its Content-Length")

// call is a request and the sink for its response. It collects the response
// without the connection's mutex, and submit hands that to the stream.
type call struct {
	conn     *conn
	stream   *stream
	request  request
	exchange transport.Exchange

	// These belong to the goroutine that runs the exchange.
	head, trailer []byte
	body          body
	status        int
	// due is how much of a declared length has yet to be written, or -1.
	due int64
	// mayWait is false during Try, and ended is set by End.
	mayWait, ended bool

	// These are guarded by the connection's mutex.
	// postponed is set while the exchange has not begun, for want of a worker.
	postponed bool
	// answered says that the final head has been sent.
	answered bool
	ctx      context.Context
	cancel   context.CancelFunc
	changed  sync.Cond
}

// attach makes the call that of a new stream.
func (k *call) attach(c *conn, s *stream) {
	k.conn, k.stream, s.call = c, s, k
	k.changed.L = &c.mu
	if r := &k.request; r.length != 0 {
		s.upload = newUpload(c, s, r)
		r.Upload = &transport.Upload{
			Body: s.upload, Length: r.length, TrailerNames: r.trailerNames, Trailer: s.upload.readTrailer, Continue: k.continueUpload,
		}
	}
}

func (k *call) Context() context.Context {
	k.conn.mu.Lock()
	defer k.conn.mu.Unlock()
	if k.ctx == nil {
		k.ctx, k.cancel = context.WithCancel(context.Background())
		if k.stream.closed {
			k.cancel()
		}
	}
	return k.ctx
}

func (k *call) Room() int64 { return room }

func (k *call) Interim(status int, f fields.List) {
	block := appendFields(appendStatus(nil, status), f.All())
	c := k.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	// A client that is behind with reading has no use for a hint.
	if !k.stream.closed && !k.answered && len(c.writer.frames) <= maxBacklog {
		c.writer.headers(k.stream.id, block, false)
		c.writer.flush()
	}
}

func (k *call) Begin(head transport.Head) {
	k.head = appendHead(k.head[:0], head)
	k.status, k.due = head.Status, head.Length
	if !transport.HasBody(k.request.Method, head.Status) {
		k.due = 0
	}
}

func (k *call) Write(p []byte) (int, error) {
	if err := k.count(int64(len(p))); err != nil || len(p) == 0 {
		return 0, err
	}
	k.body.pieces = append(k.body.pieces, p)
	if k.mayWait && (len(k.body.pieces) >= maxPieces || k.body.size >= maxQueued) {
		if err := k.Flush(); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (k *call) WriteStored(stored transport.Stored, start, end int64) error {
	k.body.stored, k.body.offset = stored, start
	return k.count(end - start)
}

func (k *call) count(n int64) error {
	if k.due >= 0 {
		if n > k.due {
			return errTooLong
		}
		k.due -= n
	}
	k.body.size += n
	return nil
}

func (k *call) Flush() error {
	if k.mayWait {
		return k.send(false)
	}
	// The caller may now change what it wrote.
	if len(k.body.pieces) > 0 {
		k.body.pieces = [][]byte{bytes.Join(k.body.pieces, nil)}
	}
	return nil
}

// End leaves the stream's end to conclude, unless it can go with the last piece.
func (k *call) End(trailer fields.List) {
	k.ended = k.due <= 0
	if k.due < 0 {
		k.trailer = appendFields(nil, trailer.All())
	}
	// The pieces count as in use only while the exchange lasts, so it must last until they are sent.
	if k.ended && k.mayWait && len(k.body.pieces) > 0 {
		_ = k.send(k.request.Upload == nil) // the stream is closed in any case
	}
}

// Abort has nothing to do: conclude resets a stream whose response has not ended.
func (k *call) Abort() {}

// continueUpload is transport.Upload.Continue. The upload ends with the
// response if that refuses it, or is that of a gRPC call.
func (k *call) continueUpload() bool {
	u := k.stream.upload
	if !k.ended || u.isRPC || k.status >= http.StatusMultipleChoices {
		return false
	}
	k.conn.mu.Lock()
	isOver := u.isOver()
	k.conn.mu.Unlock()
	return isOver || k.Flush() == nil
}

// send waits until all that has been written is in frames.
func (k *call) send(ending bool) error {
	c, s := k.conn, k.stream
	c.mu.Lock()
	defer c.mu.Unlock()
	k.submit(ending)
	c.writer.flush()
	for s.body.size > 0 {
		k.changed.Wait()
	}
	if s.closed {
		return errStreamClosed
	}
	return nil
}

// submit needs the connection's mutex, and a stream that has sent its earlier body.
func (k *call) submit(ending bool) {
	c, s := k.conn, k.stream
	if s.closed {
		k.body.release()
		return
	}
	s.body.release()
	s.body, k.body = k.body, body{}
	s.ending, s.trailer, s.progress = ending, k.trailer, progress{}
	if len(k.head) > 0 {
		isWhole := ending && s.body.size == 0 && s.trailer == nil
		c.writer.headers(s.id, k.head, isWhole)
		k.head, k.answered = k.head[:0], true
		if s.upload != nil {
			s.upload.owesContinue = false
		}
		if isWhole {
			c.streams.complete(s)
			return
		}
	}
	c.scheduler.offer(s)
}

// conclude follows the exchange, with the connection's mutex. What is left of
// the response is then the stream's to send.
func (k *call) conclude() {
	c, s := k.conn, k.stream
	s.call = nil
	if k.cancel != nil {
		k.cancel()
	}
	if !k.ended {
		k.body.release()
		c.streams.reset(s, http2.ErrCodeInternal)
		return
	}
	k.submit(true)
	if s.closed {
		return
	}
	if s.upload != nil {
		s.upload.fail(errStreamClosed)
		return // and its trailer stays charged
	}
	cost := streamCost + int64(len(s.trailer))
	if s.body.stored == nil {
		cost += s.body.size
	}
	c.streams.charge(s, cost)
}

// recycle is for a call that ended in Try, to which no other goroutine can refer.
func (k *call) recycle(pool *sync.Pool) {
	const usualFields, usualHead = 64, 4 << 10
	list, head := k.request.Fields, k.head
	if cap(list) <= usualFields && cap(head) <= usualHead {
		clear(list)
		*k = call{head: head[:0]}
		k.request.Fields = list[:0]
		pool.Put(k)
	}
}

package h2

import (
	"errors"

	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/http/quota"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

var errStreamClosed = errors.New("the stream was closed")

// streamCost is the memory of a stream whose exchange is done, with its stored body's reference.
const streamCost = 256

// stream is all that is left of a request once its exchange is done, so it is kept small.
type stream struct {
	id uint32
	// receiving is set until the client has ended its half.
	receiving bool
	// ending says that the response ends with body and trailer.
	ending          bool
	closed, hasTurn bool
	// credit is what the client has added to the stream's window, less what was sent.
	credit   int64
	body     body
	trailer  []byte
	progress progress
	// cost is what the stream is charged in its connection's memory account.
	cost int64
	// call is nil once the exchange is done, and upload for a request without a body.
	call   *call
	upload *upload
}

// wake tells a worker that its stream has changed.
func (s *stream) wake() {
	if s.call != nil {
		s.call.changed.Broadcast()
	}
}

// body refers to the bytes of a response that are not in frames yet: pieces,
// or the part of a stored body that begins at offset.
type body struct {
	pieces       [][]byte
	stored       transport.Stored
	offset, size int64
}

// moveTo appends the next n bytes to frames.
func (b *body) moveTo(frames *buffer, n int64) {
	b.size -= n
	if b.stored != nil {
		_ = b.stored.WriteRange(frames, b.offset, b.offset+n) // only the writer could fail
		b.offset += n
		return
	}
	for n > 0 {
		piece := b.pieces[0]
		taken := min(n, int64(len(piece)))
		*frames = append(*frames, piece[:taken]...)
		n -= taken
		b.pieces[0] = piece[taken:]
		if taken == int64(len(piece)) {
			b.pieces[0] = nil
			b.pieces = b.pieces[1:]
		}
	}
}

func (b *body) release() {
	if b.stored != nil {
		b.stored.Release()
	}
	*b = body{}
}

// streamTable holds a connection's open streams, and closes them.
type streamTable struct {
	conn *conn
	open map[uint32]*stream
	// lastID is the highest that the client has used.
	lastID uint32
	memory quota.Account
}

// isIdle reports whether the client has not come to this stream yet. Even ones are a server's to open.
func (t *streamTable) isIdle(id uint32) bool { return id > t.lastID || id%2 == 0 }

func (t *streamTable) hasRoom() bool { return len(t.open) < maxStreams && t.memory.HasRoom() }

func (t *streamTable) charge(s *stream, cost int64) {
	t.memory.Add(cost - s.cost)
	s.cost = cost
}

// complete closes a stream whose response has been sent whole.
func (t *streamTable) complete(s *stream) {
	if s.receiving {
		// The client may stop sending, and keep the response (RFC 9113 §8.1).
		t.conn.writer.control(http2.FrameRSTStream, s.id, uint32(http2.ErrCodeNo))
	}
	t.close(s)
}

// reset breaks a stream off.
func (t *streamTable) reset(s *stream, code http2.ErrCode) {
	if !s.closed {
		t.conn.writer.control(http2.FrameRSTStream, s.id, uint32(code))
		t.abandon(s)
	}
}

// abandon closes a stream whose response is not whole.
func (t *streamTable) abandon(s *stream) {
	if s.call != nil {
		t.conn.workers.cancel(s.call)
	}
	t.close(s)
}

func (t *streamTable) close(s *stream) {
	s.closed = true
	delete(t.open, s.id)
	t.conn.scheduler.remove(s)
	t.charge(s, 0)
	s.body.release()
	if s.upload != nil {
		s.upload.fail(errStreamClosed)
	}
	s.wake()
	t.conn.timeouts.used = true
}

package h2

import (
	"slices"

	"golang.org/x/net/http2"
)

// scheduler turns the bodies of responses into DATA frames, as far as the
// client's windows allow. The streams take turns, a frame each.
type scheduler struct {
	conn *conn
	// window is the connection's. A stream's is initialWindow plus its own credit.
	window, initialWindow int64
	// turns holds the streams that have data and an open window, the next one first.
	turns    []*stream
	progress progress
}

func (q *scheduler) windowOf(s *stream) int64 { return q.initialWindow + s.credit }
func (q *scheduler) canSend() bool            { return len(q.turns) > 0 && q.window > 0 }

// offer is called when a stream has more to send, or may send more.
func (q *scheduler) offer(s *stream) {
	if len(q.turns) == 0 && !q.conn.writer.busy {
		for q.sendFrame(s) {
		}
	}
	q.enqueue(s)
}

// fillBatch adds frames until the batch is full or no stream can send.
func (q *scheduler) fillBatch() {
	for q.canSend() && q.roomInBatch() > 0 {
		s := q.turns[0]
		q.remove(s)
		q.sendFrame(s)
		q.enqueue(s)
	}
}

func (q *scheduler) roomInBatch() int64 {
	return int64(q.conn.writer.batchSize() - len(q.conn.writer.frames))
}

// enqueue gives a stream a turn, or ends it, which needs no window.
func (q *scheduler) enqueue(s *stream) {
	switch {
	case s.closed:
	case s.body.size > 0:
		if !s.hasTurn && q.windowOf(s) > 0 {
			s.hasTurn = true
			q.turns = append(q.turns, s)
		}
	case !s.ending:
		s.wake()
	case s.trailer != nil:
		q.conn.writer.headers(s.id, s.trailer, true)
		q.conn.streams.complete(s)
	default:
		q.conn.writer.begin(http2.FrameData, http2.FlagDataEndStream, s.id, 0)
		q.conn.streams.complete(s)
	}
}

func (q *scheduler) remove(s *stream) {
	if s.hasTurn {
		s.hasTurn = false
		i := slices.Index(q.turns, s)
		q.turns = slices.Delete(q.turns, i, i+1)
	}
}

func (q *scheduler) sendFrame(s *stream) (sent bool) {
	n := min(s.body.size, q.windowOf(s), q.window, frameSize, q.roomInBatch())
	if n <= 0 {
		return false
	}
	var flags http2.Flags
	if n == s.body.size && s.ending && s.trailer == nil {
		flags = http2.FlagDataEndStream
	}
	w := &q.conn.writer
	w.begin(http2.FrameData, flags, s.id, int(n))
	s.body.moveTo(&w.frames, n)
	s.credit -= n
	q.window -= n
	s.progress.add(n)
	q.progress.add(n)
	q.conn.allowance.sent(n, s.body.size == 0)
	if flags != 0 {
		q.conn.streams.complete(s)
	}
	return true
}

// widen applies a WINDOW_UPDATE to the connection.
func (q *scheduler) widen(increment uint32) error {
	q.window += int64(increment)
	if q.window > maxWindow {
		return http2.ConnectionError(http2.ErrCodeFlowControl)
	}
	return nil
}

// widenStream applies a WINDOW_UPDATE to a stream.
func (q *scheduler) widenStream(s *stream, increment uint32) error {
	s.credit += int64(increment)
	if q.windowOf(s) > maxWindow {
		return http2.StreamError{StreamID: s.id, Code: http2.ErrCodeFlowControl}
	}
	q.enqueue(s)
	return nil
}

// setInitialWindow moves every stream's window. Only a larger one needs a look
// at each stream, for which the client pays.
func (q *scheduler) setInitialWindow(size int64) error {
	grows := size > q.initialWindow
	q.initialWindow = size
	if !grows {
		return nil
	}
	q.conn.allowance.spend(len(q.conn.streams.open))
	for _, s := range q.conn.streams.open {
		if q.windowOf(s) > maxWindow {
			return http2.ConnectionError(http2.ErrCodeFlowControl)
		}
		q.enqueue(s)
	}
	return nil
}

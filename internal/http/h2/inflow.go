package h2

import "golang.org/x/net/http2"

// A connection's window bounds the uploaded bytes that wait for an origin. It
// begins at defaultWindow, and a limited number of connections get a wide one.
const (
	wideWindow     = 1 << 20
	maxWideWindows = 32
	// uploadWindow is a stream's once its body is being read, and leaves others a part of wideWindow.
	uploadWindow = 768 << 10
	// minRefund spares a WINDOW_UPDATE for each small frame.
	minRefund = 8 << 10
)

// inflow is a window for what the client sends.
type inflow struct{ available, unannounced int }

func (w *inflow) take(n int) bool {
	if n > w.available {
		return false
	}
	w.available -= n
	return true
}

func (w *inflow) refund(to *writer, id uint32, n int) {
	w.unannounced += n
	if w.unannounced > 0 && w.unannounced >= min(minRefund, w.available) {
		to.control(http2.FrameWindowUpdate, id, uint32(w.unannounced))
		w.available += w.unannounced
		w.unannounced = 0
	}
}

// intake is the connection's window.
type intake struct {
	conn   *conn
	window inflow
	// received counts all bytes so far.
	received int64
	isWide   bool
}

func (in *intake) take(n int) bool {
	if !in.window.take(n) {
		return false
	}
	in.received += int64(n)
	if !in.isWide && in.received > defaultWindow/2 {
		in.widen()
	}
	return true
}

func (in *intake) refund(n int) { in.window.refund(&in.conn.writer, 0, n) }

func (in *intake) widen() {
	given := &in.conn.server.wideWindows
	if given.Add(1) > maxWideWindows {
		given.Add(-1)
		return
	}
	in.isWide = true
	in.refund(wideWindow - defaultWindow)
}

// isWanted reports whether the connection has a wide window while others get none.
func (in *intake) isWanted() bool {
	return in.isWide && in.conn.server.wideWindows.Load() >= maxWideWindows
}

// close gives back a wide window. The protocol has no way to do that sooner.
func (in *intake) close() {
	if in.isWide {
		in.conn.server.wideWindows.Add(-1)
	}
}

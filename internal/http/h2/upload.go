package h2

import (
	"io"
	"net/http"
	"slices"
	"sync"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// minChunk keeps tiny frames from taking an allocation each.
const minChunk = 512

// upload is a request's body, from its DATA frames to the goroutine that reads it.
type upload struct {
	conn   *conn
	stream *stream
	window inflow
	// isWide says that window has grown to uploadWindow.
	isWide bool
	// prepaid is how much of the connection's window was refunded before it was read.
	prepaid int
	// due is how much of a declared length has yet to come, or -1.
	due          int64
	trailerNames []string
	// isRPC marks a gRPC call, whose client may be silent for as long as it likes.
	isRPC bool
	// owesContinue says that the client waits for a 100 response.
	owesContinue bool

	chunks  [][]byte
	trailer fields.List
	// err follows the chunks. It is io.EOF after a whole body.
	err     error
	arrived sync.Cond
	// waiting is set while Read waits, and silence counts the ticks for which it has.
	waiting bool
	silence int32
}

func newUpload(c *conn, s *stream, r *request) *upload {
	u := &upload{
		conn: c, stream: s, window: inflow{available: defaultWindow}, due: r.length, trailerNames: r.trailerNames,
		isRPC: upstream.StreamOf(r.Fields.Get("Content-Type")) == upstream.RPCStream, owesContinue: r.expectsContinue,
	}
	u.arrived.L = &c.mu
	return u
}

// add takes in a DATA frame. If it fails, it has kept nothing.
func (u *upload) add(f *http2.DataFrame) error {
	data := f.Data()
	switch {
	case !u.window.take(int(f.Length)):
		return http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeFlowControl}
	case u.due >= 0 && (int64(len(data)) > u.due || f.StreamEnded() && int64(len(data)) < u.due):
		return http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeProtocol}
	case u.isPostponed() && !u.conn.streams.memory.HasRoom():
		return http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeRefusedStream}
	case u.due >= 0:
		u.due -= int64(len(data))
	}
	unused := int(f.Length)
	if u.err == nil && len(data) > 0 {
		u.keep(data)
		unused -= len(data)
	}
	if f.StreamEnded() {
		u.end()
	}
	u.refund(unused)
	return nil
}

func (u *upload) keep(data []byte) {
	last := len(u.chunks) - 1
	if last < 0 || len(data) > cap(u.chunks[last])-len(u.chunks[last]) {
		u.chunks = append(u.chunks, make([]byte, 0, max(len(data), minChunk)))
		last++
	}
	u.chunks[last] = append(u.chunks[last], data...)
	u.conn.allowance.earn(len(data))
	if u.isPostponed() {
		u.prepay(len(data))
	}
	u.arrived.Broadcast()
}

func (u *upload) isPostponed() bool { return u.stream.call != nil && u.stream.call.postponed }

// prepay moves n bytes from the connection's window to its memory account. Otherwise
// the uploads that wait for a worker would fill the window, and those that have one could never end.
func (u *upload) prepay(n int) {
	u.prepaid += n
	u.conn.intake.refund(n)
	u.conn.streams.charge(u.stream, u.stream.cost+int64(n))
}

// addTrailer keeps the fields that the head announced, and reports false for a malformed trailer.
func (u *upload) addTrailer(trailer fields.List) bool {
	if u.due > 0 {
		return false
	}
	for name, value := range trailer.All() {
		if u.trailerNames != nil && !httpguts.ValidTrailerHeader(name) {
			return false
		}
		if _, announced := slices.BinarySearch(u.trailerNames, name); announced {
			u.trailer.Add(name, value)
			u.conn.streams.charge(u.stream, u.stream.cost+int64(len(name)+len(value)+fieldOverhead))
		}
	}
	u.end()
	return true
}

func (u *upload) end() {
	u.stream.receiving = false
	if u.err == nil {
		u.err = io.EOF
	}
	u.arrived.Broadcast()
}

// fail drops what has not been read. A body that was read whole stays whole.
func (u *upload) fail(err error) {
	if u.err == nil || len(u.chunks) > 0 {
		u.err = err
	}
	for _, chunk := range u.chunks {
		u.refundConnection(len(chunk))
	}
	u.chunks = nil
	u.arrived.Broadcast()
}

// refund lets the client send n more bytes.
func (u *upload) refund(n int) {
	u.refundConnection(n)
	u.refundStream(n)
}

func (u *upload) refundConnection(n int) {
	paid := min(n, u.prepaid)
	u.prepaid -= paid
	u.conn.intake.refund(n - paid)
}

func (u *upload) refundStream(n int) {
	if u.stream.receiving {
		u.window.refund(&u.conn.writer, u.stream.id, n)
	}
}

func (u *upload) isOver() bool { return u.err != nil && len(u.chunks) == 0 }

func (u *upload) Read(p []byte) (n int, err error) {
	c := u.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if u.owesContinue && u.err == nil {
		u.owesContinue = false
		c.writer.headers(u.stream.id, appendStatus(nil, http.StatusContinue), false)
		c.writer.flush()
	}
	u.waiting, u.silence = true, 0
	for len(u.chunks) == 0 && u.err == nil {
		u.arrived.Wait()
	}
	u.waiting = false
	if len(u.chunks) == 0 {
		return 0, u.err
	}
	for n < len(p) && len(u.chunks) > 0 {
		copied := copy(p[n:], u.chunks[0])
		n += copied
		u.chunks[0] = u.chunks[0][copied:]
		if len(u.chunks[0]) == 0 {
			u.chunks[0] = nil
			u.chunks = u.chunks[1:]
		}
	}
	if !u.isWide {
		u.isWide = true
		u.refundStream(uploadWindow - defaultWindow)
	}
	u.refund(n)
	c.writer.flush()
	return n, nil
}

func (u *upload) readTrailer() fields.List {
	u.conn.mu.Lock()
	defer u.conn.mu.Unlock()
	return u.trailer
}

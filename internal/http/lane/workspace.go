package lane

import (
	"bytes"
	"time"
	"unsafe"

	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// The buffer starts at bufferSize and grows to maxHead; a longer head is foreign.
const (
	bufferSize = 4 << 10
	maxHead    = 16 << 10
)

// workspace is what a connection needs only while it has bytes to deal with.
type workspace struct {
	exchange transport.Exchange
	request  request
	sink     sink

	buffer []byte
	// unread is the part of buffer that has come and is not dealt with.
	unread []byte
	// length is that of the request at the start of unread, once it is parsed.
	length int
	// searched counts the unread bytes that hold no new line end.
	searched int
}

func newWorkspace(exchange transport.Exchange) *workspace {
	return &workspace{exchange: exchange, buffer: make([]byte, bufferSize)}
}

// space returns the free part of the buffer. It moves the unread bytes, so no
// request may be under way.
func (w *workspace) space() []byte {
	if len(w.unread) == len(w.buffer) {
		w.buffer = make([]byte, 2*len(w.buffer))
	}
	n := copy(w.buffer, w.unread)
	w.unread = w.buffer[:n]
	return w.buffer[n:]
}

// received adds n bytes that were read into space.
func (w *workspace) received(n int, now time.Time) {
	w.request.Start = now
	w.unread = w.unread[:len(w.unread)+n]
}

// parseNext parses the request at the start of the unread bytes. A head longer
// than limit is foreign.
func (w *workspace) parseNext(limit int) verdict {
	if limit == 0 {
		return foreign
	}
	input := w.unread[:min(len(w.unread), limit)]
	v := incomplete
	// A head sent a byte at a time is parsed once a line, not once a byte.
	if w.searched == 0 || bytes.IndexByte(input[w.searched:], '\n') >= 0 {
		v, w.length = w.request.parse(unsafe.String(&input[0], len(input)))
	}
	w.searched = len(input)
	if v == incomplete && len(input) == limit {
		return foreign
	}
	return v
}

// consume steps over the request that was parsed.
func (w *workspace) consume() {
	w.unread = w.unread[w.length:]
	w.searched = 0
}

// clear makes the workspace ready for another connection.
func (w *workspace) clear() {
	w.unread = nil
	w.searched = 0
	w.sink.conn = nil
}

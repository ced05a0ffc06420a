package h2

import (
	"encoding/binary"
	"sync"

	"golang.org/x/net/http2"
)

// A batch is the frames of one write. What the socket does not take of it stays
// in memory, so batches are narrow while many connections wait for their sockets.
const (
	wideBatch   = 128 << 10
	narrowBatch = 20 << 10
	manyBlocked = 64
)

// writer gathers frames and sends them in batches.
type writer struct {
	conn *conn
	// frames have yet to be sent. They lie in pooled unless that is nil.
	frames buffer
	pooled *buffer
	// busy is set while a goroutine sends. It also sends what is added meanwhile.
	busy bool
	// closed is set once nothing more can be sent.
	closed bool
	// taken is signalled when frames has been emptied.
	taken sync.Cond
	// mustEmptyTable says that the client has set its table's size, which the
	// next header block must confirm (RFC 7541 §4.2).
	mustEmptyTable bool
}

func (w *writer) batchSize() int {
	if w.conn.server.blockedWriters.Load() > manyBlocked {
		return narrowBatch
	}
	return wideBatch
}

// borrowBuffer moves the frames to where a whole batch fits.
func (w *writer) borrowBuffer() {
	if w.pooled == nil {
		w.pooled = batchBuffers.Get().(*buffer)
		w.frames = append((*w.pooled)[:0], w.frames...)
	}
}

// begin adds a frame's header. The caller appends the payload to frames.
func (w *writer) begin(kind http2.FrameType, flags http2.Flags, id uint32, length int) {
	if !w.busy {
		w.borrowBuffer()
	}
	w.frames = append(w.frames, byte(length>>16), byte(length>>8), byte(length), byte(kind), byte(flags))
	w.frames = binary.BigEndian.AppendUint32(w.frames, id)
}

// control adds a frame whose payload is 32-bit words.
func (w *writer) control(kind http2.FrameType, id uint32, words ...uint32) {
	w.begin(kind, 0, id, 4*len(words))
	for _, word := range words {
		w.frames = binary.BigEndian.AppendUint32(w.frames, word)
	}
}

func (w *writer) ping(flags http2.Flags, data [8]byte) {
	w.begin(http2.FramePing, flags, 0, len(data))
	w.frames = append(w.frames, data[:]...)
}

func (w *writer) settings(flags http2.Flags, settings ...http2.Setting) {
	w.begin(http2.FrameSettings, flags, 0, 6*len(settings))
	for _, setting := range settings {
		w.frames = binary.BigEndian.AppendUint16(w.frames, uint16(setting.ID))
		w.frames = binary.BigEndian.AppendUint32(w.frames, setting.Val)
	}
}

// headers adds a header block, in as many frames as it needs.
func (w *writer) headers(id uint32, block []byte, endsStream bool) {
	w.conn.allowance.earn(len(block))
	if w.mustEmptyTable {
		w.mustEmptyTable = false
		block = append([]byte{emptyTable}, block...)
	}
	kind, flags := http2.FrameHeaders, http2.Flags(0)
	if endsStream {
		flags = http2.FlagHeadersEndStream
	}
	for len(block) > frameSize {
		w.begin(kind, flags, id, frameSize)
		w.frames = append(w.frames, block[:frameSize]...)
		kind, flags, block = http2.FrameContinuation, 0, block[frameSize:]
	}
	w.begin(kind, flags|http2.FlagHeadersEndHeaders, id, len(block))
	w.frames = append(w.frames, block...)
}

// flush sends one batch, and leaves any more, and any waiting, to another
// goroutine. It releases the connection's mutex meanwhile.
func (w *writer) flush() {
	if w.busy {
		return
	}
	w.busy = true
	blocked := w.sendBatch()
	if blocked || w.hasMore() {
		go w.sendRest(blocked)
		return
	}
	w.rest()
}

// keepUp is called between the client's frames, and bounds what they leave to be sent.
func (w *writer) keepUp() {
	if len(w.frames) > w.batchSize()*3/4 {
		w.flush()
	}
	for w.busy && len(w.frames) > maxBacklog {
		w.taken.Wait()
	}
}

func (w *writer) hasMore() bool { return len(w.frames) > 0 || !w.closed && w.conn.scheduler.canSend() }

func (w *writer) sendRest(blocked bool) {
	w.conn.mu.Lock()
	defer w.conn.mu.Unlock()
	for blocked || w.hasMore() {
		if blocked {
			w.awaitSocket()
		}
		blocked = w.sendBatch()
	}
	w.rest()
}

func (w *writer) rest() {
	w.busy = false
	w.conn.closer.hangUpIfDone()
}

// sendBatch reports whether awaitSocket must follow.
func (w *writer) sendBatch() (blocked bool) {
	c := w.conn
	if !w.closed && c.scheduler.canSend() {
		w.borrowBuffer()
		c.scheduler.fillBatch()
	}
	batch, pooled := w.frames, w.pooled
	w.frames, w.pooled = nil, nil
	w.taken.Broadcast()
	if pooled != nil {
		defer batchBuffers.Put(pooled)
	}
	if w.closed || len(batch) == 0 {
		return false
	}
	c.mu.Unlock()
	taken, err := c.socket.send(c.secured, batch)
	c.mu.Lock()
	w.check(err)
	return !taken && err == nil
}

func (w *writer) awaitSocket() {
	c := w.conn
	c.server.blockedWriters.Add(1)
	defer c.server.blockedWriters.Add(-1)
	c.mu.Unlock()
	err := c.socket.finish()
	c.mu.Lock()
	w.check(err)
}

// check ends the connection after a failed write. The next read fails too, and that closes the streams.
func (w *writer) check(err error) {
	if err != nil {
		w.closed = true
		go w.conn.socket.Close()
	}
}

package h2

import (
	"time"

	"golang.org/x/net/http2"
)

// Closing a socket on which more arrives resets it, and the client may then
// lose the end of what it was sent. So the client is left to close first.
const (
	// lingerSilence is how long it may be silent meanwhile, and lingerLimit how long it may take.
	lingerSilence = time.Second
	lingerLimit   = 10 * time.Second
	// drainNotice is how long requests are still taken from a client that does not answer drainPing.
	drainNotice = time.Second
)

var drainPing = [8]byte{'d', 'r', 'a', 'i', 'n'}

// closer ends a connection in good order: GOAWAY, the open streams, and then the close.
type closer struct {
	conn *conn
	// draining is set from the first GOAWAY of a drain, and goneAway from the final one.
	draining, goneAway bool
	// lastID is the last stream that is answered, once goneAway is set.
	lastID uint32
	hungUp bool
	// limit closes the socket after lingerLimit.
	limit *time.Timer
}

func (e *closer) drain() {
	e.conn.mu.Lock()
	defer e.conn.mu.Unlock()
	e.warn()
	e.conn.writer.flush()
}

// warn announces the final GOAWAY, so that the requests on their way are still
// answered (RFC 9113 §6.8). The answer to the ping comes after all of those.
func (e *closer) warn() {
	c := e.conn
	if e.draining || e.goneAway {
		return
	}
	e.draining = true
	c.writer.control(http2.FrameGoAway, 0, maxStreamID, uint32(http2.ErrCodeNo))
	c.writer.ping(0, drainPing)
	time.AfterFunc(drainNotice, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		e.goAway(http2.ErrCodeNo)
		c.writer.flush()
	})
}

// goAway tells the client that no further stream will be answered.
func (e *closer) goAway(code http2.ErrCode) {
	if !e.goneAway {
		e.goneAway, e.lastID = true, e.conn.streams.lastID
	} else if code == http2.ErrCodeNo {
		return
	}
	e.conn.writer.control(http2.FrameGoAway, 0, e.lastID, uint32(code))
}

// hangUpIfDone is called whenever all frames have been sent.
func (e *closer) hangUpIfDone() {
	c := e.conn
	if !e.goneAway || len(c.streams.open) > 0 || c.writer.closed {
		return
	}
	e.hungUp, c.writer.closed = true, true
	e.limit = time.AfterFunc(lingerLimit, func() { c.socket.Close() })
	go func() {
		// After an error of either, the connection's next read fails too.
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerSilence))
		_ = c.secured.CloseWrite()
	}()
}

func (e *closer) stop() {
	if e.limit != nil {
		e.limit.Stop()
	}
}

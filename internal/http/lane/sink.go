package lane

import (
	"context"
	"errors"
	"math"
	"net"
	"net/http"
	"os"
	"strconv"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

const (
	// copyLimit is the largest piece that is copied beside the head, which
	// costs less than a buffer or a TLS record of its own.
	copyLimit = 4 << 10
	// What is queued is sent when it reaches so many buffers or bytes, or when
	// so many of the bytes are copies.
	maxBuffers = 32
	maxQueued  = 1<<20 + 64<<10
	maxCopied  = 16 << 10
	// A player often leaves a range longer than this unfinished, and what the
	// kernel has queued by then was fetched for nothing.
	longRange = 8 << 20
)

var errTooLong = errors.New("the body is longer than its Content-Length")

// sink writes a response in HTTP/1.1. It gathers the head and the body, so that
// most responses take one system call.
type sink struct {
	conn    *conn
	request *request
	// chunked says how the body is framed. Otherwise remaining bytes are still due.
	chunked   bool
	remaining int64
	// last says that the connection ends with this response.
	last bool
	// waited says that a write had to wait for the client.
	waited bool
	err    error

	// queue is what comes before copied[queuedCopies:], in order.
	queue        [][]byte
	copied       []byte
	queuedCopies int
	queuedBytes  int
	vectors      directVectors
}

func (s *sink) reset(c *conn, r *request) {
	s.conn, s.request = c, r
	s.chunked, s.remaining = false, 0
	s.last, s.waited, s.err = r.close, false, nil
}

func (s *sink) Context() context.Context { return s.conn.context() }

// Room has no limit: the connection has a goroutine and one request at a time,
// so a write that waits holds up nobody else.
func (s *sink) Room() int64 { return math.MaxInt64 }

func (s *sink) Interim(status int, f fields.List) {
	s.appendStatusLine(status)
	s.appendFieldsAndEnd(f)
	_ = s.Flush() // the error is kept for the final response
}

func (s *sink) Begin(head transport.Head) {
	s.appendStatusLine(head.Status)
	s.copied = append(s.copied, head.Fields...)
	s.copied = append(s.copied, head.Added...)
	hasBody := transport.HasBody(s.request.Method, head.Status)
	if head.Length >= 0 {
		s.copied = append(s.copied, "Content-Length: "...)
		s.copied = strconv.AppendInt(s.copied, head.Length, 10)
		s.copied = append(s.copied, "\r\n"...)
	} else if hasBody {
		s.copied = append(s.copied, "Transfer-Encoding: chunked\r\n"...)
		s.chunked = true
	}
	if hasBody && !s.chunked {
		s.remaining = head.Length
	}
	if head.Status == http.StatusPartialContent && s.remaining > longRange {
		s.conn.direct.limitUnsent()
	}
	if s.last || s.conn.server.isDraining() {
		s.copied = append(s.copied, "Connection: close\r\n"...)
		s.last = true
	}
	s.copied = append(s.copied, "\r\n"...)
}

func (s *sink) appendStatusLine(status int) {
	if status == http.StatusOK {
		s.copied = append(s.copied, "HTTP/1.1 200 OK\r\n"...)
		return
	}
	code, text := strconv.Itoa(status), http.StatusText(status)
	if text == "" {
		text = "status code " + code // as net/http has it
	}
	for _, part := range [...]string{"HTTP/1.1 ", code, " ", text, "\r\n"} {
		s.copied = append(s.copied, part...)
	}
}

func (s *sink) appendFieldsAndEnd(f fields.List) {
	for name, value := range f.All() {
		s.copied = fields.AppendLine(s.copied, name, value)
	}
	s.copied = append(s.copied, "\r\n"...)
}

func (s *sink) Write(p []byte) (int, error) {
	switch {
	case s.err != nil || len(p) == 0:
		return 0, s.err
	case s.chunked:
		s.copied = strconv.AppendInt(s.copied, int64(len(p)), 16)
		s.copied = append(s.copied, "\r\n"...)
		s.add(p)
		s.copied = append(s.copied, "\r\n"...)
	case int64(len(p)) > s.remaining:
		return 0, errTooLong // the client would read the surplus as the next response
	default:
		s.remaining -= int64(len(p))
		s.add(p)
	}
	// The next piece may need two more buffers, and the end of the body another.
	if len(s.queue)+3 > maxBuffers || s.queuedBytes >= maxQueued || len(s.copied) >= maxCopied {
		if err := s.Flush(); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (s *sink) TakesFiles() bool { return s.conn.direct.usable() && !s.chunked }

func (s *sink) WriteFile(file *os.File, start, end int64) error {
	if end-start > s.remaining {
		return errTooLong
	}
	s.remaining -= end - start
	s.send(true)
	if s.err != nil {
		return s.err
	}
	s.waited = true
	s.err = s.conn.socket.persist(func() (int64, error) {
		before := start
		err := s.conn.direct.sendFile(file, &start, end)
		return start - before, err
	})
	return s.err
}

func (s *sink) add(p []byte) {
	if len(p) <= copyLimit {
		s.copied = append(s.copied, p...)
		return
	}
	s.queueCopies()
	s.queue = append(s.queue, p)
	s.queuedBytes += len(p)
}

func (s *sink) queueCopies() {
	if copies := s.copied[s.queuedCopies:]; len(copies) > 0 {
		s.queue = append(s.queue, copies)
		s.queuedCopies = len(s.copied)
		s.queuedBytes += len(copies)
	}
}

func (s *sink) Flush() error {
	s.send(false)
	return s.err
}

func (s *sink) End(trailer fields.List) {
	if s.remaining > 0 {
		s.Abort()
		return
	}
	if s.chunked {
		s.copied = append(s.copied, "0\r\n"...)
		s.appendFieldsAndEnd(trailer)
	}
	s.send(s.last)
}

// Abort needs only to close: a length or a last chunk shows the client what is missing.
func (s *sink) Abort() {
	s.last = true
	s.discard()
}

// send writes all that is queued. moreFollows lets the kernel send the last
// bytes in one packet with a file's first, or with the close.
func (s *sink) send(moreFollows bool) {
	s.queueCopies()
	defer s.discard()
	if s.err != nil || len(s.queue) == 0 {
		return
	}
	written := s.conn.direct.send(s.queue, &s.vectors, moreFollows)
	if written == s.queuedBytes {
		return
	}
	s.waited = true
	rest := skip(s.queue, written)
	if s.conn.about.Secure {
		_, s.err = rest.WriteTo(s.conn.stream)
	} else {
		s.err = s.conn.socket.writeBuffers(rest)
	}
	if s.err != nil {
		s.last = true
	}
}

// discard empties the queue, and lets go of the bodies that it refers to.
func (s *sink) discard() {
	clear(s.queue)
	s.queue, s.copied = s.queue[:0], s.copied[:0]
	s.queuedCopies, s.queuedBytes = 0, 0
}

func skip(buffers net.Buffers, n int) net.Buffers {
	for n >= len(buffers[0]) {
		n -= len(buffers[0])
		buffers = buffers[1:]
	}
	buffers[0] = buffers[0][n:]
	return buffers
}

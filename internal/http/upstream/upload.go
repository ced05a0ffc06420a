package upstream

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"
)

var copyBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

// upload writes an HTTP/1.1 request body while the caller reads, since an
// origin may answer before it has the whole request.
type upload struct {
	conn           *http1Conn
	req            *http.Request
	timeout, grace time.Duration
	// proceed carries the answer to "Expect: 100-continue".
	proceed chan bool
	// ended is closed once complete is set.
	ended    chan struct{}
	complete bool

	mu sync.Mutex
	// waiting says that only the origin can move the exchange on, and answered
	// that its final response has begun. The read deadline runs between the two.
	waiting, answered bool
	// failure is what made the upload close the connection.
	failure error
}

func newUpload(c *http1Conn, out *outgoing) *upload {
	return &upload{conn: c, req: out.Request, timeout: out.timeout, grace: out.uploadGrace, proceed: make(chan bool, 1), ended: make(chan struct{})}
}

func (u *upload) run() {
	defer closeBody(u.req)
	defer close(u.ended)
	if !u.awaitContinue() {
		return
	}
	err := u.writeBody()
	u.complete = err == nil

	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case errors.Is(err, ErrRequestBody), isTimeout(err) && !u.answered:
		u.failure = err
		u.conn.close()
	case !u.answered:
		// Also after a failed write: the origin may have answered and hung up.
		u.waiting = true
		_ = u.conn.conn.SetReadDeadline(time.Now().Add(u.timeout))
	}
}

// awaitContinue reports whether the body should be sent.
func (u *upload) awaitContinue() bool {
	if !httpguts.HeaderValuesContainsToken(u.req.Header["Expect"], "100-continue") {
		return true
	}
	timer := time.NewTimer(continueTimeout)
	defer timer.Stop()
	select {
	case proceed := <-u.proceed:
		return proceed
	case <-timer.C:
		return true
	}
}

func (u *upload) writeBody() error {
	writer := u.conn.writer
	if u.req.ContentLength > 0 {
		written, err := u.copy(writer, io.LimitReader(u.req.Body, u.req.ContentLength))
		if err == nil && written < u.req.ContentLength {
			return fmt.Errorf("%w: %w", ErrRequestBody, io.ErrUnexpectedEOF)
		}
		return err
	}
	chunks := httputil.NewChunkedWriter(writer)
	if _, err := u.copy(chunks, u.req.Body); err != nil {
		return err
	}
	// The writer keeps its first error for Flush.
	_ = chunks.Close()
	_ = u.req.Trailer.WriteSubset(writer, framingFields)
	_, _ = writer.WriteString("\r\n")
	return writer.Flush()
}

// copy sends each piece as soon as it is read, under a deadline of its own.
func (u *upload) copy(to io.Writer, from io.Reader) (written int64, err error) {
	buffer := copyBuffers.Get().(*[32 << 10]byte)
	defer copyBuffers.Put(buffer)
	for {
		n, readErr := from.Read(buffer[:])
		_ = u.conn.conn.SetWriteDeadline(time.Now().Add(u.timeout))
		if _, err := to.Write(buffer[:n]); err != nil {
			return written, err
		}
		if err := u.conn.writer.Flush(); err != nil {
			return written, err
		}
		written += int64(n)
		if errors.Is(readErr, io.EOF) {
			return written, nil
		}
		if readErr != nil {
			return written, fmt.Errorf("%w: %w", ErrRequestBody, readErr)
		}
	}
}

func (u *upload) tell(proceed bool) {
	select {
	case u.proceed <- proceed:
	default:
	}
}

func (u *upload) gotInterim(status int) {
	if status == http.StatusContinue {
		u.tell(true)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.waiting {
		_ = u.conn.conn.SetReadDeadline(time.Now().Add(u.timeout))
	}
}

func (u *upload) gotFinal() {
	u.tell(false)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.answered = true
	_ = u.conn.conn.SetReadDeadline(time.Time{})
}

// abandon ends the upload of a failed exchange, and returns the first cause.
func (u *upload) abandon(readErr error) error {
	u.tell(false)
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.failure != nil {
		return u.failure
	}
	return readErr
}

// succeeded reports whether the whole body has been sent.
func (u *upload) succeeded() bool {
	timer := time.NewTimer(u.grace)
	defer timer.Stop()
	select {
	case <-u.ended:
		return u.complete
	case <-timer.C:
		return false
	}
}

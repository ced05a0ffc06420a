package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// watchAfter is how long an exchange goes on before its context is watched.
// Most end sooner, and save the cost of that and of moving the read deadline.
const watchAfter = 100 * time.Millisecond

var (
	errTooManyInterim = errors.New("too many interim responses")
	errUnaskedUpgrade = errors.New("101 to a request that asked for no upgrade")
)

// http1Conn is an HTTP/1.1 connection. No goroutine belongs to it: the caller
// writes the request and reads the response itself.
type http1Conn struct {
	// conn is socket, or TLS over it.
	conn   net.Conn
	socket *socket
	// asker is nil under TLS.
	asker *asker
	in    input
	// out is the buffer for a request's head.
	out []byte
	// deadline is the socket's read deadline. It is often earlier than the wait may last.
	deadline time.Time

	pool *pool
	// idleSince is zero until the connection has been kept.
	idleSince time.Time
}

// close skips TLS's closure alert, which could block.
func (c *http1Conn) close() { c.socket.Close() }

// checkIdle makes sure that no bytes which nobody asked for pass as the next response.
func (c *http1Conn) checkIdle() error {
	// Reading from conn also finds what TLS has buffered.
	c.socket.checking = true
	n, err := c.conn.Read(c.in.space())
	c.socket.checking = false
	if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
		return errNotIdle
	}
	return nil
}

func (c *http1Conn) roundTrip(call *call) (*Response, outcome, error) {
	x := &call.http1
	*x = http1Exchange{call: call, conn: c}
	h, err := x.exchange()
	if err != nil {
		x.watch.stop()
		c.close()
		if x.upload != nil {
			x.upload.proceed(false)
		}
		return nil, x.failure(err), err
	}
	return x.respond(&h), answered, nil
}

// http1Exchange is one request on an http1Conn, and then the body of its response.
type http1Exchange struct {
	call *call
	conn *http1Conn
	// upload is nil if the request has no body.
	upload *http1Upload
	// heard says that bytes have come back.
	heard bool
	watch contextWatch
	body  http1Body
}

// exchange sends the request and reads up to the final response's body.
func (x *http1Exchange) exchange() (head, error) {
	since := time.Now()
	if err := x.send(since); err != nil {
		return head{}, err
	}
	for range maxInterim + 1 {
		h, err := x.readHead(since)
		switch {
		case err != nil:
			return head{}, fmt.Errorf("reading the response: %w", err)
		case h.status == http.StatusSwitchingProtocols && !x.call.upgrade:
			return head{}, errUnaskedUpgrade
		case h.status == http.StatusSwitchingProtocols, h.status >= http.StatusOK:
			return h, nil
		case h.status != http.StatusContinue:
			x.call.interim(h.status, h.fields)
		case x.upload != nil:
			x.upload.proceed(true)
		}
		// An interim response is progress, so the wait starts again.
		since = time.Now()
	}
	return head{}, errTooManyInterim
}

func (x *http1Exchange) failure(err error) outcome {
	switch {
	case errors.Is(err, errNotIdle):
		return notIdle
	case !x.heard && !x.conn.idleSince.IsZero() && !isTimeout(err):
		return dropped
	}
	return failed
}

// send writes the request's head, and starts the upload of its body.
func (x *http1Exchange) send(now time.Time) error {
	c, call := x.conn, x.call
	patience := min(watchAfter, call.timeout)
	if left := c.deadline.Sub(now); left < patience/2 || left > patience {
		c.setDeadline(now.Add(patience))
	}
	text := appendRequestHead(c.out[:0], call.request, call.host)
	if cap(text) <= inputSize {
		c.out = text
	}
	sent, err := x.sendOnKept(text)
	if err == nil && sent < len(text) {
		err = c.write(text[sent:], call.timeout)
	}
	if err != nil {
		return err
	}
	if call.body != nil {
		x.watch.start(call.ctx, c)
		x.upload = startHTTP1Upload(c, call)
	}
	return nil
}

// sendOnKept checks that a kept connection is idle, and sends what it cheaply can.
func (x *http1Exchange) sendOnKept(text []byte) (sent int, err error) {
	c := x.conn
	if c.idleSince.IsZero() {
		return 0, nil
	}
	if c.asker != nil && x.call.body == nil {
		var received int
		sent, received, err = c.asker.ask(text, c.in.space())
		c.in.end += received
	}
	if sent == 0 && err == nil {
		err = c.checkIdle()
	}
	return sent, err
}

// Setting a deadline fails only on a closed connection, as the read or write then will.
func (c *http1Conn) setDeadline(deadline time.Time) {
	c.deadline = deadline
	_ = c.socket.SetReadDeadline(deadline)
}

func (c *http1Conn) write(text []byte, timeout time.Duration) error {
	_ = c.socket.SetWriteDeadline(time.Now().Add(timeout))
	_, err := c.conn.Write(text)
	return err
}

func appendRequestHead(text []byte, r *Request, host string) []byte {
	text = append(text, r.Method...)
	text = append(text, ' ')
	text = append(text, r.Target...)
	text = append(text, " HTTP/1.1\r\n"...)
	text = fields.AppendLine(text, "Host", host)
	for _, f := range r.Fields {
		if !isFraming(f.Name) {
			text = fields.AppendLine(text, f.Name, f.Value)
		}
	}
	switch {
	case r.Length < 0:
		text = fields.AppendLine(text, "Transfer-Encoding", "chunked")
		if len(r.TrailerNames) > 0 {
			text = fields.AppendLine(text, "Trailer", strings.Join(r.TrailerNames, ", "))
		}
	case r.Length > 0, expectsBody(r.Method), r.Fields.Has("Content-Length"):
		text = fields.AppendLine(text, "Content-Length", strconv.FormatInt(r.Length, 10))
	}
	return append(text, "\r\n"...)
}

func expectsBody(method string) bool {
	return method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch
}

// readHead reads one head, for which the wait began at since.
func (x *http1Exchange) readHead(since time.Time) (head, error) {
	in := &x.conn.in
	for searched := 0; ; {
		var size int
		size, searched = headSize(in.unread(), searched)
		x.heard = x.heard || in.size() > 0
		switch {
		case size > maxHeadSize, size == 0 && in.size() >= maxHeadSize:
			return head{}, errHeadTooLarge
		case size > 0:
			return parseHead(string(in.take(size)))
		case in.size() > 0 && in.unread()[0] != 'H':
			// Some other protocol may never send an empty line.
			return head{}, errMalformedStatus
		}
		n, err := x.read(in.space(), since, x.call.timeout)
		in.end += n
		if errors.Is(err, io.EOF) {
			return head{}, io.ErrUnexpectedEOF
		} else if err != nil {
			return head{}, err
		}
	}
}

// read returns bytes or an error. It times out when limit has passed since the
// given time and since the end of the upload.
func (x *http1Exchange) read(p []byte, since time.Time, limit time.Duration) (int, error) {
	c := x.conn
	if due := since.Add(limit); due.Before(c.deadline) {
		c.setDeadline(due)
	}
	for x.call.ctx.Err() == nil {
		n, err := c.conn.Read(p)
		switch {
		case n > 0:
			return n, nil
		case err == nil:
			continue
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return 0, x.firstCause(err)
		}
		now := time.Now()
		if x.upload != nil {
			since = later(since, x.upload.activeUntil(now))
		}
		if now.Sub(since) >= limit {
			return 0, err
		}
		x.watch.start(x.call.ctx, c)
		c.setDeadline(since.Add(limit))
	}
	return 0, context.Cause(x.call.ctx)
}

// firstCause returns the reason for which the upload closed the connection, or else err.
func (x *http1Exchange) firstCause(err error) error {
	if x.upload != nil && x.upload.failure() != nil {
		return x.upload.failure()
	}
	return err
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// respond hands the rest of the exchange to the response's body.
func (x *http1Exchange) respond(h *head) *Response {
	b := &x.body
	b.exchange, b.framing = x, newFraming(x.call.request.Method, h)
	b.reusable = h.keepAlive && b.framing.next != connectionEnd && !x.call.signsIn
	if x.upload != nil {
		x.upload.answered(h)
	}
	if h.status == http.StatusSwitchingProtocols {
		_ = x.conn.socket.SetWriteDeadline(time.Time{})
		return x.call.respond(h, tunnel{b})
	}
	response := x.call.respond(h, b)
	if errors.Is(b.framing.advance(&x.conn.in), io.EOF) {
		b.end(io.EOF)
	}
	return response
}

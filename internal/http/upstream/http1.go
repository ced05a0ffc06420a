package upstream

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// http1Conn is an HTTP/1.1 connection. No goroutine belongs to it: the caller
// writes the request and reads the response itself.
type http1Conn struct {
	conn net.Conn
	// socket is conn, or what lies under its TLS.
	socket    net.Conn
	raw       syscall.RawConn
	head      headRecorder
	reader    *bufio.Reader
	writer    *bufio.Writer
	pool      *pool
	idleSince time.Time
}

func newHTTP1Conn(conn net.Conn, p *pool) *http1Conn {
	c := &http1Conn{conn: conn, socket: conn, pool: p, writer: bufio.NewWriter(conn)}
	if secure, ok := conn.(*tls.Conn); ok {
		c.socket = secure.NetConn()
	}
	// This fails only on a nil connection.
	c.raw, _ = c.socket.(*net.TCPConn).SyscallConn()
	c.head.source = conn
	c.reader = bufio.NewReader(&c.head)
	return c
}

// close skips TLS's farewell, which could block.
func (c *http1Conn) close() { c.socket.Close() }

// quiet reports whether an idle connection is open and has nothing to read.
// Bytes that nobody asked for must never pass as the next request's response.
func (c *http1Conn) quiet() bool {
	var one [1]byte
	var readErr error
	err := c.raw.Read(func(fd uintptr) bool {
		_, readErr = syscall.Read(int(fd), one[:])
		return true
	})
	if err != nil || !errors.Is(readErr, syscall.EAGAIN) {
		return false
	}
	if c.conn == c.socket {
		return true
	}
	// With its deadline past, a TLS read returns only what is buffered.
	_ = c.conn.SetReadDeadline(time.Unix(1, 0))
	_, err = c.reader.Peek(1)
	_ = c.conn.SetReadDeadline(time.Time{})
	return errors.Is(err, os.ErrDeadlineExceeded)
}

func (c *http1Conn) roundTrip(out *outgoing) (*http.Response, error) {
	ctx := out.Context()
	b := &http1Body{conn: c, ctx: ctx, unwatch: context.AfterFunc(ctx, c.close)}
	resp, err := c.exchange(out, b)
	if err != nil {
		b.unwatch()
		c.close()
		if b.upload != nil {
			err = b.upload.abandon(err)
		}
		return nil, err
	}
	b.source, b.done = resp.Body, out.slots.hold(resp)
	b.keepAlive = !resp.Close
	switch {
	case resp.StatusCode == http.StatusSwitchingProtocols:
		b.source, b.keepAlive = c.reader, false
		resp.Body = tunnel{b}
	case resp.Body == http.NoBody:
		b.finish(true)
	default:
		resp.Body = b
	}
	return resp, nil
}

// exchange sends the request and reads up to the final response's body.
func (c *http1Conn) exchange(out *outgoing, b *http1Body) (*http.Response, error) {
	// Setting a deadline fails only on a closed connection, as the next call will.
	_ = c.conn.SetDeadline(time.Now().Add(out.timeout))
	if out.hasBody() {
		_ = c.conn.SetReadDeadline(time.Time{})
		b.upload = newUpload(c, out)
	}
	if err := c.writeHead(out); err != nil {
		closeBody(out.Request)
		return nil, err
	}
	if b.upload != nil {
		go b.upload.run()
	}
	for range maxInterim + 1 {
		resp, err := c.readHead(out)
		if err != nil {
			return nil, err
		}
		if resp.StatusCode == http.StatusSwitchingProtocols && !out.upgrade {
			return nil, errors.New("101 to a request that asked for no upgrade")
		}
		if resp.StatusCode >= http.StatusOK || resp.StatusCode == http.StatusSwitchingProtocols {
			if b.upload != nil {
				b.upload.gotFinal()
			} else {
				_ = c.conn.SetDeadline(time.Time{})
			}
			return resp, nil
		}
		if trace := httptrace.ContextClientTrace(b.ctx); trace != nil && trace.Got1xxResponse != nil {
			if err := trace.Got1xxResponse(resp.StatusCode, textproto.MIMEHeader(resp.Header)); err != nil {
				return nil, err
			}
		}
		// An interim response is progress, so the wait starts again.
		if b.upload != nil {
			b.upload.gotInterim(resp.StatusCode)
		} else {
			_ = c.conn.SetReadDeadline(time.Now().Add(out.timeout))
		}
	}
	return nil, errTooManyInterim
}

var errTooManyInterim = errors.New("too many interim responses")

// The fields that writeHead derives itself. An empty User-Agent is how callers
// of net/http ask for none.
var (
	framingFields = map[string]bool{"Host": true, "Content-Length": true, "Transfer-Encoding": true, "Trailer": true}

	framingFieldsAndAgent = map[string]bool{
		"Host": true, "Content-Length": true, "Transfer-Encoding": true, "Trailer": true, "User-Agent": true,
	}
)

func (c *http1Conn) writeHead(out *outgoing) error {
	// The writer keeps its first error for Flush.
	write := func(parts ...string) {
		for _, part := range parts {
			_, _ = c.writer.WriteString(part)
		}
	}
	write(out.Method, " ", out.target, " HTTP/1.1\r\nHost: ", out.host, "\r\n")
	skip := framingFields
	if agent := out.Header["User-Agent"]; len(agent) == 1 && agent[0] == "" {
		skip = framingFieldsAndAgent
	}
	_ = out.Header.WriteSubset(c.writer, skip)
	switch {
	case !out.hasBody():
		if out.Header["Content-Length"] != nil || expectsBody(out.Method) {
			write("Content-Length: 0\r\n")
		}
	case out.ContentLength > 0:
		write("Content-Length: ", strconv.FormatInt(out.ContentLength, 10), "\r\n")
	default:
		write("Transfer-Encoding: chunked\r\n")
		if len(out.Trailer) > 0 {
			names := strings.Join(slices.Sorted(maps.Keys(out.Trailer)), ", ")
			_ = http.Header{"Trailer": {names}}.Write(c.writer)
		}
	}
	write("\r\n")
	return c.writer.Flush()
}

func expectsBody(method string) bool {
	return method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch
}

// http1Body is a response body. Its end returns the connection to the pool.
type http1Body struct {
	conn      *http1Conn
	source    io.Reader
	ctx       context.Context
	upload    *upload
	unwatch   func() bool
	done      func()
	keepAlive bool
	finished  atomic.Bool
	err       error
}

func (b *http1Body) Read(p []byte) (int, error) {
	if b.err != nil {
		return 0, b.err
	}
	if b.finished.Load() {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := b.source.Read(p)
	if err != nil {
		clean := errors.Is(err, io.EOF)
		if !clean && b.ctx.Err() != nil {
			err = context.Cause(b.ctx)
		}
		b.err = err
		b.finish(clean)
	}
	return n, err
}

// Close never drains: it is safe during a Read, and ends it.
func (b *http1Body) Close() error {
	b.finish(false)
	return nil
}

func (b *http1Body) finish(clean bool) {
	if b.finished.Swap(true) {
		return
	}
	c := b.conn
	if b.unwatch() && clean && b.keepAlive && c.reader.Buffered() == 0 && (b.upload == nil || b.upload.succeeded()) {
		c.pool.put(c)
	} else {
		c.close()
	}
	// The slot goes last, so that the next request finds the connection.
	b.done()
}

// tunnel is the connection after a 101.
type tunnel struct{ *http1Body }

// Read leaves the connection open at the end of input, for what is still to be written.
func (t tunnel) Read(p []byte) (int, error) { return t.source.Read(p) }

func (t tunnel) Write(p []byte) (int, error) { return t.conn.conn.Write(p) }

// CloseWrite tells the origin that the client has no more to say.
func (t tunnel) CloseWrite() error {
	return t.conn.conn.(interface{ CloseWrite() error }).CloseWrite()
}

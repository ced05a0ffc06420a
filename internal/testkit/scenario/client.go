package scenario

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
)

// Host is what clients send unless a request has a Host field of its own.
const Host = "site.test"

// receiveBuffer is fixed, so that a client that stops reading soon blocks the
// proxy: after this and the sender's buffer, 4 MiB at most on Linux.
const receiveBuffer = 128 << 10

// Conn is a client's connection to the proxy.
type Conn struct {
	s      *S
	conn   net.Conn
	reader *bufio.Reader
	// method, hasBody and callsBefore belong to the last request written.
	method      string
	hasBody     bool
	callsBefore int
	spent       bool
}

// Dial opens a connection.
func (s *S) Dial() *Conn {
	s.Helper()
	conn, err := net.Dial("tcp", s.clientAddr())
	s.Must(err)
	s.Cleanup(func() { conn.Close() })
	s.Must(conn.(*net.TCPConn).SetReadBuffer(receiveBuffer))
	return &Conn{s: s, conn: conn, reader: bufio.NewReader(conn), callsBefore: s.calls()}
}

// Get sends a GET and reads the whole response.
func (s *S) Get(target string, fields ...string) *Response {
	s.Helper()
	return s.Do(http.MethodGet, target, fields...)
}

// Do sends a request without a body and reads the whole response.
func (s *S) Do(method, target string, fields ...string) *Response {
	s.Helper()
	return s.kept().Request(method, target, fields...).Response()
}

// Upload sends a request with a body and reads the whole response.
func (s *S) Upload(method, target, body string, fields ...string) *Response {
	s.Helper()
	fields = append([]string{"Content-Length: " + strconv.Itoa(len(body))}, fields...)
	return s.kept().Request(method, target, fields...).Write(body).Response()
}

// Start sends a GET on a connection of its own, and reads nothing yet.
func (s *S) Start(target string, fields ...string) *Conn {
	s.Helper()
	return s.Dial().Request(http.MethodGet, target, fields...)
}

func (s *S) kept() *Conn {
	s.Helper()
	if s.conn == nil || s.conn.spent {
		s.conn = s.Dial()
	}
	return s.conn
}

// Request writes the head of an HTTP/1.1 request.
func (c *Conn) Request(method, target string, fields ...string) *Conn {
	if !strings.HasPrefix(target, "/") || hasField(fields, "Connection") || hasField(fields, "Upgrade") {
		c.s.SkipBridged()
	}
	c.method, c.callsBefore = method, c.s.calls()
	c.hasBody = hasField(fields, "Content-Length") || hasField(fields, "Transfer-Encoding")
	head := method + " " + target + " HTTP/1.1\r\n"
	if !hasField(fields, "Host") {
		head += "Host: " + Host + "\r\n"
	}
	return c.write(head + lines(fields) + "\r\n")
}

// Write sends raw bytes. It ignores errors, since the proxy may have answered
// and hung up; the next read tells.
func (c *Conn) Write(raw string) *Conn {
	if !c.hasBody {
		c.s.SkipBridged()
	}
	return c.write(raw)
}

func (c *Conn) write(raw string) *Conn {
	_ = c.conn.SetWriteDeadline(time.Now().Add(Patience))
	_, _ = io.WriteString(c.conn, raw)
	return c
}

// Close makes the client leave.
func (c *Conn) Close() {
	c.spent = true
	c.conn.Close()
}

// CloseWrite tells the proxy that the client has no more to send.
func (c *Conn) CloseWrite() {
	c.s.SkipBridged()
	c.s.Must(c.conn.(*net.TCPConn).CloseWrite())
}

// Reads checks the next raw bytes.
func (c *Conn) Reads(want string) {
	c.s.Helper()
	c.bePatient()
	c.s.wantNext(c.reader, want)
}

// Closed waits for the proxy to close the connection, and returns what it sent first.
func (c *Conn) Closed() string {
	c.s.Helper()
	c.s.SkipBridged()
	c.bePatient()
	var rest strings.Builder
	if _, err := io.Copy(&rest, c.reader); errors.Is(err, os.ErrDeadlineExceeded) {
		c.s.Fatal("the proxy never closed the connection")
	}
	return rest.String()
}

// Next reads one head, which may be that of an interim response.
func (c *Conn) Next() *Response {
	c.s.Helper()
	r, err := c.next()
	if err != nil {
		c.s.Fatalf("no response: %v", err)
	}
	return r
}

func (c *Conn) next() (*Response, error) {
	c.bePatient()
	resp, err := http.ReadResponse(c.reader, &http.Request{Method: c.method})
	if err != nil {
		return nil, err
	}
	c.spent = c.spent || resp.Close
	return &Response{Code: resp.StatusCode, Header: resp.Header, s: c.s, conn: c, parsed: resp, calls: c.s.calls() - c.callsBefore}, nil
}

// Response reads a final response to its clean end.
func (c *Conn) Response() *Response {
	c.s.Helper()
	var interim []*Response
	r := c.Next()
	for ; r.Code < http.StatusOK; r = c.Next() {
		interim = append(interim, r)
	}
	r.Interim = interim
	return r.Finish()
}

// Fails checks that the client can tell its request failed: it gets a 5xx, or
// a connection that breaks before the response is whole.
func (c *Conn) Fails() {
	c.s.Helper()
	r, err := c.next()
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		c.s.Fatal("the request neither failed nor was answered")
	case err == nil && r.Code < http.StatusInternalServerError:
		r.Breaks()
	}
	c.Close()
}

func (c *Conn) bePatient() { _ = c.conn.SetReadDeadline(time.Now().Add(Patience)) }

package scenario

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unsafe"
)

// Origin is a scripted origin. It adds nothing to a response but its length.
type Origin struct {
	URL, Addr string

	s       *S
	running sync.WaitGroup
	ended   chan struct{}

	mu      sync.Mutex
	handler func(*Call)
	count   int
	last    *Call
	held    []*Call
	conns   []net.Conn
}

// NewOrigin starts a further origin. Until told otherwise it holds its calls.
func (s *S) NewOrigin() *Origin {
	listener := s.Listen()
	o := &Origin{s: s, Addr: listener.Addr().String(), ended: make(chan struct{})}
	o.URL = "http://" + o.Addr
	s.origins = append(s.origins, o)
	accepted := make(chan struct{})
	go func() {
		defer close(accepted)
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			o.mu.Lock()
			o.conns = append(o.conns, conn)
			o.mu.Unlock()
			o.running.Go(func() { o.serve(conn) })
		}
	}()
	s.Cleanup(func() {
		listener.Close()
		<-accepted
		close(o.ended)
		for _, conn := range o.conns {
			conn.Close()
		}
		o.running.Wait()
	})
	return o
}

// Handle answers every request from now on with handler, on its own goroutine.
func (o *Origin) Handle(handler func(*Call)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handler = handler
}

// Reply answers with the call's number as the body: "#1", "#2" and so on.
func (o *Origin) Reply(status int, fields ...string) {
	o.Handle(func(c *Call) { c.Reply(status, fields...) })
}

// Send answers with the given body.
func (o *Origin) Send(status int, body string, fields ...string) {
	o.Handle(func(c *Call) { c.Send(status, body, fields...) })
}

// Raw answers with the given bytes, and then hangs up.
func (o *Origin) Raw(response string) {
	o.Handle(func(c *Call) {
		c.Write(response)
		c.HangUp()
	})
}

// Down hangs up on every request.
func (o *Origin) Down() { o.Raw("") }

// Hold leaves requests unanswered, for the scenario to take with Next.
func (o *Origin) Hold() { o.Handle(nil) }

// Next waits for the next held call.
func (o *Origin) Next() (call *Call) {
	o.s.Helper()
	o.s.Eventually("a request reaches the origin", func() bool {
		o.mu.Lock()
		defer o.mu.Unlock()
		if len(o.held) > 0 {
			call, o.held = o.held[0], o.held[1:]
		}
		return call != nil
	})
	return call
}

// Count returns how many requests have arrived.
func (o *Origin) Count() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.count
}

// Called checks how many requests have arrived.
func (o *Origin) Called(want int) {
	o.s.Helper()
	if got := o.Count(); got != want {
		o.s.Fatalf("the origin was called %d times, want %d", got, want)
	}
}

// Last returns the latest call.
func (o *Origin) Last() *Call {
	o.s.Helper()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.last == nil {
		o.s.Fatal("the origin was never called")
	}
	return o.last
}

func (o *Origin) serve(conn net.Conn) {
	gone := make(chan struct{})
	defer close(gone)
	defer conn.Close()
	reader := bufio.NewReader(conn)
	for {
		req, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		call := &Call{Request: req, s: o.s, conn: conn, reader: reader, gone: gone}
		o.mu.Lock()
		handler := o.handler
		o.mu.Unlock()
		if handler != nil {
			upload, err := io.ReadAll(req.Body)
			if err != nil {
				return
			}
			call.Upload = string(upload)
		}
		// The scenario reads the rest of such a connection itself.
		handedOver := handler == nil && (req.ContentLength != 0 || req.Header["Upgrade"] != nil)
		o.record(call, handler == nil)
		if handedOver {
			<-o.ended
			return
		}
		if handler != nil {
			handler(call)
		}
	}
}

func (o *Origin) record(call *Call, held bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.count++
	o.last, call.N = call, o.count
	if held {
		o.held = append(o.held, call)
	}
}

// Call is one request at an origin. Its writes ignore errors, since the proxy
// is often meant to hang up.
type Call struct {
	*http.Request
	// N counts from 1.
	N int
	// Upload is the request's body, unless the call is held.
	Upload string

	s      *S
	conn   net.Conn
	reader *bufio.Reader
	gone   chan struct{}
}

// Reply sends a whole response whose body is the call's number.
func (c *Call) Reply(status int, fields ...string) {
	c.Send(status, "#"+strconv.Itoa(c.N), fields...)
}

// Send sends a whole response, with a Content-Length unless fields have one.
func (c *Call) Send(status int, body string, fields ...string) {
	head := statusLine(status) + lines(fields)
	if status == http.StatusNoContent || status == http.StatusNotModified {
		body = ""
	} else if !hasField(fields, "Content-Length") {
		head += "Content-Length: " + strconv.Itoa(len(body)) + "\r\n"
	}
	if c.Method == http.MethodHead {
		body = ""
	}
	_, _ = (&net.Buffers{[]byte(head + "\r\n"), bytesOf(body)}).WriteTo(c.conn)
}

// Head sends a status line and fields alone.
func (c *Call) Head(status int, fields ...string) {
	c.Write(statusLine(status) + lines(fields) + "\r\n")
}

// Write sends raw bytes, and reports whether they went out.
func (c *Call) Write(raw string) bool {
	_, err := c.conn.Write(bytesOf(raw))
	return err == nil
}

// bytesOf spares large bodies a copy. The bytes must not be changed.
func bytesOf(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }

// Chunk sends one chunk. An empty one ends the body.
func (c *Call) Chunk(data string) bool { return c.Write(Chunk(data)) }

// HangUp closes the connection.
func (c *Call) HangUp() { c.conn.Close() }

// Reset closes the connection with a TCP reset.
func (c *Call) Reset() {
	_ = c.conn.(*net.TCPConn).SetLinger(0)
	c.conn.Close()
}

// Reads checks the next bytes of a held call's upload or upgraded connection.
func (c *Call) Reads(want string) {
	c.s.Helper()
	c.s.wantNext(c.input(), want)
}

// Ends waits for the end of what Reads reads, and returns nil if it was clean.
func (c *Call) Ends() error {
	c.s.Helper()
	_, err := io.Copy(io.Discard, c.input())
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.s.Fatal("the proxy never ended its request to the origin")
	}
	return err
}

func (c *Call) input() io.Reader {
	_ = c.conn.SetReadDeadline(time.Now().Add(Patience))
	if c.Header["Upgrade"] != nil {
		return c.reader
	}
	return c.Body
}

// Abandoned waits for the proxy to close a held call's connection.
func (c *Call) Abandoned() {
	c.s.Helper()
	select {
	case <-c.gone:
	case <-time.After(Patience):
		c.s.Fatal("the proxy never gave up its request to the origin")
	}
}

// Target checks the request's target.
func (c *Call) Target(want string) *Call {
	c.s.Helper()
	if c.RequestURI != want {
		c.s.Fatalf("the origin was asked for %q, want %q", c.RequestURI, want)
	}
	return c
}

// Has checks the request's fields. Lines of one name are joined by ", ".
func (c *Call) Has(fields ...string) *Call {
	c.s.Helper()
	header := c.Header.Clone()
	header.Set("Host", c.Host)
	c.s.wantFields("the origin's request", header, fields)
	return c
}

// Lacks checks that the request has none of the named fields.
func (c *Call) Lacks(names ...string) *Call {
	c.s.Helper()
	c.s.wantNoFields("the origin's request", c.Header, names)
	return c
}

// Chunk encodes one chunk. An empty one ends a body.
func Chunk(data string) string { return fmt.Sprintf("%x\r\n%s\r\n", len(data), data) }

func statusLine(status int) string {
	return fmt.Sprintf("HTTP/1.1 %d %s\r\n", status, http.StatusText(status))
}

func lines(fields []string) string {
	if len(fields) == 0 {
		return ""
	}
	return strings.Join(fields, "\r\n") + "\r\n"
}

func hasField(fields []string, name string) bool {
	return strings.Contains("\n"+lines(fields), "\n"+name+":")
}

package h2test

import (
	"bytes"
	"crypto/tls"
	"io"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// Patience bounds each read. Only a failing test uses it up.
const Patience = 20 * time.Second

// Client sends frames as it is told, and opens no window by itself. What it
// writes is sent at the next Flush or read.
type Client struct {
	*http2.Framer
	Conn *tls.Conn
	// Encoder writes to Block.
	Encoder *hpack.Encoder
	Block   bytes.Buffer
	// GoAway is the latest that has come.
	GoAway *http2.GoAwayFrame

	unsent    bytes.Buffer
	nextID    uint32
	responses map[uint32]*Response
}

// Response is what has come on a stream. Fields are written "name: value".
type Response struct {
	Interim, Fields, Trailer []string
	Status                   string
	Body                     []byte
	// Ended says that the response is whole, and Reset that RST_STREAM has come with Code.
	Ended, Reset bool
	Code         http2.ErrCode
}

// Dial connects and writes the preface.
func Dial(addr string, config *tls.Config, settings ...http2.Setting) (*Client, error) {
	conn, err := tls.Dial("tcp", addr, config)
	if err != nil {
		return nil, err
	}
	c := &Client{Conn: conn, nextID: 1, responses: make(map[uint32]*Response)}
	c.Framer = http2.NewFramer(&c.unsent, conn)
	c.AllowIllegalWrites = true
	c.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	c.Encoder = hpack.NewEncoder(&c.Block)
	c.unsent.WriteString(http2.ClientPreface)
	return c, c.WriteSettings(settings...)
}

// Flush sends what has been written.
func (c *Client) Flush() error {
	_ = c.Conn.SetWriteDeadline(time.Now().Add(Patience))
	_, err := c.unsent.WriteTo(c.Conn)
	return err
}

// Head returns a request's fields.
func Head(method, path string, more ...string) []string {
	return append([]string{":method: " + method, ":scheme: https", ":authority: site.test", ":path: " + path}, more...)
}

// Get writes a request, and returns its stream.
func (c *Client) Get(path string, more ...string) uint32 {
	return c.Open(Head("GET", path, more...), true)
}

// Open writes a header block on a new stream.
func (c *Client) Open(lines []string, endsStream bool) uint32 {
	id := c.nextID
	c.nextID += 2
	c.Headers(id, lines, endsStream)
	return id
}

// Headers writes a header block. Writes to a buffer do not fail.
func (c *Client) Headers(id uint32, lines []string, endsStream bool) {
	c.Block.Reset()
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		_ = c.Encoder.WriteField(hpack.HeaderField{Name: name, Value: value})
	}
	const frameSize = 16 << 10
	first := c.Block.Next(frameSize)
	_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: first, EndStream: endsStream, EndHeaders: c.Block.Len() == 0})
	for c.Block.Len() > 0 {
		next := c.Block.Next(frameSize)
		_ = c.WriteContinuation(id, c.Block.Len() == 0, next)
	}
}

// Stream returns what has been read of a stream so far.
func (c *Client) Stream(id uint32) *Response {
	if c.responses[id] == nil {
		c.responses[id] = new(Response)
	}
	return c.responses[id]
}

// Next reads and records one frame.
func (c *Client) Next() (http2.Frame, error) {
	_ = c.Flush() // the server may have hung up, and the read tells why
	_ = c.Conn.SetReadDeadline(time.Now().Add(Patience))
	frame, err := c.ReadFrame()
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		c.Stream(f.StreamID).addHeaders(f)
	case *http2.DataFrame:
		r := c.Stream(f.StreamID)
		r.Body, r.Ended = append(r.Body, f.Data()...), f.StreamEnded()
	case *http2.RSTStreamFrame:
		if r := c.Stream(f.StreamID); !r.Reset {
			r.Reset, r.Code = true, f.ErrCode
		}
	case *http2.GoAwayFrame:
		c.GoAway = f
	}
	return frame, err
}

func (r *Response) addHeaders(f *http2.MetaHeadersFrame) {
	var lines []string
	for _, field := range f.RegularFields() {
		lines = append(lines, field.Name+": "+field.Value)
	}
	switch status := f.PseudoValue("status"); {
	case status == "":
		r.Trailer = lines
	case status[0] == '1':
		r.Interim = append(r.Interim, status)
	default:
		r.Status, r.Fields = status, lines
	}
	r.Ended = f.StreamEnded()
}

// Until reads until a condition holds.
func (c *Client) Until(holds func() bool) error {
	for !holds() {
		if _, err := c.Next(); err != nil {
			return err
		}
	}
	return nil
}

// Await reads until a stream has ended or been reset.
func (c *Client) Await(id uint32) (*Response, error) {
	r := c.Stream(id)
	return r, c.Until(func() bool { return r.Ended || r.Reset })
}

// Sync reads until the server has dealt with every frame so far.
func (c *Client) Sync() error {
	mark := [8]byte{'s', 'y', 'n', 'c'}
	_ = c.WritePing(false, mark)
	for {
		frame, err := c.Next()
		if ping, ok := frame.(*http2.PingFrame); err != nil || ok && ping.Data == mark {
			return err
		}
	}
}

// AwaitClose reads to the connection's end, and returns the error if that was not a clean one.
func (c *Client) AwaitClose() error {
	if err := c.Until(func() bool { return false }); err != io.EOF { //nolint:errorlint // Framer does not wrap it
		return err
	}
	return nil
}

package upstream

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/textproto"
	"strings"
)

// maxKeptRecording is the largest recording buffer that stays with a connection.
const maxKeptRecording = 8 << 10

var (
	errHeadTooLarge = fmt.Errorf("response headers exceed %d KiB", maxHeadSize>>10)
	// net/http's own error quotes the line, which may hold a cookie, and errors are logged.
	errMalformedField = errors.New("a header line is malformed")
)

// headRecorder copies and limits what is read while a response head is parsed.
type headRecorder struct {
	source    io.Reader
	recording bool
	bytes     []byte
	// err is the source's failure. The parser would report the half line before it instead.
	err error
}

func (r *headRecorder) Read(p []byte) (int, error) {
	if !r.recording {
		return r.source.Read(p)
	}
	if len(r.bytes) >= maxHeadSize {
		r.err = errHeadTooLarge
		return 0, r.err
	}
	n, err := r.source.Read(p)
	r.bytes = append(r.bytes, p[:n]...)
	r.err = err
	return n, err
}

// readHead parses one response head, with the fields as the origin sent them.
func (c *http1Conn) readHead(out *outgoing) (*http.Response, error) {
	buffered, _ := c.reader.Peek(c.reader.Buffered())
	c.head.bytes = append(c.head.bytes[:0], buffered...)
	c.head.recording, c.head.err = true, nil
	resp, err := http.ReadResponse(c.reader, out.Request)
	c.head.recording = false
	recorded := c.head.bytes
	if cap(recorded) > maxKeptRecording {
		c.head.bytes = nil
	}
	out.answered = out.answered || len(recorded) > 0
	if err != nil {
		if c.head.err != nil {
			err = c.head.err
		} else if _, ok := errors.AsType[textproto.ProtocolError](err); ok {
			err = errMalformedField
		}
		return nil, fmt.Errorf("reading the response: %w", err)
	}
	if resp.ProtoMajor != 1 || resp.StatusCode < http.StatusContinue {
		return nil, fmt.Errorf("malformed status line %q", resp.Proto+" "+resp.Status)
	}
	if resp.Close || resp.Header["Pragma"] != nil {
		if err := restoreFields(resp.Header, recorded); err != nil {
			return nil, err
		}
	}
	return resp, trimFieldNames(resp.Header)
}

// restoreFields undoes two edits by http.ReadResponse, which deletes a
// Connection that holds "close" and derives Cache-Control from Pragma.
func restoreFields(header http.Header, head []byte) error {
	_, fields, _ := bytes.Cut(head, []byte("\n"))
	sent, err := textproto.NewReader(bufio.NewReaderSize(bytes.NewReader(fields), 512)).ReadMIMEHeader()
	if err != nil {
		return err
	}
	if connection, ok := sent["Connection"]; ok {
		header["Connection"] = connection
	}
	if _, ok := sent["Cache-Control"]; !ok {
		delete(header, "Cache-Control")
	}
	return nil
}

// trimFieldNames removes space before a colon (RFC 9112 §5.1), which net/http
// keeps in the name. Otherwise "Cache-Control : private" would go unseen.
func trimFieldNames(header http.Header) error {
	for name, values := range header {
		if !strings.HasSuffix(name, " ") {
			continue
		}
		trimmed := http.CanonicalHeaderKey(strings.TrimRight(name, " "))
		if trimmed == "Content-Length" || trimmed == "Transfer-Encoding" {
			return fmt.Errorf("space after the name %s leaves the body's end in doubt", trimmed)
		}
		delete(header, name)
		header[trimmed] = append(header[trimmed], values...)
	}
	return nil
}

package scenario

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
)

// Response is what a client saw. Each check ends the scenario if it fails, and
// returns the response for the next.
type Response struct {
	Code    int
	Header  http.Header
	Trailer http.Header
	// Text is the body as far as it has been read.
	Text    string
	Interim []*Response

	s      *S
	conn   *Conn
	parsed *http.Response
	// calls counts the origin requests between the request and this response.
	calls int
}

func (r *Response) failf(format string, args ...any) {
	r.s.Helper()
	var fields strings.Builder
	_ = r.Header.Write(&fields)
	r.s.Fatalf("%s\n%d\n%.2000s\n%.200q", fmt.Sprintf(format, args...), r.Code, fields.String(), r.Text)
}

// Reads checks the next bytes of the body.
func (r *Response) Reads(want string) *Response {
	r.s.Helper()
	r.conn.bePatient()
	r.s.wantNext(r.parsed.Body, want)
	r.Text += want
	return r
}

// Stream returns the unread body, for one too large to hold.
func (r *Response) Stream() io.Reader {
	r.conn.bePatient()
	return r.parsed.Body
}

func (r *Response) readRest() error {
	var text strings.Builder
	if r.conn.method != http.MethodHead {
		text.Grow(int(min(max(r.parsed.ContentLength, 0), 16<<20)))
	}
	text.WriteString(r.Text)
	_, err := io.CopyBuffer(&text, r.Stream(), make([]byte, min(text.Cap(), 64<<10)+1024))
	r.Text, r.Trailer = text.String(), r.parsed.Trailer
	return err
}

// Finish reads the body to its clean end.
func (r *Response) Finish() *Response {
	r.s.Helper()
	if err := r.readRest(); err != nil {
		r.failf("the body broke off after %d bytes: %v", len(r.Text), err)
	}
	return r
}

// Breaks checks that the connection breaks before the body ends.
func (r *Response) Breaks() {
	r.s.Helper()
	r.conn.spent = true
	if err := r.readRest(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		r.failf("want a broken connection, got the error %v", err)
	}
}

// Status checks the status code.
func (r *Response) Status(want int) *Response {
	r.s.Helper()
	if r.Code != want {
		r.failf("want status %d", want)
	}
	return r
}

// Body checks the whole body.
func (r *Response) Body(want string) *Response {
	r.s.Helper()
	if r.Text != want {
		r.failf("want the body %.200q (%d bytes, got %d)", want, len(want), len(r.Text))
	}
	return r
}

// From checks that the body is the one that Reply gave the origin's nth call.
func (r *Response) From(n int) *Response {
	r.s.Helper()
	return r.Body("#" + strconv.Itoa(n))
}

// Has checks fields. Lines of one name are joined by ", ".
func (r *Response) Has(fields ...string) *Response {
	r.s.Helper()
	r.s.wantFields("the response", r.Header, fields)
	return r
}

// Lacks checks that the named fields are absent.
func (r *Response) Lacks(names ...string) *Response {
	r.s.Helper()
	r.s.wantNoFields("the response", r.Header, names)
	return r
}

// Calls checks how many origin requests were made while the client waited.
func (r *Response) Calls(want int) *Response {
	r.s.Helper()
	if r.calls != want {
		r.failf("the origin was called %d times for this response, want %d", r.calls, want)
	}
	return r
}

// CacheStatus returns the parameters of the proxy's Cache-Status member, which
// must be the last.
func (r *Response) CacheStatus() []string {
	r.s.Helper()
	members := strings.Split(strings.Join(r.Header["Cache-Status"], ","), ",")
	parts := strings.Split(strings.ReplaceAll(members[len(members)-1], " ", ""), ";")
	if parts[0] != "scion" {
		r.failf("Cache-Status does not end with a member named scion")
	}
	return parts[1:]
}

// Says checks that Cache-Status has each parameter, such as "stored" or "fwd=stale".
func (r *Response) Says(parameters ...string) *Response {
	r.s.Helper()
	for _, parameter := range parameters {
		if !slices.Contains(r.CacheStatus(), parameter) {
			r.failf("want %q in Cache-Status", parameter)
		}
	}
	return r
}

// Hit checks that the origin was not called, and that Cache-Status agrees.
func (r *Response) Hit() *Response {
	r.s.Helper()
	return r.Calls(0).Says("hit")
}

// Miss checks that the origin was called once, and that Cache-Status agrees.
func (r *Response) Miss() *Response {
	r.s.Helper()
	r.Calls(1)
	if !slices.ContainsFunc(r.CacheStatus(), func(p string) bool { return strings.HasPrefix(p, "fwd=") }) {
		r.failf("want fwd in Cache-Status")
	}
	return r
}

// HitIf is Hit or Miss, for tables of cases.
func (r *Response) HitIf(hit bool) *Response {
	r.s.Helper()
	if hit {
		return r.Hit()
	}
	return r.Miss()
}

func (s *S) wantFields(message string, header http.Header, fields []string) {
	s.Helper()
	for _, field := range fields {
		name, want, _ := strings.Cut(field, ":")
		values := header.Values(name)
		if len(values) == 0 || strings.Join(values, ", ") != strings.TrimSpace(want) {
			s.Fatalf("%s has %s %q, want %q\n%.2000v", message, name, values, strings.TrimSpace(want), header)
		}
	}
}

func (s *S) wantNoFields(message string, header http.Header, names []string) {
	s.Helper()
	for _, name := range names {
		if values := header.Values(name); len(values) > 0 {
			s.Fatalf("%s has %s %q, want none", message, name, values)
		}
	}
}

func (s *S) wantNext(from io.Reader, want string) {
	s.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(from, got); err != nil || string(got) != want {
		s.Fatalf("read %.200q, want %.200q (error: %v)", got[:n], want, err)
	}
}

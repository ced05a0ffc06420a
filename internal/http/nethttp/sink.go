package nethttp

import (
	"bufio"
	"context"
	"errors"
	"iter"
	"maps"
	"math"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
)

// sink writes a response to an http.ResponseWriter.
type sink struct {
	w       http.ResponseWriter
	control *http.ResponseController
	in      *http.Request
	// draining ends when the server begins to shut down.
	draining context.Context
	// upload is nil for a request without a body.
	upload *upload
	// stall is set for one stream of many, whose stall the connection beneath does not see.
	stall          time.Duration
	begun, aborted bool
	// answered says that the response began while the client still wanted it.
	answered bool
	// refused says that the status is 300 or more, and delimited that the client
	// can tell the response's end before the handler returns.
	refused, delimited bool
	// keptOpen says that the response did not announce a close, although the body was unread.
	keptOpen bool
}

func newSink(draining context.Context, w http.ResponseWriter, in *http.Request, stall time.Duration) *sink {
	s := &sink{w: w, control: http.NewResponseController(w), in: in, draining: draining}
	if in.ContentLength != 0 {
		s.upload = newUpload(s.control, in, stall)
	}
	if in.ProtoMajor >= 2 {
		s.stall = stall
	}
	return s
}

func (s *sink) Context() context.Context { return s.in.Context() }

// Room has no limit, as net/http gives each request a goroutine.
func (s *sink) Room() int64 { return math.MaxInt64 }

func (s *sink) Interim(status int, f fields.List) {
	// net/http's own 100 Continue is not ordered against other writes.
	mayContinue := s.upload != nil && s.in.Header["Expect"] != nil && !s.upload.begun.Load()
	if mayContinue || !s.in.ProtoAtLeast(1, 1) {
		return
	}
	header := s.w.Header()
	final := maps.Clone(header)
	maps.Copy(header, f.Header())
	s.w.WriteHeader(status)
	clear(header)
	maps.Copy(header, final)
}

func (s *sink) Begin(head transport.Head) {
	s.begun = true
	s.answered = s.Context().Err() == nil
	header := s.w.Header()
	// Fields that middleware has set stay, unless the response has the same.
	var earlier http.Header
	if len(header) > 0 {
		earlier = maps.Clone(header)
		clear(header)
	}
	addAll(header, head.Fields.All())
	addAll(header, fields.Block(head.Added).All())
	for name, lines := range earlier {
		if _, replaced := header[name]; !replaced {
			header[name] = lines
		}
	}

	if head.Length >= 0 {
		header["Content-Length"] = []string{strconv.FormatInt(head.Length, 10)}
	}
	if _, typed := header["Content-Type"]; !typed {
		header["Content-Type"] = nil // or net/http guesses one
	}
	s.refused = head.Status >= http.StatusMultipleChoices
	s.delimited = head.Length >= 0 || !transport.HasBody(s.in.Method, head.Status)
	// The rest of a body must not be read as the next request. But a client that
	// is told of a close stops sending, and the origin may want the rest.
	uploading := s.holdsUnreadBody()
	s.keptOpen = uploading && !s.refused && s.delimited && s.upload.stall > 0
	if s.in.ProtoMajor == 1 && !s.keptOpen && (uploading || s.draining.Err() != nil) {
		header.Set("Connection", "close")
	}
	s.w.WriteHeader(head.Status)
}

func addAll(header http.Header, lines iter.Seq2[string, string]) {
	for name, value := range lines {
		header.Add(name, value)
	}
}

func (s *sink) Write(p []byte) (written int, err error) {
	if s.stall == 0 {
		return s.w.Write(p)
	}
	// Each piece that gets through counts as progress.
	const piece = 32 << 10
	defer s.disarm()
	for written < len(p) && err == nil {
		s.arm()
		var n int
		n, err = s.w.Write(p[written:min(len(p), written+piece)])
		written += n
	}
	return written, err
}

func (s *sink) Flush() error {
	s.arm()
	defer s.disarm()
	if err := s.control.Flush(); !errors.Is(err, http.ErrNotSupported) {
		return err
	}
	return nil
}

// The errors of arm and disarm are those of a closed stream, which the write reports too.
func (s *sink) arm() {
	if s.stall > 0 {
		_ = s.control.SetWriteDeadline(time.Now().Add(s.stall))
	}
}

func (s *sink) disarm() {
	if s.stall > 0 {
		_ = s.control.SetWriteDeadline(time.Time{})
	}
}

func (s *sink) End(trailer fields.List) {
	// Without a flush net/http would announce a length, and send no trailer.
	if len(trailer) > 0 && s.Flush() == nil {
		for name, lines := range trailer.Header() {
			s.w.Header()[http.TrailerPrefix+name] = lines
		}
	}
	s.arm() // for what is still buffered
}

func (s *sink) Abort() { s.aborted = true }

func (s *sink) Hijack() (net.Conn, *bufio.ReadWriter, error) { return s.control.Hijack() }

// holdsUnreadBody reports whether an HTTP/1 connection has part of the request's body to come.
func (s *sink) holdsUnreadBody() bool {
	return s.upload != nil && s.in.ProtoMajor == 1 && !s.upload.ended.Load()
}

func (s *sink) lingerSilence() time.Duration {
	if s.delimited {
		return lingerSilence
	}
	return lingerSilenceChunked
}

// continueUpload is transport.Upload.Continue.
func (s *sink) continueUpload() bool {
	// A gRPC call is over with its response, and HTTP/2 can stop a refused upload without losing the answer.
	if s.aborted || s.upload.isRPC || s.refused && s.in.ProtoMajor != 1 {
		return false
	}
	_ = s.Flush() // a client that has sent all may have left
	if s.refused {
		s.upload.hurry(s.lingerSilence())
	}
	return !s.refused || s.upload.stall > 0
}

// linger drops the part of an upload that no origin has taken, once the exchange is done.
func (s *sink) linger() {
	if s.aborted || !s.begun || !s.holdsUnreadBody() || s.upload.stall == 0 {
		return
	}
	if s.Flush() == nil {
		s.upload.discard(s.lingerSilence())
	}
	if s.keptOpen && s.holdsUnreadBody() {
		s.upload.stop()
		if conn, _, err := s.control.Hijack(); err == nil {
			conn.Close()
		}
	}
}

// close carries out an Abort, once the exchange is done.
func (s *sink) close() {
	if !s.aborted || s.in.Context().Value(http.ServerContextKey) == nil {
		return // without a server, nothing would recover from the panic
	}
	// In HTTP/1.0 an orderly close is how a body ends.
	if s.begun && !s.in.ProtoAtLeast(1, 1) {
		if conn, _, err := s.control.Hijack(); err == nil {
			reset(conn)
		}
	}
	panic(http.ErrAbortHandler)
}

// reset closes a connection so that its peer sees an error, not an end.
func reset(conn net.Conn) {
	switch conn := conn.(type) {
	case interface{ Reset() }:
		conn.Reset()
	case *net.TCPConn:
		_ = conn.SetLinger(0) // the close is all that is left to try
	}
	conn.Close()
}

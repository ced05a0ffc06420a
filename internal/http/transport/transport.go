// Package transport is the boundary between the code that speaks a protocol to
// clients and the steps that decide their requests. A transport parses a
// Request and offers a Sink for the response. It knows nothing of caching.
package transport

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// Exchange answers requests, one at a time. It may be used again after each.
type Exchange interface {
	// Try answers the request if that needs no waiting, as for a hit whose
	// body fits the sink's Room. If it reports false, Finish must follow.
	Try(*Request, Sink) (done bool)
	// TryHit is Try for a request that may not wait yet. If it reports false, it
	// has fetched, sent and logged nothing, and the request may be tried again.
	TryHit(*Request, Sink) (done bool)
	// Finish answers the request that Try left, however long that takes. It may
	// be called from another goroutine.
	Finish()
}

// Version is a version of HTTP.
type Version uint8

const (
	HTTP10 Version = iota
	HTTP11
	HTTP2
	HTTP3
	// Versions is their number.
	Versions
)

// String gives the number, as Via has it.
func (v Version) String() string { return [...]string{"1.0", "1.1", "2.0", "3.0"}[v] }

// Connection describes where a request came from.
type Connection struct {
	// Peer is not valid for a connection that is not IP.
	Peer netip.Addr
	// Number is the same for all requests of a connection, and usually differs between two.
	Number uint64
	Secure bool
	// PeerUnproven says that the client may have chosen Peer.
	PeerUnproven bool
	// Lane is true if net/http takes no part in the request.
	Lane bool
	// AltSvc announces HTTP/3 in each response, unless it is empty.
	AltSvc string
	// Draining ends when the server begins to shut down.
	Draining context.Context
}

// Request is a client's request. It belongs to the Exchange until that is
// done. Its strings may point into a buffer that is then used again, so
// whatever lives longer must be a copy.
type Request struct {
	Connection
	// Start is when the head had arrived.
	Start   time.Time
	Version Version
	// Target is the path and query as they were sent.
	Method, Target, Host string
	// Fields lacks Host.
	Fields fields.List
	// Oversized says that the head is larger than the server allows.
	Oversized bool
	// Upload is nil for a request without a body.
	Upload *Upload
}

// Upload is a request's body.
type Upload struct {
	// Body may be read from another goroutine. A read that stalls fails with
	// os.ErrDeadlineExceeded.
	Body io.Reader
	// Length is -1 if it is not known.
	Length       int64
	TrailerNames []string
	// Trailer may be called once Body has ended.
	Trailer func() fields.List
	// Continue may follow the sink's End, for an origin that has answered early
	// and reads on. It sends the response, and reports whether Body may still be read.
	Continue func() bool
}

// Head is a final response up to its body. The sink adds the fields that frame the body.
type Head struct {
	Status int
	// Length is the value of Content-Length, or -1 for none.
	Length int64
	// Fields never changes, so a sink may keep it.
	Fields fields.Block
	// Added holds more lines like those of Fields. It is valid only during Begin.
	Added []byte
}

// Sink takes one response: any Interim ones, Begin, the body, and then End.
// Abort may take the place of any of these but the first.
type Sink interface {
	// Context ends when the client leaves. Asking for it says that a wait is to come.
	Context() context.Context
	// Room is how many bytes of a body may be written during Try.
	Room() int64
	// Interim sends a 1xx response.
	Interim(status int, f fields.List)
	Begin(Head)
	// Write may keep p without copying it, so p must not change until the next
	// Flush has returned or, after End, at all.
	Write(p []byte) (int, error)
	// Flush sends what has been written.
	Flush() error
	// End completes the response. A trailer is sent only if the Length was -1.
	End(trailer fields.List)
	// Abort breaks the response off, so that the client cannot take it for a whole one.
	Abort()
}

// Stored is a body in memory that never changes. It counts as in use until Release.
type Stored interface {
	WriteRange(w io.Writer, start, end int64) error
	Release()
}

// Keeper is a Sink that can go on sending a stored body once the exchange is
// done, so that a slow client costs no goroutine.
type Keeper interface {
	// WriteStored takes the place of all calls of Write, and is not bound by
	// Room. The sink releases the body, also after an error.
	WriteStored(body Stored, start, end int64) error
}

// Hijacker is a Sink that can give up its connection, for another protocol.
type Hijacker interface {
	Hijack() (net.Conn, *bufio.ReadWriter, error)
}

// FileSink is a Sink that may be able to send a file without copying it.
type FileSink interface {
	// TakesFiles reports whether WriteFile may be called for this response.
	TakesFiles() bool
	// WriteFile is Write and Flush for a file's bytes from start up to end. They
	// must never change, as the kernel may read them after it has returned.
	WriteFile(file *os.File, start, end int64) error
}

// HasBody reports whether a response can have a body (RFC 9112 §6.3).
func HasBody(method string, status int) bool {
	return method != http.MethodHead && status != http.StatusNoContent && status != http.StatusNotModified
}

package nethttp

import (
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// After a refusal, a client may go on sending before it looks for an answer.
// Closing on it would reset the connection and lose the answer (RFC 9112 §9.6).
const (
	// lingerLimit is how long what it sends is read and dropped.
	lingerLimit = 30 * time.Second
	// lingerSilence is how long it may pause meanwhile.
	lingerSilence = 5 * time.Second
	// lingerSilenceChunked is shorter, since the last chunk waits for the handler to return.
	lingerSilenceChunked = 500 * time.Millisecond
)

// upload is a request's body on its way to the origin. It is read from another
// goroutine, which must be kept away from the connection once the handler returns.
type upload struct {
	body    io.Reader
	control *http.ResponseController
	// isRPC marks a gRPC call, whose client may be silent for as long as it likes.
	isRPC bool

	begun, ended atomic.Bool

	// reading is held across each Read, and guards err.
	reading sync.Mutex
	err     error

	// deadline guards the rest.
	deadline sync.Mutex
	stopped  bool
	// stall is zero for a gRPC call, and under a server that is not ours.
	stall time.Duration
}

func newUpload(control *http.ResponseController, in *http.Request, stall time.Duration) *upload {
	// The origin may answer before it has read all. HTTP/2 needs no asking.
	_ = control.EnableFullDuplex()
	if in.ProtoMajor >= 2 && upstream.StreamOf(in.Header.Get("Content-Type")) == upstream.RPCStream {
		return &upload{body: in.Body, control: control, isRPC: true}
	}
	return &upload{body: in.Body, control: control, stall: stall}
}

// describe returns the upload as the steps take it.
func (u *upload) describe(in *http.Request, goOn func() bool) *transport.Upload {
	return &transport.Upload{
		Body: u, Length: in.ContentLength, TrailerNames: slices.Sorted(maps.Keys(in.Trailer)),
		Trailer: func() fields.List { return fields.FromHeader(in.Trailer) }, Continue: goOn,
	}
}

func (u *upload) Read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	if u.err != nil {
		return 0, u.err
	}
	if !u.bound(true) {
		return 0, http.ErrBodyReadAfterClose
	}
	var n int
	n, u.err = u.body.Read(p)
	u.begun.Store(true)
	u.ended.Store(u.err == io.EOF) //nolint:errorlint // an error that wraps EOF is no clean end
	if u.err == nil || u.ended.Load() {
		u.bound(false)
	}
	return n, u.err
}

// bound limits the next read, or lifts the limit. It reports false after stop.
func (u *upload) bound(limited bool) bool {
	u.deadline.Lock()
	defer u.deadline.Unlock()
	if !u.stopped && u.stall > 0 {
		var deadline time.Time
		if limited {
			deadline = time.Now().Add(u.stall)
		}
		_ = u.control.SetReadDeadline(deadline) // on a closed connection the read fails too
	}
	return !u.stopped
}

// hurry lowers how long the client may be silent, also for a read under way.
func (u *upload) hurry(stall time.Duration) {
	u.deadline.Lock()
	defer u.deadline.Unlock()
	u.stall = min(u.stall, stall)
	if u.stall > 0 && !u.ended.Load() {
		_ = u.control.SetReadDeadline(time.Now().Add(u.stall))
	}
}

// discard reads the rest of the body, until the client pauses for silence.
func (u *upload) discard(silence time.Duration) {
	u.hurry(silence)
	piece := make([]byte, 32<<10)
	for end := time.Now().Add(lingerLimit); time.Now().Before(end); {
		if _, err := u.Read(piece); err != nil {
			return
		}
	}
}

// stop ends a read under way and forbids more.
func (u *upload) stop() {
	u.deadline.Lock()
	u.stopped = true
	u.deadline.Unlock()
	if !u.ended.Load() && u.control.SetReadDeadline(time.Now()) == nil {
		u.reading.Lock()
		defer u.reading.Unlock()
	}
}

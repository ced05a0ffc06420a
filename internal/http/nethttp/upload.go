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
)

// upload is a request's body on its way to the origin. It is read from another
// goroutine, which must be kept away from the connection once the handler returns.
type upload struct {
	body    io.Reader
	control *http.ResponseController
	// stall is zero under a server that is not ours.
	stall time.Duration

	begun, ended atomic.Bool

	// reading is held across each Read, and deadline guards stopped.
	reading, deadline sync.Mutex
	stopped           bool
}

func newUpload(control *http.ResponseController, in *http.Request, stall time.Duration) *upload {
	// The origin may answer before it has read all. HTTP/2 needs no asking.
	_ = control.EnableFullDuplex()
	return &upload{body: in.Body, control: control, stall: stall}
}

// describe returns the upload as the steps take it.
func (u *upload) describe(in *http.Request) *transport.Upload {
	return &transport.Upload{
		Body: u, Length: in.ContentLength, TrailerNames: slices.Sorted(maps.Keys(in.Trailer)),
		Trailer: func() fields.List { return fields.FromHeader(in.Trailer) },
	}
}

func (u *upload) Read(p []byte) (int, error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	if u.ended.Load() {
		return 0, io.EOF
	}
	if !u.bound(u.stall) {
		return 0, http.ErrBodyReadAfterClose
	}
	n, err := u.body.Read(p)
	u.begun.Store(true)
	u.ended.Store(err == io.EOF)
	if err == nil || err == io.EOF {
		u.bound(0)
	}
	return n, err
}

// bound limits the next read, or with 0 lifts the limit. It reports false after stop.
func (u *upload) bound(wait time.Duration) bool {
	u.deadline.Lock()
	defer u.deadline.Unlock()
	if !u.stopped && u.stall > 0 {
		var deadline time.Time
		if wait > 0 {
			deadline = time.Now().Add(wait)
		}
		_ = u.control.SetReadDeadline(deadline) // on a closed connection the read fails too
	}
	return !u.stopped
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

package upstream

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// pieceSize is how much of a request's body is read at a time.
const pieceSize = 32 << 10

var pieces = sync.Pool{New: func() any { return new([pieceSize]byte) }}

// http1Upload writes a request's body while the caller reads, since an origin
// may answer before it has the whole request.
type http1Upload struct {
	conn    *http1Conn
	body    io.Reader
	chunked bool
	trailer func() fields.List
	timeout time.Duration
	// permission carries the answer to "Expect: 100-continue".
	permission chan bool
	ended      chan struct{}

	mu sync.Mutex
	// endedAt is zero while the upload runs.
	endedAt  time.Time
	complete bool
	// final says that the final response has begun, and unwanted that it
	// refuses the rest of the body.
	final, unwanted bool
	// closedFor is what made the upload close the connection.
	closedFor error
}

func startHTTP1Upload(c *http1Conn, call *call) *http1Upload {
	r := call.request
	u := &http1Upload{
		conn: c, body: call.body.reader(0), chunked: r.Length < 0, trailer: r.Trailer, timeout: call.timeout,
		permission: make(chan bool, 1), ended: make(chan struct{}),
	}
	if !httpguts.HeaderValuesContainsToken(r.Fields.Values("Expect"), "100-continue") {
		u.proceed(true)
	}
	go u.run()
	return u
}

func (u *http1Upload) run() {
	defer close(u.ended)
	var err error
	permitted := u.awaitPermission()
	if permitted {
		err = u.writeBody()
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.endedAt, u.complete = time.Now(), permitted && err == nil
	// After any other failed write, the origin may have answered and hung up.
	if errors.Is(err, ErrRequestBody) || isTimeout(err) && !u.final {
		u.closedFor = err
		u.conn.close()
	}
}

func (u *http1Upload) awaitPermission() bool {
	select {
	case permitted := <-u.permission:
		return permitted
	case <-time.After(continueTimeout):
		return true
	}
}

// proceed tells a body that waits for "100 Continue" whether to go. The first call counts.
func (u *http1Upload) proceed(permitted bool) {
	select {
	case u.permission <- permitted:
	default:
	}
}

// Write sends bytes under a deadline of their own.
func (u *http1Upload) Write(p []byte) (int, error) {
	if err := u.conn.write(p, u.timeout); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (u *http1Upload) writeBody() error {
	piece := pieces.Get().(*[pieceSize]byte)
	defer pieces.Put(piece)
	if !u.chunked {
		_, err := io.CopyBuffer(u, u.body, piece[:])
		return err
	}
	// The writer keeps its first error for Flush.
	writer := bufio.NewWriter(u)
	chunks := httputil.NewChunkedWriter(writer)
	for {
		n, err := u.body.Read(piece[:])
		_, _ = chunks.Write(piece[:n])
		if isEOF(err) {
			break
		}
		if err = errors.Join(err, writer.Flush()); err != nil {
			return err
		}
	}
	_ = chunks.Close()
	for _, f := range sendableTrailer(u.trailer) {
		_, _ = writer.Write(fields.AppendLine(nil, f.Name, f.Value))
	}
	_, _ = writer.WriteString("\r\n")
	return writer.Flush()
}

// answered takes note of the final response. The body goes on, unless the
// origin has refused it and is closing (RFC 9112 §9.5).
func (u *http1Upload) answered(h *head) {
	u.proceed(h.status < http.StatusMultipleChoices)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.final, u.unwanted = true, h.status >= http.StatusBadRequest && !h.keepAlive
}

func (u *http1Upload) wait() {
	u.mu.Lock()
	unwanted := u.unwanted
	u.mu.Unlock()
	if !unwanted {
		<-u.ended
	}
}

// activeUntil returns when the upload ended, or now if it has not.
func (u *http1Upload) activeUntil(now time.Time) time.Time {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.endedAt.IsZero() {
		return now
	}
	return u.endedAt
}

func (u *http1Upload) hasEnded() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return !u.endedAt.IsZero()
}

// succeeded reports whether the whole body has been sent.
func (u *http1Upload) succeeded() bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.complete
}

func (u *http1Upload) failure() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.closedFor
}

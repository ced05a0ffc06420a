package upstream

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

// maxReplay is how much of a body is kept to send again after HTTP/2 has refused
// it. It is more than most origins let a stream send before they accept it.
const maxReplay = 128 << 10

var errReplaced = errors.New("a later try has taken over the body")

// requestBody lets each try read a request's body from the start, for as long
// as all that was read has been kept.
type requestBody struct {
	// reading guards the fields up to mu. It is held while source is read, so
	// a new try waits for the last read of the try before, and finds it in kept.
	reading sync.Mutex
	source  io.Reader
	// left is negative if the length is unknown.
	left int64
	kept []byte
	err  error

	mu sync.Mutex
	// try numbers the only reader that may go on.
	try int
	// lost says that bytes were read and not kept.
	lost    bool
	endedAt time.Time
}

// rewind stops the present reader, and reports whether another can begin.
func (b *requestBody) rewind() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.try++
	return !b.lost
}

// ended returns when the body had been read whole, or the zero time.
func (b *requestBody) ended() time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.endedAt
}

// reader reads the body from the start, and keeps about its first keep bytes.
// If the body fails or is too short, the error is ErrRequestBody.
func (b *requestBody) reader(keep int) io.Reader {
	b.mu.Lock()
	defer b.mu.Unlock()
	return &bodyReader{body: b, try: b.try, keep: keep}
}

type bodyReader struct {
	body              *requestBody
	try, keep, offset int
}

func (r *bodyReader) Read(p []byte) (int, error) {
	b := r.body
	b.reading.Lock()
	defer b.reading.Unlock()
	if r.offset < len(b.kept) {
		n := copy(p, b.kept[r.offset:])
		r.offset += n
		return n, nil
	}
	if b.err != nil {
		return 0, b.err
	}
	keeps := len(b.kept) < r.keep
	if !b.allowRead(r.try, keeps) {
		return 0, errReplaced
	}
	n := b.readSource(p)
	if keeps {
		b.kept = append(b.kept, p[:n]...)
		r.offset += n
	}
	return n, b.err
}

func (b *requestBody) allowRead(try int, keeps bool) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if try != b.try {
		return false
	}
	b.lost = b.lost || !keeps
	return true
}

func (b *requestBody) readSource(p []byte) int {
	if b.left > 0 {
		p = p[:min(int64(len(p)), b.left)]
	}
	n, err := b.source.Read(p)
	b.left -= int64(n)
	if b.left == 0 && err == nil {
		// The source's own end brings its trailers, and frees its connection.
		_, _ = b.source.Read(make([]byte, 1))
	}
	switch {
	case b.left == 0, b.left < 0 && isEOF(err):
		b.err = io.EOF
		b.mu.Lock()
		b.endedAt = time.Now()
		b.mu.Unlock()
	case isEOF(err):
		b.err = fmt.Errorf("%w: %w", ErrRequestBody, io.ErrUnexpectedEOF)
	case err != nil:
		b.err = fmt.Errorf("%w: %w", ErrRequestBody, err)
	}
	return n
}

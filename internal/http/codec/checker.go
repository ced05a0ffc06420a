package codec

import (
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// ErrDamaged means that a body is not the whole gzip that it is said to be.
var ErrDamaged = errors.New("the gzip body is damaged")

// Checker reads a gzip body unchanged, and decodes each piece before it returns
// it. So a damaged body never ends well, and a sound one is not held back.
type Checker struct {
	body io.Reader
	// A decoder pulls its input, so it runs as a coroutine, which pauses when it needs more.
	resume func() (struct{}, bool)
	stop   func()
	input  checkerInput
	damage error
}

// NewChecker returns a Checker, which must be closed. Where the body's length
// is known, it must return io.EOF together with its last bytes.
func NewChecker(body io.Reader) *Checker { return &Checker{body: body} }

func (c *Checker) Read(p []byte) (int, error) {
	if c.resume == nil {
		// Not sooner: a coroutine is bound to any thread that its maker has locked.
		c.resume, c.stop = iter.Pull(c.decode)
	}
	n, err := c.body.Read(p)
	c.input.unread = p[:n]
	c.input.last = err == io.EOF
	c.resume()
	if c.damage != nil {
		return 0, fmt.Errorf("%w: %w", ErrDamaged, c.damage)
	}
	return n, err
}

func (c *Checker) decode(pause func(struct{}) bool) {
	c.input.pause = pause
	text := NewDecoder(&c.input, httpcache.Gzip)
	defer text.Close()
	_, c.damage = io.Copy(io.Discard, text)
}

// Close leaves the body open.
func (c *Checker) Close() {
	if c.stop != nil {
		c.stop()
	}
}

// checkerInput gives the decoder the piece that the Checker has just read.
type checkerInput struct {
	unread []byte
	last   bool
	pause  func(struct{}) bool
}

func (in *checkerInput) Read(p []byte) (int, error) {
	for len(in.unread) == 0 {
		if in.last || !in.pause(struct{}{}) {
			return 0, io.EOF
		}
	}
	n := copy(p, in.unread)
	in.unread = in.unread[n:]
	return n, nil
}

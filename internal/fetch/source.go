package fetch

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/upstream"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
)

// longPause is how long a response must have gone unread for a break in it to
// be taken for the origin's timeout, rather than its failure.
const longPause = time.Second

// errKeptWaiting marks such a break. A reader that meets it asks for the rest
// again, whether it was the slow one or only came later.
var errKeptWaiting = errors.New("the origin gave up on a response that was not being read")

// source is a response's body as it stands at the start of a slice.
type source struct {
	body   upstream.Body
	ctx    context.Context
	cancel context.CancelFunc
	// took is how long the origin took to begin it.
	took time.Duration
	// skip is how many bytes must still be dropped to get there.
	skip int64
	// private says that only the client whose request was sent may have the bytes.
	private bool
}

func (s *source) begin(response Response, clock *store.Clock) {
	s.body = &pausableBody{Body: response.Body, clock: clock, lastRead: response.Arrived}
	s.took = response.took()
}

func (s *source) close() {
	if s.body != nil {
		s.body.Close()
	}
	s.cancel()
}

// pausableBody is read at its clients' pace. After a long pause, its errors are errKeptWaiting.
type pausableBody struct {
	upstream.Body
	clock    *store.Clock
	lastRead time.Time
	// paused stays set, because a break shows only once the sockets' buffers are empty.
	paused bool
}

func (b *pausableBody) Read(p []byte) (int, error) {
	b.paused = b.paused || b.clock.Now().Sub(b.lastRead) > longPause
	n, err := b.Body.Read(p)
	b.lastRead = b.clock.Now()
	if err != nil && b.paused {
		err = fmt.Errorf("%w: %w", errKeptWaiting, err)
	}
	return n, err
}

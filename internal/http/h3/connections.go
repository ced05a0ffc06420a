package h3

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"
)

// A client drops what it has received but not read once its connection is
// closed, and nothing tells a server how far it has read. So that is estimated.
const (
	// slowRead is the bytes a second that a slow client is taken to read.
	slowRead = 32 << 10
	// quiet is allowed beyond that, for the bytes that are still on their way.
	quiet = 2 * time.Second
)

// connection tells whether a client would lose anything by a close.
type connection struct {
	*quic.Conn

	mu       sync.Mutex
	requests int
	// readBy is when a slow client will have read the first sent bytes.
	readBy time.Time
	sent   uint64
}

// track counts a request until its context ends, which is when its response has been written.
func (c *connection) track(request context.Context) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.requests++
	context.AfterFunc(request, c.endRequest)
}

func (c *connection) endRequest() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.requests--
	if now := time.Now(); c.readBy.Before(now) {
		c.readBy = now
	}
	sent := c.ConnectionStats().BytesSent
	c.readBy = c.readBy.Add(time.Duration(sent-c.sent) * (time.Second / slowRead))
	c.sent = sent
}

func (c *connection) isBusy() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.requests > 0
}

func (c *connection) mayBeReading() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.readBy) < quiet
}

// connections holds those that are open.
type connections struct {
	mu   sync.Mutex
	open map[*connection]struct{}
}

func (all *connections) add(conn *quic.Conn) *connection {
	c := &connection{Conn: conn}
	all.mu.Lock()
	defer all.mu.Unlock()
	all.open[c] = struct{}{}
	context.AfterFunc(conn.Context(), func() { all.remove(c) })
	return c
}

func (all *connections) remove(c *connection) {
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.open, c)
}

func (all *connections) list() []*connection {
	all.mu.Lock()
	defer all.mu.Unlock()
	return slices.Collect(maps.Keys(all.open))
}

package h3

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/quic-go/quic-go"
)

// A handshake takes memory before its client has proved its address. Beyond
// provenAbove at once, each must prove it first (RFC 9000 §8.1.2).
const (
	provenAbove   = 128
	maxHandshakes = 1024
)

// handshakes counts the connections that are not accepted yet, and holds back new ones.
type handshakes struct {
	underWay atomic.Int32
	holding  atomic.Bool
	// waiting is closed when one is held back, and abandoned when none will go on.
	waiting, abandoned chan struct{}
	noteWait, abandon  func()
}

func newHandshakes() *handshakes {
	h := &handshakes{waiting: make(chan struct{}), abandoned: make(chan struct{})}
	h.noteWait = sync.OnceFunc(func() { close(h.waiting) })
	h.abandon = sync.OnceFunc(func() { close(h.abandoned) })
	return h
}

type endKey struct{}

// begin runs in the one goroutine in which quic-go reads hellos. Blocking it
// is the only way to leave a client unanswered, rather than refused.
func (h *handshakes) begin(ctx context.Context, _ *quic.ClientInfo) (context.Context, error) {
	// Counted before holding is read, so that a shutdown sees every one that gets past.
	count := h.underWay.Add(1)
	end := sync.OnceFunc(func() { h.underWay.Add(-1) })
	if h.holding.Load() {
		end()
		h.noteWait()
		<-h.abandoned
		return nil, net.ErrClosed
	}
	if count > maxHandshakes {
		end()
		return nil, errors.New("too many handshakes")
	}
	context.AfterFunc(ctx, end)
	return context.WithValue(ctx, endKey{}, end), nil
}

// endHandshake takes the context of a connection that has been accepted.
func endHandshake(conn context.Context) { conn.Value(endKey{}).(func())() }

func (h *handshakes) needProof(net.Addr) bool { return h.underWay.Load() >= provenAbove }

func (h *handshakes) hold() { h.holding.Store(true) }

package nethttp

import (
	"context"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/quota"
)

const queueTick = time.Second / 2

// queue bounds how many requests of one connection run at once.
type queue struct {
	bind sync.Once

	mu sync.Mutex
	// places closes a request's channel when it may run.
	places  quota.Queue[chan struct{}]
	ticking bool
}

type queueKey struct{}

// WithQueue applies Limits.Places to the requests of a connection.
func WithQueue(conn context.Context) context.Context {
	return context.WithValue(conn, queueKey{}, new(queue))
}

// queueOf returns nil for a request that needs no place.
func queueOf(request context.Context, places *quota.Budget) *queue {
	q, _ := request.Value(queueKey{}).(*queue)
	if q == nil || places == nil {
		return nil
	}
	q.bind.Do(func() { q.places = quota.NewQueue(places, func(turn chan struct{}) { close(turn) }) })
	return q
}

// take takes a place if one is free.
func (q *queue) take() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.places.HasRoom() {
		return false
	}
	q.places.Take()
	return true
}

// await takes a place, unless the request ends or patience runs out first.
func (q *queue) await(request context.Context, patience time.Duration) bool {
	turn := make(chan struct{})
	q.mu.Lock()
	q.places.Add(turn)
	q.keepTicking()
	q.mu.Unlock()

	select {
	case <-turn:
	case <-request.Done():
	case <-time.After(patience):
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return !q.places.Remove(turn)
}

// release gives a place back. cancelled says that the client left before its response.
func (q *queue) release(cancelled bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if cancelled {
		q.places.NoteCancel()
	}
	q.places.Release()
	q.keepTicking()
}

func (q *queue) keepTicking() {
	if !q.ticking && q.places.NeedsAging() {
		q.ticking = true
		time.AfterFunc(queueTick, q.tick)
	}
}

func (q *queue) tick() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.places.Age(queueTick)
	q.places.Relieve()
	q.ticking = false
	q.keepTicking()
}

package quota

import (
	"slices"
	"time"
)

// A request that waits, for an origin or for its client, needs a place. These bound one connection.
const (
	maxPlaces = 250
	// ownPlaces are there for it whatever the others hold.
	ownPlaces = 1
	// reliefPlaces is what Relieve lets it have all the same.
	reliefPlaces = 6
	// cancelsPerSecond is the rate at which cancelled requests give up their places.
	cancelsPerSecond = 100
)

// NewPlaces returns the budget for a server's queues.
func NewPlaces(shared int) *Budget { return NewBudget(ownPlaces, int64(shared)) }

// Queue counts the places of one connection, and holds the requests that have
// none yet. It needs the connection's lock.
type Queue[Request comparable] struct {
	taken Account
	// cancelled counts the requests that were given up before their response. Each
	// keeps its place for a while, or a client could ask the origin as fast as it can cancel.
	cancelled float64
	queued    []Request
	start     func(Request)
}

// NewQueue returns a queue that calls start, which must not block, when it has taken a place for a request.
func NewQueue[Request comparable](places *Budget, start func(Request)) Queue[Request] {
	return Queue[Request]{taken: places.Open(), start: start}
}

// HasRoom reports whether a place is left once the queued requests have had theirs.
func (q *Queue[Request]) HasRoom() bool {
	q.resume()
	return len(q.queued) == 0 && q.hasPlace()
}

// Take takes a place for a request that was not queued.
func (q *Queue[Request]) Take() { q.taken.Add(1) }

// Release gives a place back.
func (q *Queue[Request]) Release() {
	q.taken.Add(-1)
	q.resume()
}

// Add queues a request, which starts at once if a place has come free.
func (q *Queue[Request]) Add(r Request) {
	q.queued = append(q.queued, r)
	q.resume()
}

// Remove reports whether the request was still queued.
func (q *Queue[Request]) Remove(r Request) bool {
	i := slices.Index(q.queued, r)
	if i >= 0 {
		q.queued = slices.Delete(q.queued, i, i+1)
	}
	return i >= 0
}

// NoteCancel counts a request that had a place, and was given up before its response.
func (q *Queue[Request]) NoteCancel() { q.cancelled++ }

// NeedsAging reports whether Age has anything to do.
func (q *Queue[Request]) NeedsAging() bool { return q.cancelled > 0 || len(q.queued) > 0 }

// Age lets cancelled requests give up their places, and takes those that other connections have released.
func (q *Queue[Request]) Age(elapsed time.Duration) {
	q.cancelled = max(0, q.cancelled-elapsed.Seconds()*cancelsPerSecond)
	q.resume()
}

// Relieve keeps a few long requests, such as event streams, from holding up the
// others of their connection while the shared places are taken.
func (q *Queue[Request]) Relieve() {
	if len(q.queued) > 0 && q.inUse() < reliefPlaces {
		q.startNext()
	}
}

func (q *Queue[Request]) inUse() int64   { return q.taken.held + int64(q.cancelled) }
func (q *Queue[Request]) hasPlace() bool { return q.inUse() < maxPlaces && q.taken.HasRoom() }

func (q *Queue[Request]) resume() {
	for len(q.queued) > 0 && q.hasPlace() {
		q.startNext()
	}
}

func (q *Queue[Request]) startNext() {
	next := q.queued[0]
	q.queued = slices.Delete(q.queued, 0, 1)
	q.Take()
	q.start(next)
}

package fetch

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// How long a fetch goes on once every client has left.
const (
	// Before the response, a client may be about to retry.
	abandonWait = 2 * time.Second
	// A body of known length is worth finishing: the next range will want it.
	abandonFill = 30 * time.Second
	// A body of unknown length may never end.
	abandonStream = 5 * time.Second
)

// maxInterims is how many 1xx responses are kept for a leader that is slow to take them.
const maxInterims = 8

// interim is a 1xx response.
type interim struct {
	status int
	fields fields.List
}

// waitList is the clients of one fetch. It hands them the result, and cancels
// the fetch when it is of no more use to anyone.
type waitList struct {
	mode   mode
	cancel context.CancelFunc
	// waiting counts the waiters of all fetches that have no result yet.
	waiting *atomic.Int64
	// ready is closed once result is set. A private fetch needs no channels,
	// because its leader runs it up to that point.
	ready    chan struct{}
	interims chan *interim

	mu        sync.Mutex
	waiters   []*Waiter
	published bool
	result    Result
	ended     bool
	abandon   *time.Timer
}

func (l *waitList) init(m mode, cancel context.CancelFunc, waiting *atomic.Int64) {
	l.mode, l.cancel, l.waiting = m, cancel, waiting
	if m == shared || m == background {
		l.ready = make(chan struct{})
	}
	if m == shared {
		l.interims = make(chan *interim, maxInterims)
	}
}

// offerInterim drops what the leader is too slow to take, as it is only a hint.
func (l *waitList) offerInterim(status int, f fields.List) {
	select {
	case l.interims <- &interim{status, f}:
	default:
	}
}

// add enters a waiter, unless it comes too late. usable is asked about the
// result, which is nil if there is none yet. It must not wait.
func (l *waitList) add(w *Waiter, usable func(*Result) bool) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case !l.published:
		if !usable(nil) {
			return false
		}
		l.waiting.Add(1)
	case !l.filling() || !usable(&l.result):
		return false
	default:
		w.Body = l.result.fill.NewReader()
		if w.Body == nil {
			return false // the fill has let go of its first bytes
		}
	}
	l.waiters = append(l.waiters, w)
	l.review()
	return true
}

// publish gives the waiters the result. Only its first call counts.
func (l *waitList) publish(result Result) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.published {
		return
	}
	l.published, l.result = true, result
	l.waiting.Add(-int64(len(l.waiters)))
	if result.Kind == Filling {
		// The readers are made before the first byte comes. A fill that turns out
		// too large keeps only the bytes that some reader still needs.
		for _, w := range l.waiters {
			w.Body = result.fill.NewReader()
		}
	}
	if result.Kind == Sliced {
		for _, w := range l.waiters {
			w.run = result.run
			w.run.attach(1)
		}
	}
	if l.ready != nil {
		close(l.ready)
	}
	l.review()
}

func (l *waitList) remove(w *Waiter) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.waiters = slices.DeleteFunc(l.waiters, func(other *Waiter) bool { return other == w })
	if !l.published {
		l.waiting.Add(-1)
	}
	if w.Body != nil {
		w.Body.Close()
	}
	if w.run != nil {
		w.run.attach(-1)
	}
	l.review()
}

// end notes that the fetch has taken its last step.
func (l *waitList) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ended = true
	l.review()
}

// mayStore reports whether the fetch may still store a response.
func (l *waitList) mayStore() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.published || l.filling()
}

func (l *waitList) filling() bool { return l.result.Kind == Filling && !l.result.fill.Ended() }

// review decides how long the fetch may go on with the waiters that it has now.
// Cancelling it also closes a response that nobody has read.
func (l *waitList) review() {
	if l.abandon != nil {
		l.abandon.Stop()
	}
	unstored := l.result.Kind == Unstored
	switch {
	case l.result.Kind == Sliced:
		// The run has the response now, and cancels the fetch's context when it ends.
	case unstored && slices.ContainsFunc(l.waiters, (*Waiter).IsLeader):
	case unstored:
		l.result.Response.Body.Close()
		l.cancel()
	case l.ended:
		l.cancel()
	case len(l.waiters) > 0 || !l.published && l.mode == background:
	case !l.published:
		l.abandon = time.AfterFunc(abandonWait, l.cancel)
	case !l.filling():
	case l.result.Response.Length < 0 && l.mode != background:
		l.abandon = time.AfterFunc(abandonStream, l.cancel)
	default:
		l.abandon = time.AfterFunc(abandonFill, l.cancel)
	}
}

package proxy

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// durationBounds are the upper bounds of the duration histogram's buckets.
var durationBounds = [...]time.Duration{
	50 * time.Microsecond, 100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond, 25 * time.Millisecond,
	50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second, 30 * time.Second,
}

// classNames are the classes of status. The first is for no response at all.
var classNames = [...]string{"", "1xx", "2xx", "3xx", "4xx", "5xx"}

// classOf counts a status above 599 as a 5xx, as clients do (RFC 9110, 15).
func classOf(status int) int { return min(status/100, len(classNames)-1) }

// tally counts requests. What a hit touches is striped by connection, so that
// cores do not fight over it.
type tally struct {
	stripes [store.Stripes]struct {
		// One addition counts a request under both its result and its class.
		requests  [results][len(classNames)]atomic.Uint64
		bytes     [results]atomic.Uint64
		lane      atomic.Uint64
		micros    atomic.Uint64
		durations [len(durationBounds) + 1]atomic.Uint64
		_         [64]byte
	}
	reasons, reasonBytes        [httpcache.Reasons]atomic.Uint64
	originRequests, originBytes atomic.Uint64
	connections                 atomic.Int64
}

func (t *tally) begin(stripe int, o *outcome) {
	t.stripes[stripe].requests[o.result][classOf(o.status)].Add(1)
	if o.result != resultHit && o.result != resultCollapsed {
		t.reasons[o.reason()].Add(1)
	}
}

func (t *tally) send(stripe int, r result, bytes int64) {
	t.stripes[stripe].bytes[r].Add(uint64(bytes))
}

// sendAnswer is send for a response that may have missed.
func (t *tally) sendAnswer(stripe int, o *outcome, bytes int64) {
	t.send(stripe, o.result, bytes)
	if o.result != resultHit && o.result != resultCollapsed {
		t.reasonBytes[o.reason()].Add(uint64(bytes))
	}
}

func (t *tally) laneHit(stripe, status int, bytes int64) {
	t.stripes[stripe].requests[resultHit][classOf(status)].Add(1)
	t.stripes[stripe].lane.Add(1)
	t.send(stripe, resultHit, bytes)
}

func (t *tally) time(stripe int, d time.Duration) {
	bucket := 0
	for bucket < len(durationBounds) && d > durationBounds[bucket] {
		bucket++
	}
	t.stripes[stripe].durations[bucket].Add(1)
	t.stripes[stripe].micros.Add(uint64(d.Round(time.Microsecond) / time.Microsecond))
}

// switchHistory is how many switches the status shows.
const switchHistory = 100

// switchLog remembers the latest switches, and counts all.
type switchLog struct {
	mu     sync.Mutex
	latest []Switch
	counts map[switchPair]uint64
}

type switchPair struct{ from, to string }

func (l *switchLog) add(s Switch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.counts == nil {
		l.counts = make(map[switchPair]uint64)
	}
	l.counts[switchPair{s.From, s.To}]++
	if l.latest = append(l.latest, s); len(l.latest) > switchHistory {
		l.latest = slices.Delete(l.latest, 0, 1)
	}
}

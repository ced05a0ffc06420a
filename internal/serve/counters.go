package serve

import (
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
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

// classOf counts a status above 599 as a 5xx, as clients do (RFC 9110 §15).
func classOf(status int) int { return min(status/100, len(classNames)-1) }

// Counters count requests. What a hit touches is striped by connection, so that
// cores do not fight over it.
type Counters struct {
	stripes [store.Stripes]struct {
		// One addition counts a request under both its result and its class.
		requests  [results][len(classNames)]atomic.Uint64
		bytes     [results]atomic.Uint64
		versions  [transport.Versions]atomic.Uint64
		laneHits  atomic.Uint64
		micros    atomic.Uint64
		durations [len(durationBounds) + 1]atomic.Uint64
		_         [64]byte
	}
	reasons, reasonBytes [httpcache.Reasons]atomic.Uint64
}

func (c *Counters) countRequest(r *request, o *outcome) {
	stripe := &c.stripes[r.stripe()]
	stripe.requests[o.result][classOf(o.status)].Add(1)
	stripe.versions[r.Version].Add(1)
	if o.result == Hit && r.Lane {
		stripe.laneHits.Add(1)
	}
	if o.missed() {
		c.reasons[o.reason()].Add(1)
	}
}

func (c *Counters) countBytes(r *request, o *outcome, n int64) {
	c.stripes[r.stripe()].bytes[o.result].Add(uint64(n))
	if o.missed() {
		c.reasonBytes[o.reason()].Add(uint64(n))
	}
}

func (c *Counters) countDuration(r *request, d time.Duration) {
	bucket := 0
	for bucket < len(durationBounds) && d > durationBounds[bucket] {
		bucket++
	}
	stripe := &c.stripes[r.stripe()]
	stripe.durations[bucket].Add(1)
	stripe.micros.Add(uint64(d.Round(time.Microsecond) / time.Microsecond))
}

// Totals are the counts so far, under the names that the metrics use.
type Totals struct {
	// Requests and Bytes are by result, and Responses by the class of their status.
	Requests, Bytes, Responses map[string]uint64
	// Protocols counts requests by their version of HTTP.
	Protocols map[string]uint64
	// Reasons and ReasonBytes hold every reason, also those never seen.
	Reasons, ReasonBytes map[string]uint64
	LaneHits             uint64
}

// Totals adds up the stripes.
func (c *Counters) Totals() Totals {
	t := Totals{
		Requests: make(map[string]uint64), Bytes: make(map[string]uint64), Responses: make(map[string]uint64),
		Reasons: make(map[string]uint64), ReasonBytes: make(map[string]uint64), Protocols: make(map[string]uint64),
	}
	for i := range c.stripes {
		stripe := &c.stripes[i]
		t.LaneHits += stripe.laneHits.Load()
		for version := range transport.Versions {
			t.Protocols["HTTP/"+version.String()] += stripe.versions[version].Load()
		}
		for result := range results {
			t.Bytes[result.String()] += stripe.bytes[result].Load()
			for class, name := range classNames {
				n := stripe.requests[result][class].Load()
				t.Requests[result.String()] += n
				t.Responses[name] += n
			}
		}
	}
	delete(t.Responses, "")
	for reason := httpcache.None + 1; reason < httpcache.Reasons; reason++ {
		t.Reasons[reason.String()] = c.reasons[reason].Load()
		t.ReasonBytes[reason.String()] = c.reasonBytes[reason].Load()
	}
	return t
}

// Durations returns the histogram of durations as Prometheus wants it: the
// count, the sum in seconds, and for each bound the count up to it.
func (c *Counters) Durations() (count uint64, seconds float64, buckets map[float64]uint64) {
	buckets = make(map[float64]uint64, len(durationBounds))
	for bucket := range len(durationBounds) + 1 {
		for i := range c.stripes {
			count += c.stripes[i].durations[bucket].Load()
		}
		if bucket < len(durationBounds) {
			buckets[durationBounds[bucket].Seconds()] = count
		}
	}
	var micros uint64
	for i := range c.stripes {
		micros += c.stripes[i].micros.Load()
	}
	return count, float64(micros) / 1e6, buckets
}

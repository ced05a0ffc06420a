package sim

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

// Forever is a TTL under which only logged lifetimes end.
const Forever time.Duration = math.MaxInt64

// CheckTimes refuses a trace by whose times objects cannot expire.
func CheckTimes(ctx context.Context, t *trace.Trace) error {
	span, err := t.Span(ctx)
	if err == nil && span.Unusable != "" {
		return fmt.Errorf("%s: --ttl needs the time of each request, but %s", t.Path, span.Unusable)
	}
	return err
}

// expiry ages a cache's residents by the trace's own times. It follows the proxy
// with a response that has a validator: an expired object stays until it is
// evicted, and its next request goes to the origin and renews it in place.
type expiry struct {
	ttl time.Duration
	// now never goes back, although a log's times do, a little.
	now int64
	// staleAt has the residents, each with the first second in which it is stale.
	staleAt map[uint64]int64
}

// newExpiry returns nil if nothing is to expire.
func newExpiry(ttl time.Duration) *expiry {
	if ttl == 0 {
		return nil
	}
	return &expiry{ttl: ttl, now: math.MinInt64, staleAt: map[uint64]int64{}}
}

// isFresh moves the clock to r, and reports whether a fresh copy can answer it.
func (e *expiry) isFresh(r trace.Request) bool {
	e.now = max(e.now, r.Time)
	staleAt, resident := e.staleAt[r.ID]
	return resident && e.now < staleAt
}

func (e *expiry) lifetime(d trace.Detail) time.Duration {
	if d.Lifetime == trace.Unknown {
		return e.ttl
	}
	return d.Lifetime
}

// stored starts the lifetime of an object that has come from the origin.
func (e *expiry) stored(r trace.Request, d trace.Detail) {
	e.staleAt[r.ID] = e.now + int64(math.Ceil(e.lifetime(d).Seconds()))
}

// found returns the outcome of a request for a resident, and renews a stale one.
func (e *expiry) found(r trace.Request, d trace.Detail) Outcome {
	if e.isFresh(r) {
		return Hit
	}
	e.stored(r, d)
	return Expired
}

// offered follows an admission, or a refusal.
func (e *expiry) offered(r trace.Request, d trace.Detail, admitted bool, victims []uint64) {
	e.now = max(e.now, r.Time)
	for _, victim := range victims {
		delete(e.staleAt, victim)
	}
	if admitted {
		e.stored(r, d)
	}
}

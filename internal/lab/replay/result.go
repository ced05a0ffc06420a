package replay

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"

	"github.com/scion-cache/scion-proxy/internal/lab/origin"
)

// Source says how origin traffic was measured.
type Source string

const (
	// FromOrigin is the origin's own counters.
	FromOrigin Source = "origin"
	// FromResponses is what each response's header showed.
	FromResponses Source = "responses"
	// Unmeasured means that the responses did not show it.
	Unmeasured Source = "none"
)

// Result is what a run measured. Bytes and latencies cover the requests that
// succeeded. A hit is one of those that caused no origin request.
type Result struct {
	Requests   int64   `json:"requests"`
	Errors     int64   `json:"errors"`
	FirstError string  `json:"first_error,omitempty"`
	Bytes      int64   `json:"bytes"`
	Seconds    float64 `json:"seconds"`
	RPS        float64 `json:"rps"`
	P50        float64 `json:"p50_ms"`
	P95        float64 `json:"p95_ms"`
	P99        float64 `json:"p99_ms"`
	Max        float64 `json:"max_ms"`

	Source Source `json:"hits_from"`
	// These are nil if Source is Unmeasured.
	HitRatio       *float64 `json:"hit_ratio"`
	ByteHitRatio   *float64 `json:"byte_hit_ratio"`
	OriginRequests *int64   `json:"origin_requests"`
	OriginBytes    *int64   `json:"origin_bytes"`

	askedBytes int64
}

// Err describes the failed requests, if there were any.
func (r Result) Err() error {
	if r.Errors == 0 {
		return nil
	}
	return fmt.Errorf("%d of %d requests failed; the first: %s", r.Errors, r.Requests, r.FirstError)
}

func (r *Result) setOriginTraffic(fetched origin.Stats, source Source) {
	// A cache may fetch more than it was asked for, or fetch and then fail.
	share := func(saved, all int64) *float64 { return new(float64(max(saved, 0)) / float64(max(all, 1))) }
	r.Source, r.OriginRequests, r.OriginBytes = source, &fetched.Requests, &fetched.Bytes
	r.HitRatio = share(r.Requests-r.Errors-fetched.Requests, r.Requests)
	r.ByteHitRatio = share(r.Bytes-fetched.Bytes, r.askedBytes)
}

const longestLatency = 24 * time.Hour

// tally adds up answers.
type tally struct {
	requests, failures, unknowns int64
	bytes, askedBytes            int64
	misses                       origin.Stats
	latencies                    *hdrhistogram.Histogram
	firstErr, lastErr            error
	unansweredInARow             int64
}

func newTally() *tally {
	return &tally{latencies: hdrhistogram.New(1, int64(longestLatency), 3)}
}

func (t *tally) add(a answer) {
	t.requests++
	t.askedBytes += a.size
	t.unansweredInARow++
	if !a.unanswered {
		t.unansweredInARow = 0
	}
	if a.err != nil {
		if t.failures++; t.failures == 1 {
			t.firstErr = a.err
		}
		t.lastErr = a.err
		return
	}
	t.bytes += a.size
	_ = t.latencies.RecordValue(int64(min(a.latency, longestLatency))) // always in range
	switch a.verdict {
	case miss:
		t.misses.Requests++
		t.misses.Bytes += a.size
	case unknown:
		t.unknowns++
	}
}

// targetIsDown reports whether every connection has gone unanswered, and
// then some more. One reset of them all is not yet an outage.
func (t *tally) targetIsDown(connections int) bool {
	const furtherTries = 4
	return t.unansweredInARow >= int64(connections)+furtherTries
}

func (t *tally) outage(target *url.URL) error {
	cause := errors.Unwrap(t.lastErr) // without the request, which is not to blame
	if operation, ok := errors.AsType[*net.OpError](cause); ok {
		cause = operation.Err
	}
	if answered := t.requests - t.unansweredInARow; answered > 0 {
		return fmt.Errorf("target %s stopped answering after %d requests: %w", target, answered, cause)
	}
	return fmt.Errorf("target %s does not answer: %w", target, cause)
}

func (t *tally) result(elapsed time.Duration) Result {
	millis := func(percentile float64) float64 { return float64(t.latencies.ValueAtPercentile(percentile)/1e3) / 1e3 }
	r := Result{
		Requests: t.requests, Errors: t.failures, Bytes: t.bytes, askedBytes: t.askedBytes,
		Seconds: elapsed.Seconds(), RPS: float64(t.requests) / elapsed.Seconds(),
		P50: millis(50), P95: millis(95), P99: millis(99), Max: millis(100),
		Source: Unmeasured,
	}
	if t.firstErr != nil {
		r.FirstError = t.firstErr.Error()
	}
	if t.unknowns == 0 {
		r.setOriginTraffic(t.misses, FromResponses)
	}
	return r
}

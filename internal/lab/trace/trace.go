// Package trace reads request traces and access logs, recognising each by its
// content, and writes the oracleGeneral format.
package trace

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync"
	"sync/atomic"
)

// BatchSize is the most requests in one batch.
const BatchSize = 4096

// Request is one request for an object.
type Request struct {
	// Time is in seconds, and 0 where the source has none. Nothing is ordered by it.
	Time int64
	ID   uint64
	// Size is in bytes, and may be 0.
	Size int64
}

// Trace is a sequence of requests that can be read any number of times, also
// concurrently, in constant memory.
type Trace struct {
	// Name is the file's name without folder and extensions.
	Name string
	// Path is what messages call the trace.
	Path string
	// Format is one of Formats, or empty for a trace that came from no file.
	Format string
	// Skipped counts the lines of a text file that were not requests.
	Skipped Skips
	// Notes say what had to be assumed about a text file.
	Notes []string
	// Logged says which of the details of EachDetailed there are.
	Logged Logged

	batches iter.Seq2[batch, error]
	spool   atomic.Pointer[spool]
	// timeFault says why the times of a text file cannot drive a clock.
	timeFault string

	summaryMu sync.Mutex
	summary   *Summary
	length    int64
}

// batch has a detail for each request, or none at all.
type batch struct {
	requests []Request
	details  []Detail
}

func (b *batch) add(r Request, d Detail) {
	b.requests = append(b.requests, r)
	if d == noDetail && len(b.details) == 0 {
		return
	}
	for len(b.details) < len(b.requests)-1 {
		b.details = append(b.details, noDetail)
	}
	b.details = append(b.details, d)
}

func (b batch) slice(start, end int) batch {
	return batch{b.requests[start:end], b.details[min(start, len(b.details)):min(end, len(b.details))]}
}

// New returns a trace of the requests that a repeatable sequence yields.
func New(name string, requests iter.Seq[Request]) *Trace {
	return &Trace{Name: name, Path: name, batches: func(yield func(batch, error) bool) {
		pending := make([]Request, 0, BatchSize)
		for request := range requests {
			pending = append(pending, request)
			if len(pending) == BatchSize {
				if !yield(batch{requests: pending}, nil) {
					return
				}
				pending = pending[:0]
			}
		}
		if len(pending) > 0 {
			yield(batch{requests: pending}, nil)
		}
	}}
}

// FromSlice returns a trace of requests held in memory, without copying them.
func FromSlice(name string, requests []Request) *Trace {
	return FromDetailed(name, requests, nil)
}

// FromDetailed is FromSlice with a detail for each request, or with none.
func FromDetailed(name string, requests []Request, details []Detail) *Trace {
	all := batch{requests, details}
	t := &Trace{Name: name, Path: name, batches: func(yield func(batch, error) bool) {
		for start := 0; start < len(requests); start += BatchSize {
			if !yield(all.slice(start, min(start+BatchSize, len(requests))), nil) {
				return
			}
		}
	}}
	for _, d := range details {
		t.Logged.count(d)
	}
	return t
}

// Head returns a view of the first n requests, or of all if n is 0. It is
// valid until t is closed, and its Logged is that of the whole.
func (t *Trace) Head(n int64) *Trace {
	return &Trace{Name: t.Name, Path: t.Path, Format: t.Format, Logged: t.Logged, timeFault: t.timeFault, batches: limitBatches(t.batches, n)}
}

func limitBatches(batches iter.Seq2[batch, error], limit int64) iter.Seq2[batch, error] {
	if limit <= 0 {
		return batches
	}
	return func(yield func(batch, error) bool) {
		left := limit
		for b, err := range batches {
			b = b.slice(0, int(min(int64(len(b.requests)), left)))
			left -= int64(len(b.requests))
			if !yield(b, err) || left == 0 {
				return
			}
		}
	}
}

var (
	// errEmpty is for a file without lines, and errNoRequests for one with only others.
	errEmpty      = errors.New("the trace is empty: it holds no requests")
	errNoRequests = errors.New("the trace holds no requests")
)

// Each passes the whole trace to visit, in order, in batches that are valid
// only during the call and must not be changed. It returns visit's first error
// as it is. A trace of no requests is an error.
func (t *Trace) Each(ctx context.Context, visit func(batch []Request) error) error {
	return t.EachDetailed(ctx, func(batch []Request, _ []Detail) error { return visit(batch) })
}

// EachDetailed is Each with a detail for each request. The details are nil for a
// batch of which none has any.
func (t *Trace) EachDetailed(ctx context.Context, visit func(batch []Request, details []Detail) error) error {
	empty := true
	for b, err := range t.batches {
		if err != nil {
			return fmt.Errorf("%s: %w", t.Path, err)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if len(b.details) == 0 {
			b.details = nil
		}
		if err := visit(b.requests, b.details); err != nil {
			return err
		}
		empty = false
	}
	if empty {
		return fmt.Errorf("%s: %w", t.Path, errEmpty)
	}
	return nil
}

// All yields the requests one by one, and last any error of Each.
func (t *Trace) All(ctx context.Context) iter.Seq2[Request, error] {
	return func(yield func(Request, error) bool) {
		stop := errors.New("the loop ended")
		err := t.Each(ctx, func(batch []Request) error {
			for _, r := range batch {
				if !yield(r, nil) {
					return stop
				}
			}
			return nil
		})
		if err != nil && !errors.Is(err, stop) {
			yield(Request{}, err)
		}
	}
}

// Load returns the whole trace in memory, at 24 bytes a request.
func (t *Trace) Load(ctx context.Context) ([]Request, error) {
	var requests []Request
	err := t.Each(ctx, func(batch []Request) error {
		requests = append(requests, batch...)
		return nil
	})
	return requests, err
}

// Close frees the file that the trace holds open, if any.
func (t *Trace) Close() error {
	if s := t.spool.Swap(nil); s != nil {
		return s.release()
	}
	return nil
}

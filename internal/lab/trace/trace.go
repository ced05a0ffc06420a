// Package trace reads request traces and access logs, recognising each by its
// content, and writes the oracleGeneral format.
package trace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"sync"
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

	batches iter.Seq2[[]Request, error]
	closer  io.Closer

	summaryMu sync.Mutex
	summary   *Summary
	length    int64
}

// New returns a trace of the requests that a repeatable sequence yields.
func New(name string, requests iter.Seq[Request]) *Trace {
	return &Trace{Name: name, Path: name, batches: func(yield func([]Request, error) bool) {
		batch := make([]Request, 0, BatchSize)
		for request := range requests {
			if batch = append(batch, request); len(batch) == BatchSize {
				if !yield(batch, nil) {
					return
				}
				batch = batch[:0]
			}
		}
		if len(batch) > 0 {
			yield(batch, nil)
		}
	}}
}

// FromSlice returns a trace of requests held in memory, without copying them.
func FromSlice(name string, requests []Request) *Trace {
	return &Trace{Name: name, Path: name, batches: sliceBatches(requests)}
}

func sliceBatches(requests []Request) iter.Seq2[[]Request, error] {
	return func(yield func([]Request, error) bool) {
		for batch := range slices.Chunk(requests, BatchSize) {
			if !yield(batch, nil) {
				return
			}
		}
	}
}

// Head returns a view of the first n requests, or of all if n is 0. It is
// valid until t is closed.
func (t *Trace) Head(n int64) *Trace {
	return &Trace{Name: t.Name, Path: t.Path, Format: t.Format, batches: limitBatches(t.batches, n)}
}

func limitBatches(batches iter.Seq2[[]Request, error], limit int64) iter.Seq2[[]Request, error] {
	if limit <= 0 {
		return batches
	}
	return func(yield func([]Request, error) bool) {
		left := limit
		for batch, err := range batches {
			batch = batch[:min(int64(len(batch)), left)]
			left -= int64(len(batch))
			if !yield(batch, err) || left == 0 {
				return
			}
		}
	}
}

var errNoRequests = errors.New("the trace is empty: it holds no requests")

// Each passes the whole trace to visit, in order, in batches that are valid
// only during the call and must not be changed. It returns visit's first error
// as it is. A trace of no requests is an error.
func (t *Trace) Each(ctx context.Context, visit func(batch []Request) error) error {
	empty := true
	for batch, err := range t.batches {
		if err != nil {
			return fmt.Errorf("%s: %w", t.Path, err)
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := visit(batch); err != nil {
			return err
		}
		empty = false
	}
	if empty {
		return fmt.Errorf("%s: %w", t.Path, errNoRequests)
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
	if t.closer == nil {
		return nil
	}
	return t.closer.Close()
}

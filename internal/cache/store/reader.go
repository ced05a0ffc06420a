package store

import (
	"context"
	"errors"
	"io"
	"slices"
)

// errEnded is the body's clean end. It is not io.EOF, which an origin's failure may wrap.
var errEnded = errors.New("the body has ended")

// Reader is one client's view of a Fill.
type Reader struct {
	fill *Fill
	// offset is the first byte still needed. The fill's lock guards it.
	offset int64
}

// NewReader returns a reader from the first byte, which must be closed, or nil
// if the fill takes no more readers.
func (f *Fill) NewReader() *Reader {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.outcome.Streaming {
		return nil
	}
	r := &Reader{fill: f}
	f.readers = append(f.readers, r)
	return r
}

// Close lets go of what the reader holds.
func (r *Reader) Close() {
	f := r.fill
	f.mu.Lock()
	defer f.mu.Unlock()
	if i := slices.Index(f.readers, r); i >= 0 {
		f.readers = slices.Delete(f.readers, i, i+1)
		r.moved()
		f.releaseIfIdle()
	}
}

// moved wakes a fill that may be waiting for this reader.
func (r *Reader) moved() {
	if r.fill.outcome.Streaming {
		r.fill.notify()
	}
}

// Await waits until n bytes have come, the fill can go no further without
// this reader, or ctx ends.
func (r *Reader) Await(ctx context.Context, n int64) Outcome {
	f := r.fill
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.received < n && !f.outcome.Ended && !f.outcome.Streaming {
		if f.wait(ctx) != nil {
			break
		}
	}
	outcome := f.outcome
	outcome.Received = f.received
	return outcome
}

// WriteRange writes the bytes from start up to end, or up to the body's end,
// as they come. It calls flush before each wait. Only a body of known length
// can be read more than once.
func (r *Reader) WriteRange(ctx context.Context, w io.Writer, flush func() error, start, end int64) error {
	for start < end {
		data, err := r.next(ctx, start, false)
		if data == nil && err == nil {
			if err = flush(); err == nil {
				data, err = r.next(ctx, start, true)
			}
		}
		if errors.Is(err, errEnded) {
			return nil
		} else if err != nil {
			return err
		}
		data = data[:min(int64(len(data)), end-start)]
		if _, err := w.Write(data); err != nil {
			return err
		}
		start += int64(len(data))
	}
	return nil
}

// next returns some bytes from offset on. Unless it may wait, it returns
// neither bytes nor an error when none have come yet.
func (r *Reader) next(ctx context.Context, offset int64, mayWait bool) ([]byte, error) {
	f := r.fill
	f.mu.Lock()
	defer f.mu.Unlock()
	if r.offset != offset {
		r.offset = offset
		r.moved()
	}
	for offset >= f.received {
		switch {
		case f.outcome.Err != nil:
			return nil, f.outcome.Err
		case f.outcome.Ended:
			return nil, errEnded
		case !mayWait:
			return nil, nil
		}
		if err := f.wait(ctx); err != nil {
			return nil, err
		}
	}
	// From the end, where readers that keep up are.
	i, start := len(f.pieces), f.received
	for start > offset {
		i--
		start -= int64(len(f.pieces[i]))
	}
	return f.pieces[i][offset-start:], nil
}

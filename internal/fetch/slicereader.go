package fetch

import (
	"context"
	"errors"
	"io"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// maxRun bounds the slices of one request to the origin, and of one look at what is stored.
	maxRun = 1 << 16
	// shortRest is how many slices at an object's end are asked for at once in any case.
	shortRest = 8
	// maxClaims is how often a reader waits for another's run before it starts its own.
	maxClaims = 2
)

// FlushWriter may keep what it is given until Flush, as a transport.Sink may.
type FlushWriter interface {
	io.Writer
	Flush() error
}

// SliceClient is what a SliceReader needs of the client that it reads for.
type SliceClient struct {
	// Context ends when the client leaves. It is asked for only before a wait.
	Context func() context.Context
	// Request makes the copy of the client's request that a run needs.
	Request func() *Request
	Stripe  int
	// OpenEnded says that the client may well leave long before the end of its range.
	OpenEnded bool
}

// SliceReader reads a sliced object for one client. It takes each slice from the
// cache or from a run that is bringing it, and otherwise starts a run for it and
// the missing slices that follow. It must be closed.
type SliceReader struct {
	fetcher *Fetcher
	object  *slicedObject
	client  SliceClient

	// run is the one that the reader keeps open, if any.
	run *run
	// started says that the origin was sent this client's request for it.
	started bool
	// open is the slice that the reader is at, and opened counts those so far.
	open   openSlice
	opened int64
}

// openSlice has one of stored, arriving and direct, or none if no slice is open.
type openSlice struct {
	number   int64
	stored   *store.Entry
	arriving *store.Reader
	// direct is the response itself, of which the slice's first read bytes are gone.
	direct *source
	read   int64
}

// ReadSlices returns a reader for an entry whose facts say that it is sliced.
// If a fetch has just brought the entry, w is the client's waiter, and otherwise nil.
func (t *Fetcher) ReadSlices(e *store.Entry, w *Waiter, client SliceClient) *SliceReader {
	r := &SliceReader{fetcher: t, object: newSlicedObject(t.storage, e), client: client, open: openSlice{number: -1}}
	if w != nil && w.run != nil {
		r.run, r.started, w.run = w.run, w.leader, nil
	}
	return r
}

// HasAll reports whether the ranges can be read without the origin.
func (r *SliceReader) HasAll(ranges []httpcache.Range) bool {
	layout := &r.object.layout
	for _, part := range ranges {
		for n := part.Start / layout.SliceSize; n < layout.Slices(part.End); n++ {
			if !r.object.has(n) {
				return false
			}
		}
	}
	return true
}

// Prepare opens the first slice of a range, so that a failure shows before the
// response has begun. joined says that another client's request is bringing it.
func (r *SliceReader) Prepare(part httpcache.Range) (joined bool, err error) {
	err = r.awaitFirstByte(part)
	if errors.Is(err, errKeptWaiting) {
		r.Close()
		err = r.awaitFirstByte(part)
	}
	return r.open.arriving != nil && !r.started, err
}

func (r *SliceReader) awaitFirstByte(part httpcache.Range) error {
	layout := &r.object.layout
	err := r.moveTo(part.Start/layout.SliceSize, layout.Slices(part.End))
	if err != nil || r.open.arriving == nil {
		return err
	}
	return r.open.arriving.Await(r.client.Context(), 1).Err
}

// WriteRange writes the bytes from start up to end, or up to the body's end.
func (r *SliceReader) WriteRange(w FlushWriter, start, end int64) error {
	layout := &r.object.layout
	end = min(end, layout.Size)
	counted := &countingWriter{FlushWriter: w}
	resumedAt := int64(-1)
	for at := start; at < end; at = start + counted.written {
		n := at / layout.SliceSize
		span := layout.Span(n)
		var err error
		if n != r.open.number || at-span.Start < r.open.read {
			err = r.advance(w, n, layout.Slices(end))
		}
		if err == nil {
			err = r.writeOpen(counted, at-span.Start, min(end, span.End)-span.Start)
		}
		if err == nil {
			continue
		}
		if !errors.Is(err, errKeptWaiting) || counted.written == resumedAt {
			return err
		}
		r.Close() // the next turn starts a new run
		resumedAt = counted.written
	}
	return nil
}

// advance is moveTo in mid-body. Before a wait, the client gets what has been written.
func (r *SliceReader) advance(w FlushWriter, n, end int64) error {
	if r.run != nil || r.object.find(n) == nil {
		if err := w.Flush(); err != nil {
			return err
		}
	}
	return r.moveTo(n, end)
}

// moveTo opens slice n. The client wants none from end on.
func (r *SliceReader) moveTo(n, end int64) error {
	r.resumeDirect(n)
	r.closeSlice()
	r.open.number = n
	r.opened++

	for claims := 0; ; claims++ {
		c := r.claimOwn(n)
		if c == nil {
			if r.openStored(n) {
				return nil
			}
			c = r.claimAny(n, end, claims < maxClaims)
		}
		if c == nil {
			continue // the slice has just been stored, or a run for it started
		}
		err := r.await(c)
		// What went wrong for another client's request need not go wrong for this one's.
		tryAgain := errors.Is(err, errNotShared) || errors.Is(err, ErrRefused) && !r.started
		if !tryAgain {
			return err
		}
		r.leaveRun()
	}
}

// claimOwn claims a slice from the reader's run. That comes before the cache,
// as the origin sends those bytes in any case.
func (r *SliceReader) claimOwn(n int64) *claim {
	if r.run == nil {
		return nil
	}
	return r.run.claim(n, r.started)
}

func (r *SliceReader) openStored(n int64) bool {
	slice := r.object.find(n)
	if slice != nil {
		r.fetcher.storage.Touch(r.client.Stripe, slice)
	} else {
		slice, _ = r.fetcher.storage.Load(r.object.key(n), nil)
	}
	if slice == nil {
		return false
	}
	r.fetcher.storage.Pin(slice.Body())
	r.open.stored = slice
	return true
}

// claimAny claims a slice from a run under way, or from a new one. It returns
// nil if something has changed meanwhile, and the reader must look again.
func (r *SliceReader) claimAny(n, end int64, mayJoin bool) *claim {
	runs := r.fetcher.runs.list(r.object)
	for _, other := range runs {
		if !mayJoin || r.fetcher.storage.PurgedSince(other.request.Since, r.object.entry) {
			continue
		}
		other.attach(1)
		if c := other.claim(n, false); c != nil {
			r.leaveRun()
			r.run = other
			return c
		}
		other.attach(-1)
	}
	// A run stores a slice before it stops offering it. If that happened since
	// the reader looked in the cache, this second look finds it. A disk that
	// has it and cannot read it must not keep the reader looking for ever.
	if r.object.find(n) != nil || mayJoin && r.object.has(n) {
		return nil
	}
	ctx, cancel := context.WithCancel(r.fetcher.ctx)
	own := newRun(r.fetcher, r.object, r.client.Request(), source{ctx: ctx, cancel: cancel}, n, r.runEnd(n, end))
	own.attach(1)
	c := own.claim(n, true)
	if !r.fetcher.runs.add(own, runs) {
		cancel()
		return nil
	}
	r.leaveRun()
	r.run, r.started = own, true
	r.fetcher.start(own.cut)
	return c
}

// runEnd returns where a run from slice n ends: at the next slice that is
// stored, or at end. What an origin has sent when a client leaves is wasted, so
// the runs of an open-ended range grow with what the client has read.
func (r *SliceReader) runEnd(n, end int64) int64 {
	end = min(end, n+maxRun)
	if r.client.OpenEnded && end-n > shortRest {
		end = min(end, n+max(r.opened/4, 1))
	}
	for next := n + 1; next < end; next++ {
		if r.object.has(next) {
			return next
		}
	}
	return end
}

func (r *SliceReader) await(c *claim) error {
	ctx := r.client.Context()
	select {
	case <-c.ready:
	case <-ctx.Done():
		r.run.withdraw(c)
		return ctx.Err()
	}
	r.open.arriving, r.open.direct = c.reader, c.direct
	if c.reader != nil && !c.first {
		span := r.object.layout.Span(r.open.number)
		slice := store.NewEntry(string(r.object.key(r.open.number)), r.object.sliceDescription(), store.Body{})
		r.fetcher.storage.Observe(r.client.Stripe, slice, span.End-span.Start)
	}
	return c.err
}

// resumeDirect makes a run again of a response that the reader has read itself,
// if slice n comes next in it. There may be room for that slice.
func (r *SliceReader) resumeDirect(n int64) {
	old, from := r.run, r.open.direct
	if from == nil || n != r.open.number+1 || n >= old.end {
		return
	}
	from.skip = r.object.layout.SliceSize - r.open.read
	r.open.direct = nil
	resumed := newRun(r.fetcher, r.object, old.request, *from, n, old.end)
	resumed.attach(1)
	old.attach(-1)
	r.run = resumed
	if !from.private {
		r.fetcher.runs.put(resumed)
	}
	r.fetcher.start(resumed.cut)
}

// writeOpen writes the open slice's bytes from one offset in it to another.
func (r *SliceReader) writeOpen(w FlushWriter, from, to int64) error {
	switch open := &r.open; {
	case open.stored != nil:
		return open.stored.Body().WriteRange(w, from, to)
	case open.arriving != nil:
		return open.arriving.WriteRange(r.client.Context(), w, w.Flush, from, to)
	}
	direct := r.open.direct
	defer context.AfterFunc(r.client.Context(), direct.cancel)()
	if _, err := io.CopyN(io.Discard, direct.body, from-r.open.read); err != nil {
		return err
	}
	r.open.read = to
	_, err := io.CopyN(flushingWriter{w}, direct.body, to-from)
	return err
}

func (r *SliceReader) closeSlice() {
	switch open := &r.open; {
	case open.stored != nil:
		r.fetcher.storage.Unpin(open.stored.Body())
	case open.arriving != nil:
		open.arriving.Close()
	case open.direct != nil:
		open.direct.close()
	}
	r.open = openSlice{number: -1}
}

func (r *SliceReader) leaveRun() {
	if r.run != nil {
		r.run.attach(-1)
	}
	r.run, r.started = nil, false
}

// Close lets go of what the reader holds.
func (r *SliceReader) Close() {
	r.closeSlice()
	r.leaveRun()
}

// countingWriter knows how far a write came before it failed.
type countingWriter struct {
	FlushWriter
	written int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.FlushWriter.Write(p)
	w.written += int64(n)
	return n, err
}

// flushingWriter is for a caller that uses its buffer again.
type flushingWriter struct{ FlushWriter }

func (w flushingWriter) Write(p []byte) (int, error) {
	n, err := w.FlushWriter.Write(p)
	if err != nil {
		return n, err
	}
	return n, w.Flush()
}

package serve

import (
	"context"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/transport"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// relayStartWait is fillStartWait for a response that is not stored. It is
// short because that may be a stream, whose client wants to know that it is open.
const relayStartWait = 100 * time.Millisecond

type relayBuffer [32 << 10]byte

var relayBuffers = sync.Pool{New: func() any { return new(relayBuffer) }}

// relayedBody is read from the origin at the client's pace, once.
type relayedBody struct {
	from    *upstream.Response
	sink    transport.Sink
	request *transport.Request
	// edits apply to the trailer.
	edits edit.Chain

	buffer *relayBuffer
	// unsent is the part of buffer that begins at offset in the body, and err
	// what ended the latest read.
	unsent []byte
	offset int64
	err    error
	// firstRead is set while a goroutine reads into buffer.
	firstRead chan readResult
	// unwatch holds what undoes watch.
	unwatch []func() bool
}

type readResult struct {
	n   int
	err error
}

// setRelayedBody makes the origin's body that of the response.
func setRelayedBody(x *exchange, from *upstream.Response) *relayedBody {
	body := &relayedBody{from: from, sink: x.sink, request: x.request.Request, buffer: relayBuffers.Get().(*relayBuffer)}
	body.edits = x.request.responseEdits()
	x.response.setBody(body, from.Length)
	if len(from.TrailerNames) > 0 {
		// A length would leave no place for the trailer.
		x.response.size, x.response.trailerNames = -1, from.TrailerNames
	}
	x.outcome.longLived = from.Stream != upstream.NoStream
	return body
}

// sendInterim relays a 1xx response.
func (x *exchange) sendInterim(status int, f fields.List) {
	edits := x.request.responseEdits()
	x.sink.Interim(status, edits.WithoutRemoved(f))
}

// needsOwnRange reports whether the leader's ranges must be asked of the origin
// as they are, because the response to its fetch cannot answer them, or not soon.
func needsOwnRange(x *exchange, result *fetch.Result) bool {
	ranges, part := x.request.ranges(), result.Part
	switch {
	case ranges == nil || result.Conditional:
		return false
	case result.Status == http.StatusPartialContent:
		return true // nobody asked for that part, or it is malformed
	case !part.IsWhole():
		outside := func(r httpcache.Range) bool { return r.Start < part.Start || r.End > part.End }
		return slices.ContainsFunc(x.response.needed(&x.request, x.now), outside)
	case result.IgnoredRange || result.OriginStatus == http.StatusPartialContent:
		return false // all of the body is what the origin sends for these ranges
	}
	if !rangesApply(x) {
		return false
	}
	// What could be cached can be asked for twice.
	return result.Status == http.StatusOK && wasCacheable(result.Refusal) && (part.Size < 0 || startsAfter(ranges, part.Size, farRange))
}

// rangesApply reports false if the client's If-Range makes the whole response due.
func rangesApply(x *exchange) bool {
	return httpcache.RangeApplies(&x.request.client, &x.response, x.now)
}

// awaitStart waits briefly for the first bytes, and returns the error that came in their place.
func (b *relayedBody) awaitStart() error {
	switch {
	case b.from.Length == 0 || !transport.HasBody(b.request.Method, b.from.Status) || b.from.Stream == upstream.EventStream:
		return nil
	case b.from.Body.Buffered() > 0:
		b.accept(b.read())
	default:
		b.watch()
		b.firstRead = make(chan readResult, 1)
		go func() { b.firstRead <- b.read() }()
		timer := time.NewTimer(relayStartWait)
		defer timer.Stop()
		select {
		case first := <-b.firstRead:
			b.accept(first)
		case <-timer.C:
		}
	}
	if len(b.unsent) == 0 && b.brokeOff() {
		return b.err
	}
	return nil
}

// watch ends a read when the client leaves. It also ends an event stream when
// the server begins to drain: its client reconnects, so it need not hold that up.
func (b *relayedBody) watch() {
	if b.unwatch != nil || b.clientMayLeave() {
		return
	}
	end := func() { b.from.Body.Close() }
	b.unwatch = append(b.unwatch, context.AfterFunc(b.sink.Context(), end))
	if b.from.Stream == upstream.EventStream {
		b.unwatch = append(b.unwatch, context.AfterFunc(b.request.Draining, end))
	}
}

func (b *relayedBody) stopWatching() {
	for _, stop := range b.unwatch {
		stop()
	}
	b.unwatch = nil
}

func (b *relayedBody) read() readResult {
	n, err := b.from.Body.Read(b.buffer[:])
	return readResult{n, err}
}

func (b *relayedBody) accept(r readResult) {
	b.firstRead = nil
	b.unsent, b.err = b.buffer[:r.n], r.err
	if b.clientMayLeave() {
		b.stopWatching()
	}
}

// clientMayLeave reports whether all of the answer to an upload has been read.
// A client that then leaves must not cut off the end of its upload, which may still be on its way.
func (b *relayedBody) clientMayLeave() bool {
	hasAll := b.from.Stream == upstream.NoStream && b.offset+int64(len(b.unsent)) == b.from.Length
	return b.request.Upload != nil && (b.err != nil || hasAll)
}

// brokeOff reports whether the body ended in anything but its clean end.
func (b *relayedBody) brokeOff() bool {
	if b.from.Stream == upstream.EventStream && b.request.Draining.Err() != nil {
		return false
	}
	return b.err != nil && b.err != io.EOF //nolint:errorlint // an error that wraps EOF is no clean end
}

func (b *relayedBody) writeRange(w fetch.FlushWriter, start, end int64) error {
	for {
		b.skip(min(max(start-b.offset, 0), int64(len(b.unsent))))
		if n := min(end-b.offset, int64(len(b.unsent))); n > 0 {
			if _, err := w.Write(b.unsent[:n]); err != nil {
				return err
			}
			b.skip(n)
			if err := w.Flush(); err != nil { // the buffer is about to be used again
				return err
			}
		}
		switch {
		case b.offset >= end:
			return nil
		case b.brokeOff():
			return b.err
		case b.err != nil:
			return nil
		}
		if err := b.refill(w); err != nil {
			return err
		}
	}
}

func (b *relayedBody) skip(n int64) {
	b.unsent = b.unsent[n:]
	b.offset += n
}

// refill reads on. If that may take time, the client first gets what there is, such as the head.
func (b *relayedBody) refill(w fetch.FlushWriter) error {
	if b.firstRead != nil || b.from.Length != 0 && b.from.Body.Buffered() == 0 {
		b.watch()
		if err := w.Flush(); err != nil {
			return err
		}
	}
	if b.firstRead != nil {
		b.accept(<-b.firstRead)
	} else {
		b.accept(b.read())
	}
	return nil
}

func (b *relayedBody) rereadable() bool { return false }

func (b *relayedBody) trailer() fields.List {
	if b.err != io.EOF { //nolint:errorlint // as in brokeOff
		return nil
	}
	return b.edits.WithoutRemoved(b.from.Body.Trailer())
}

func (b *relayedBody) close() {
	b.stopWatching()
	b.from.Body.Close()
	if b.firstRead != nil {
		<-b.firstRead
	}
	relayBuffers.Put(b.buffer)
}

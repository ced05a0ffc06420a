package serve

import (
	"context"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/edit"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// fillStartWait is how long a head is held back for a fill's first byte.
	// Until it is sent, a failing origin can still be answered for.
	fillStartWait = 2 * time.Second
	// fillLengthWait is how long a range waits to learn a body's length.
	fillLengthWait = 2 * time.Second
	// farRange is how far ahead of what has arrived a range may start and still wait for it.
	farRange = 8 << 20
)

// arrivingBody is a fill as one waiter reads it.
type arrivingBody struct {
	ctx    context.Context
	reader *store.Reader
	result *fetch.Result
	leader bool
	// size is -1 while it is not known.
	size int64
	// edits apply to the trailer.
	edits edit.Chain

	storage cache.Reader
	stripe  int
}

func newArrivingBody(x *exchange, result *fetch.Result) *arrivingBody {
	return &arrivingBody{
		ctx: x.sink.Context(), reader: x.waiter.Body, result: result, leader: x.waiter.IsLeader(), size: result.Response.Length,
		edits: x.request.responseEdits(), storage: x.service.Storage, stripe: x.request.stripe(),
	}
}

// awaitStart waits briefly for the first byte and, if that is needed, for the size.
func (b *arrivingBody) awaitStart(needsSize bool) store.Outcome {
	progress := b.await(1, fillStartWait)
	if needsSize && b.size < 0 {
		progress = b.await(farRange, fillLengthWait)
	}
	// A length would leave no place for a trailer.
	if progress.Ended && progress.Err == nil && (needsSize || len(b.trailer()) == 0) {
		b.size = progress.Received
	}
	return progress
}

func (b *arrivingBody) await(bytes int64, limit time.Duration) store.Outcome {
	progress := b.progress()
	if progress.Received >= bytes || progress.Ended {
		return progress
	}
	ctx, cancel := context.WithTimeout(b.ctx, limit)
	defer cancel()
	return b.reader.Await(ctx, bytes)
}

func (b *arrivingBody) progress() store.Outcome { return b.reader.Await(b.ctx, 0) }

// wouldDelay reports whether the ranges cannot be cut from this body, or not soon.
func (b *arrivingBody) wouldDelay(ranges httpcache.RangeSet, progress store.Outcome) bool {
	return b.size < 0 || progress.Streaming || startsAfter(ranges, b.size, progress.Received+farRange)
}

func startsAfter(set httpcache.RangeSet, size, offset int64) bool {
	ranges, _ := set.Resolve(size)
	return len(ranges) > 0 && ranges[0].Start > offset
}

func (b *arrivingBody) writeRange(w fetch.FlushWriter, start, end int64) error {
	return b.reader.WriteRange(b.ctx, w, w.Flush, start, end)
}

func (b *arrivingBody) rereadable() bool { return true }

// trailer holds fields that were not declared, or the response would not be
// stored. Like all that is not stored, they are for the leader alone.
func (b *arrivingBody) trailer() fields.List {
	if !b.leader || !b.progress().Ended {
		return nil
	}
	return b.edits.WithoutRemoved(b.result.Response.Body.Trailer())
}

// close tells the policy of a request that shared the fill. It hears of the
// leader's when the body is stored.
func (b *arrivingBody) close() {
	if b.leader {
		return
	}
	if end := b.progress(); b.size >= 0 || end.Ended {
		b.storage.Observe(b.stripe, b.result.Entry, max(b.size, end.Received))
	}
}

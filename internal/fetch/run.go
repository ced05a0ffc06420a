package fetch

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

var (
	// ErrChanged means that the origin no longer has the version that is stored.
	ErrChanged = errors.New("the object has changed at the origin")
	// ErrRefused means that the origin answered a request for slices with an
	// error that says nothing about the object.
	ErrRefused = errors.New("the origin refused a request for slices")
	// errNotShared sends a reader to ask the origin itself.
	errNotShared = errors.New("the slice went to another reader")
)

// slowReader is how long a run waits for a claim before it counts as a stream.
const slowReader = 250 * time.Millisecond

// run is one response from the origin that is cut into neighbouring slices. It
// begins a slice only when a reader claims it, so it is never more than one
// ahead, and it ends when no reader is attached.
type run struct {
	fetcher *Fetcher
	object  *slicedObject
	// request is a copy of the one that the run was started for.
	request *Request
	source  source
	// wake tells the goroutine of a new claim, or that a reader has gone.
	wake chan struct{}

	mu       sync.Mutex
	attached int
	// next is the first slice not yet begun, and end the one after the last.
	next, end int64
	// claims wait for slice next. fill is that of the slice before it.
	claims []*claim
	fill   *store.Fill
	ended  bool
}

// claim is one reader's wait for a slice. Once ready is closed, one of the
// other fields is set.
type claim struct {
	// starter marks the reader whose request was sent.
	starter bool
	ready   chan struct{}
	// first marks the claim that the policy hears of when the slice is stored.
	first bool

	reader *store.Reader
	// direct is the rest of the run, for a slice that cannot be stored.
	direct *source
	err    error
}

func newRun(t *Fetcher, o *slicedObject, r *Request, from source, first, end int64) *run {
	return &run{fetcher: t, object: o, request: r, source: from, next: first, end: end, wake: make(chan struct{}, 1)}
}

// claim returns nil unless slice n is the next, or the one that is arriving.
func (r *run) claim(n int64, starter bool) *claim {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := &claim{starter: starter, ready: make(chan struct{})}
	switch {
	case r.ended:
		return nil
	case n == r.next && n < r.end:
		r.claims = append(r.claims, c)
		r.signal()
		return c
	case n == r.next-1 && r.fill != nil:
		c.reader = newReaderUnlessCut(r.fill)
		if c.reader != nil {
			close(c.ready)
			return c
		}
	}
	return nil
}

// newReaderUnlessCut returns nil for a fill that has failed. Its readers learn
// of that before its run ends, and one that asks again must not get the same fill.
func newReaderUnlessCut(fill *store.Fill) *store.Reader {
	reader := fill.NewReader()
	if reader != nil && reader.Await(context.Background(), 0).Err != nil {
		reader.Close()
		return nil
	}
	return reader
}

// withdraw gives up a claim, whether or not it has been answered.
func (r *run) withdraw(c *claim) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.claims = slices.DeleteFunc(r.claims, func(other *claim) bool { return other == c })
	if c.reader != nil {
		c.reader.Close()
	}
	if c.direct != nil {
		c.direct.close()
	}
}

// attach changes the number of readers that keep the run open.
func (r *run) attach(change int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.attached += change
	r.signal()
}

func (r *run) signal() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// cut is the run's goroutine.
func (r *run) cut() {
	err := errPanic
	defer func() { r.finish(err) }()
	defer r.fetcher.survivePanic()
	err = r.cutSlices()
}

func (r *run) cutSlices() error {
	if r.source.body == nil {
		if err := r.ask(); err != nil {
			return err
		}
	}
	for r.awaitClaim() {
		if _, err := io.CopyN(io.Discard, r.source.body, r.source.skip); err != nil {
			return err
		}
		r.source.skip = 0
		fill := r.beginSlice()
		if fill == nil {
			r.handOver()
			return errNotShared
		}
		span := r.object.layout.Span(r.next)
		r.publish(fill)
		if err := fill.Run(r.source.ctx, io.LimitReader(r.source.body, span.End-span.Start)); err != nil {
			return err
		}
	}
	return errNotShared
}

// ask requests the run's slices, on condition that the object is the same.
func (r *run) ask() error {
	layout, head := &r.object.layout, r.object.entry.Head()
	want := httpcache.Range{Start: layout.Span(r.next).Start, End: layout.Span(r.end - 1).End}
	outbound := r.request.Outbound
	outbound.Fields = slices.Clone(outbound.Fields)
	outbound.Fields.DeleteFunc(isCondition)
	outbound.Fields.Add("Range", fmt.Sprintf("bytes=%d-%d", want.Start, want.End-1))
	outbound.Fields.Add("If-Range", layout.Validator)
	// The client may accept a better coding than the stored one, which would be other bytes.
	if coding := head.Get("Content-Encoding"); coding != "" {
		outbound.Fields.Set("Accept-Encoding", coding)
	} else if outbound.Fields.Has("Accept-Encoding") {
		outbound.Fields.Set("Accept-Encoding", "identity")
	}
	response, err := r.request.Send(r.source.ctx, &outbound, r.fetcher.clock)
	if err != nil {
		return err
	}
	r.source.begin(response, r.fetcher.clock)

	part, isPart := httpcache.ReadPart(response.Fields, response.Length)
	switch status := response.Status; {
	case httpcache.IsPassingFault(status) || status == http.StatusUnauthorized || status == http.StatusForbidden:
		return ErrRefused
	case !httpcache.IsSameVersion(response.head(), layout.Validator, head):
		return r.object.drop(ErrChanged)
	case status == http.StatusOK && response.Length == layout.Size:
		// The origin ignores Range after all. This response still serves its readers.
		r.fetcher.unsliceable.note(r.request.Key, response.Arrived)
		r.fetcher.storage.Remove(r.object.entry)
		part = wholeOf(layout.Size)
	case status != http.StatusPartialContent || !isPart || part.Size != layout.Size:
		return r.object.drop(ErrChanged)
	case part.Start > want.Start || part.End < layout.Span(r.next).End:
		r.fetcher.unsliceable.note(r.request.Key, response.Arrived)
		return r.object.drop(ErrChanged)
	}
	r.source.skip = want.Start - part.Start
	r.source.private = r.request.isPersonal(response) || !r.object.entry.Variant().Covers(response.Fields)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.end = min(r.end, r.object.slicesWithin(part.End))
	return nil
}

// awaitClaim reports false if the run is over instead.
func (r *run) awaitClaim() bool {
	slow := time.NewTimer(slowReader)
	defer slow.Stop()
	for {
		r.mu.Lock()
		claimed, wanted := len(r.claims) > 0, r.next < r.end && r.attached > 0
		r.mu.Unlock()
		if !wanted || claimed {
			return wanted
		}
		select {
		case <-r.wake:
		case <-slow.C:
			// A viewer may take hours, and a thousand of them would shut out every other miss.
			r.source.body.YieldSlot()
		case <-r.source.ctx.Done():
			return false
		}
	}
}

// beginSlice returns nil if the next slice cannot be stored.
func (r *run) beginSlice() *store.Fill {
	if r.source.private {
		return nil
	}
	o := r.object
	span := o.layout.Span(r.next)
	offer := r.request.offer(false)
	offer.OriginTime = r.source.took
	fill, _ := r.fetcher.storage.Begin(r.request.Origin.Share, string(o.key(r.next)), o.sliceDescription(), span.End-span.Start, offer)
	return fill
}

// publish gives every claim a reader of the slice that is about to arrive.
func (r *run) publish(fill *store.Fill) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, c := range r.claims {
		c.first = i == 0
		c.reader = fill.NewReader()
		close(c.ready)
	}
	r.claims, r.fill = nil, fill
	r.next++
}

// handOver gives the response to one claim, the starter's if it has one.
func (r *run) handOver() {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.claims, func(c *claim) bool { return c.starter })
	if i < 0 && (r.source.private || len(r.claims) == 0) {
		return
	}
	i = max(i, 0)
	r.claims[i].direct = new(r.source)
	close(r.claims[i].ready)
	r.claims = slices.Delete(r.claims, i, i+1)
	r.source = source{cancel: func() {}}
}

// finish gives err to the claims that are left.
func (r *run) finish(err error) {
	r.source.close()
	r.fetcher.runs.remove(r)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.claims {
		c.err = err
		close(c.ready)
	}
	r.claims, r.ended = nil, true
}

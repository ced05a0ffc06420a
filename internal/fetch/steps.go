package fetch

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/accesslog"
	"github.com/scion-cache/scion-proxy/internal/http/codec"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/stack"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

var (
	errUnasked = errors.New("the origin's status answers no condition of the request")
	errPanic   = errors.New("the fetch panicked")
)

// step is a stage of a fetch. Each is a method of the same name that returns the next.
//
//	revalidate ──304──▶ renew ────────────────────▶ done
//	    │  └─other─┐                                 ▲
//	    ▼          ▼                                 │
//	   ask ────▶ judge ──storable──▶ admit ─▶ fill ──┤
//	               ├─────large────▶ slice ───────────┤
//	               └──────────────▶ reject ──────────┘
//
// The waiters get their Result from renew, admit, slice or reject, or when a step fails.
type step uint8

const (
	stepRevalidate step = iota
	stepRenew
	stepAsk
	stepJudge
	stepAdmit
	stepSlice
	stepReject
	stepFill
	stepDone
)

// mode is whom a fetch is for.
type mode uint8

const (
	// shared: for its leader and whoever joins.
	shared mode = iota
	// background: a refresh, which has no leader.
	background
	// private: for its leader alone.
	private
	// conditional: private, and the origin gets the leader's conditions and ranges.
	conditional
)

// fetch is one exchange with the origin on behalf of the cache. It belongs to
// no client: it has its own context, and its own copy of the request.
type fetch struct {
	fetcher *Fetcher
	request *Request
	mode    mode
	// id is set while it is in the Fetcher's table.
	id      string
	ctx     context.Context
	cancel  context.CancelFunc
	waiters waitList

	// askedForSlices says that the origin is sent a Range of whole slices, and
	// askedAsLeader that the leader's own conditions and ranges are just that.
	askedForSlices, askedAsLeader bool

	next step
	// response is the origin's latest, and result what the waiters are told of it.
	response    Response
	description httpcache.Description
	recoding    recoding
	result      Result
}

func newFetch(t *Fetcher, r *Request, m mode) *fetch {
	f := &fetch{fetcher: t, request: r, mode: m, next: stepAsk}
	f.ctx, f.cancel = context.WithCancel(t.ctx)
	f.waiters.init(m, f.cancel, &t.waiting)
	storedWhole := r.Stored.Entry != nil && !r.Stored.Entry.Facts.IsSliced()
	switch {
	case m == conditional:
	case r.Ranges != nil && !storedWhole && t.MayAskForSlices(r.Key, r.Slicing):
		f.askForSlices()
	default:
		r.Outbound.Fields.DeleteFunc(isCondition)
	}
	if m == shared {
		r.Outbound.OnInterim = f.waiters.offerInterim
	}
	if stale := r.Stored.Entry; stale != nil && stale.Facts.HasValidator() && !r.predatesCompression(stale) {
		f.next = stepRevalidate
	}
	return f
}

// isCondition reports whether a request field is one that the cache answers itself.
func isCondition(name string) bool {
	return asksIfModified(name) || fields.OneOf(name, "If-Range", "Range")
}

func asksIfModified(name string) bool {
	return fields.OneOf(name, "If-None-Match", "If-Modified-Since")
}

func hasConditions(f fields.List) bool {
	return slices.ContainsFunc(f, func(f fields.Field) bool { return isCondition(f.Name) })
}

func (f *fetch) runToEnd() {
	stack.ReserveForMiss()
	f.runUntil(stepDone)
}

// runUntil takes steps until the next one is last, or the fetch is done.
func (f *fetch) runUntil(last step) {
	defer func() {
		if fault := recover(); fault != nil {
			f.next = f.fail(errPanic)
			f.cancel()
			f.fetcher.logPanic(fault)
		}
		if f.next == stepDone {
			f.end()
		}
	}()
	for f.next != last && f.next != stepDone {
		switch f.next {
		case stepRevalidate:
			f.next = f.revalidate()
		case stepRenew:
			f.next = f.renew()
		case stepAsk:
			f.next = f.ask()
		case stepJudge:
			f.next = f.judge()
		case stepAdmit:
			f.next = f.admit()
		case stepSlice:
			f.next = f.slice()
		case stepReject:
			f.next = f.reject()
		case stepFill:
			f.next = f.fill()
		}
	}
}

// revalidate asks the origin whether the stale response is still good.
func (f *fetch) revalidate() step {
	stale := f.request.Stored.Entry
	// The body is kept for the waiters even if it is evicted meanwhile, so it must be counted.
	f.fetcher.storage.Pin(stale.Body())
	defer f.fetcher.storage.Unpin(stale.Body())
	outbound := f.request.Outbound
	outbound.Fields = slices.Clip(outbound.Fields)
	httpcache.AddValidators(&outbound.Fields, stale.Description())
	if err := f.send(&outbound); err != nil {
		return f.fail(err)
	}
	if f.response.Status != http.StatusNotModified {
		return stepJudge
	}
	f.response.Body.Close()
	if !httpcache.Confirms(f.response.Fields, stale.Head(), f.response.Arrived) {
		return stepAsk // the 304 is about some other response, so we have no body for it
	}
	if !stale.Description().CanTake(f.response.Fields) {
		return stepAsk
	}
	return stepRenew
}

// renew stores the stale response again, with the fields and the age of the 304.
// The waiters wake in Waiter.Await, and all answer with the stale body.
func (f *fetch) renew() step {
	f.waiters.publish(renewStored(f.fetcher.storage, f.request, f.response, f.mode == background))
	return stepDone
}

// ask asks the origin for the response.
func (f *fetch) ask() step {
	if err := f.send(&f.request.Outbound); err != nil {
		return f.fail(err)
	}
	return stepJudge
}

// judge decides whether the response is stored, and if so whole or in slices.
func (f *fetch) judge() step {
	r, response := f.request, f.response
	if response.Status < http.StatusOK || response.Status == http.StatusNotModified && f.mode != conditional {
		response.Body.Close()
		return f.fail(errUnasked)
	}
	f.result = Result{OriginStatus: response.Status, Response: response.Response, Conditional: f.mode == conditional}
	f.result.IgnoredRange = f.askedForSlices && response.Status != http.StatusPartialContent
	part := response.part(f.askedForSlices)
	f.result.Status, f.result.Fields, f.result.Part = response.Status, response.Fields, part

	var refusal httpcache.Reason
	f.description, refusal = r.describe(response)
	switch {
	case refusal != httpcache.None:
	case f.answersConditions() || f.staleCoversFault():
		refusal = httpcache.Status
	case len(response.TrailerNames) > 0 || response.Stream != upstream.NoStream:
		refusal = httpcache.Stream
	case f.mayLackFields():
		refusal = httpcache.FarRange
	case f.beginRecoding():
		return stepAdmit
	case f.canBeSliced() && part.Size > r.Slicing.MaxSize:
		refusal = httpcache.TooLarge
	case f.canBeSliced():
		return stepSlice
	case !part.IsWhole():
		refusal = httpcache.FarRange
	default:
		return stepAdmit
	}
	f.result.Refusal = refusal
	return stepReject
}

// admit makes room for a body that is stored whole.
func (f *fetch) admit() step {
	r := f.request
	description, length := f.storedForm()
	f.result.fill, f.result.Refusal = f.fetcher.storage.Begin(r.Origin.Share, r.Key, description, length, f.offer())
	if f.result.Refusal != httpcache.None {
		return stepReject
	}
	f.remember()
	f.dropStaleSlices(nil)
	f.result.Kind = Filling
	f.result.Entry = store.NewEntry(r.Key, description, store.Body{})
	if f.recoding.isOn() {
		f.result.showRecoding(f.recoding.source, length)
	}
	f.waiters.publish(f.result)
	return stepFill
}

// slice stores the entry of a large object, and leaves its body to a run.
func (f *fetch) slice() step {
	r, part := f.request, f.result.Part
	validator := httpcache.StrongValidator(f.response.Fields, f.response.Arrived)
	entry := store.NewSlicedEntry(r.Key, f.description, part.Size, r.Slicing.SliceSize, validator, r.Query.Overrides.SharePrivate)
	object := newSlicedObject(f.fetcher.storage, entry)
	f.remember()
	f.dropStaleSlices(object)
	f.result.Refusal = f.fetcher.storage.Put(entry, f.offer())

	first := object.layout.Slices(part.Start)
	from := source{ctx: f.ctx, cancel: f.cancel, skip: object.layout.Span(first).Start - part.Start}
	from.begin(f.response, f.fetcher.clock)
	run := newRun(f.fetcher, object, r, from, first, object.slicesWithin(part.End))
	f.fetcher.runs.put(run)
	f.result.Kind, f.result.Entry, f.result.run = Sliced, entry, run
	f.waiters.publish(f.result)
	f.fetcher.start(run.cut)
	return stepDone
}

// reject leaves the response to the leader. The stale one goes, unless the
// response is about this one request or the origin's present state.
func (f *fetch) reject() step {
	f.remember()
	passing := httpcache.IsPassingFault(f.response.Status) || f.result.Refusal == httpcache.Authorization || f.answersConditions()
	if stale := f.request.Stored.Entry; stale != nil && !passing {
		f.fetcher.storage.Remove(stale)
		f.dropStaleSlices(nil)
	}
	if f.askedAsLeader && f.result.OriginStatus == http.StatusPartialContent {
		f.result.restorePart()
	}
	f.result.Kind = Unstored
	f.waiters.publish(f.result)
	return stepDone
}

// fill reads the body into the cache, while each waiter reads it at its own pace.
func (f *fetch) fill() step {
	defer f.response.Body.Close()
	err := f.result.fill.Run(f.ctx, f.storedBody()) // the readers get the error
	if errors.Is(err, codec.ErrDamaged) {
		// The exchange itself went well, so nothing else would tell the operator.
		target := accesslog.Escape(accesslog.Redact(f.request.Target))
		f.request.Origin.Logger.Warn("a response was not stored", zap.String("uri", target), zap.Error(err))
	}
	return stepDone
}

func (f *fetch) fail(err error) step {
	f.waiters.publish(Result{Kind: Failed, Err: err})
	return stepDone
}

func (f *fetch) end() {
	f.recoding.close()
	if f.id != "" {
		f.fetcher.forget(f)
	}
	f.waiters.end()
}

func (f *fetch) send(outbound *upstream.Request) (err error) {
	f.response, err = f.request.Send(f.ctx, outbound, f.fetcher.clock)
	return err
}

func (f *fetch) offer() store.Offer {
	offer := f.request.offer(f.mode == background)
	offer.Asked, offer.OriginTime = f.response.Sent, f.response.took()
	return offer
}

// remember notes for later requests whether the response could be stored.
func (f *fetch) remember() {
	r := f.request
	switch {
	case f.result.Refusal == httpcache.FarRange && f.mayLackFields():
		// A range without If-Range may still be stored.
	case f.result.Refusal == httpcache.FarRange:
		// The part was of no use, so the next range fetches the whole.
		f.fetcher.unsliceable.note(r.Key, f.response.Arrived)
	case !f.answersConditions():
		f.fetcher.unstorable.Learn(r.Key, r.Query.Fields, f.response.head(), f.description.Facts, f.result.Refusal)
	}
}

// answersConditions reports whether the response is to the leader's conditions or ranges.
func (f *fetch) answersConditions() bool {
	switch f.response.Status {
	case http.StatusOK:
		return false
	case http.StatusPartialContent, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return f.askedForSlices || f.mode == conditional
	}
	return f.mode == conditional
}

// staleCoversFault reports whether the response is a server fault that the stale entry must outlive.
func (f *fetch) staleCoversFault() bool {
	stale := f.request.Stored
	if stale.Entry == nil || !httpcache.IsServerFault(f.response.Status) {
		return false
	}
	return stale.Entry.Facts.Age(f.response.Arrived.UnixNano()) < stale.Terms.Lifetime+max(stale.Terms.IfError, stale.Terms.WhileRevalidate)
}

package fetch

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

var (
	errUnasked = errors.New("the origin's status answers no condition of the request")
	errPanic   = errors.New("the fetch panicked")
)

// step is a stage of a fetch. Each is a method of the same name that returns the next.
//
//	revalidate ──304──▶ renew ───────────▶ done
//	    │  └─other─┐                        ▲
//	    ▼          ▼                        │
//	   ask ────▶ judge ──storable──▶ fill ──┤
//	               └──────────────▶ reject ─┘
//
// The waiters get their Result from renew, judge or reject, or when a step fails.
type step uint8

const (
	stepRevalidate step = iota
	stepRenew
	stepAsk
	stepJudge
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

	next step
	// response is the origin's latest, and result what the waiters are told of it.
	response Response
	result   Result
}

func newFetch(t *Fetcher, r *Request, m mode) *fetch {
	f := &fetch{fetcher: t, request: r, mode: m, next: stepAsk}
	f.ctx, f.cancel = context.WithCancel(t.ctx)
	f.waiters.init(m, f.cancel, &t.waiting)
	if m != conditional {
		r.Outbound.Fields.DeleteFunc(isCondition)
	}
	if m == shared {
		r.Outbound.OnInterim = f.waiters.offerInterim
	}
	if stale := r.Stored.Entry; stale != nil && stale.Facts.HasValidator() {
		f.next = stepRevalidate
	}
	return f
}

// isCondition reports whether a request field is one that the cache answers itself.
func isCondition(name string) bool {
	return fields.OneOf(name, "If-None-Match", "If-Modified-Since", "If-Range", "Range")
}

func hasConditions(f fields.List) bool {
	return slices.ContainsFunc(f, func(f fields.Field) bool { return isCondition(f.Name) })
}

func (f *fetch) runToEnd() { f.runUntil(stepDone) }

// runUntil takes steps until the next one is last, or the fetch is done.
func (f *fetch) runUntil(last step) {
	defer func() {
		if fault := recover(); fault != nil {
			f.next = f.fail(errPanic)
			f.cancel()
			f.fetcher.logger.Error("a fetch panicked", zap.Reflect("fault", fault), zap.Stack("stack"))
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
	f.fetcher.storage.Pin(stale.Body())
	defer f.fetcher.storage.Unpin(stale.Body())
	outbound := f.request.Outbound
	outbound.Fields = slices.Clip(outbound.Fields)
	httpcache.AddValidators(&outbound.Fields, stale.Head())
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
	return stepRenew
}

// renew stores the stale response again, with the fields and the age of the 304.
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

// judge decides whether the response is stored, and if so makes room for it.
func (f *fetch) judge() step {
	r, response := f.request, f.response
	if response.Status < http.StatusOK || response.Status == http.StatusNotModified && f.mode != conditional {
		response.Body.Close()
		return f.fail(errUnasked)
	}
	description, refusal := r.describe(response)
	f.result = Result{Status: response.Status, Fields: response.Fields, Response: response.Response, Conditional: f.mode == conditional}
	switch {
	case refusal != httpcache.None:
	case f.answersConditions() || f.staleCoversFault():
		refusal = httpcache.Status
	case len(response.TrailerNames) > 0 || response.Stream != upstream.NoStream:
		refusal = httpcache.Stream
	default:
		offer := r.offer(f.mode == background)
		offer.OriginTime = response.took()
		f.result.fill, refusal = f.fetcher.storage.Begin(r.Origin.Share, r.Key, description, response.Length, offer)
	}
	if !f.answersConditions() {
		f.fetcher.unstorable.Learn(r.Key, r.Query.Fields, response.head(), description.Facts, refusal)
	}
	if refusal != httpcache.None {
		f.result.Refusal = refusal
		return stepReject
	}
	f.result.Kind = Filling
	f.result.Entry = store.NewEntry(r.Key, description, store.Body{})
	f.waiters.publish(f.result)
	return stepFill
}

// reject leaves the response to the leader. The stale one goes, unless the
// response is about this one request or the origin's present state.
func (f *fetch) reject() step {
	passing := httpcache.IsPassingFault(f.response.Status) || f.result.Refusal == httpcache.Authorization
	if stale := f.request.Stored.Entry; stale != nil && !passing {
		f.fetcher.storage.Remove(stale)
	}
	f.result.Kind = Unstored
	f.waiters.publish(f.result)
	return stepDone
}

// fill reads the body into the cache, while each waiter reads it at its own pace.
func (f *fetch) fill() step {
	defer f.response.Body.Close()
	f.result.fill.Run(f.ctx, f.response.Body)
	return stepDone
}

func (f *fetch) fail(err error) step {
	f.waiters.publish(Result{Kind: Failed, Err: err})
	return stepDone
}

func (f *fetch) end() {
	if f.id != "" {
		f.fetcher.forget(f)
	}
	f.waiters.end()
}

func (f *fetch) send(outbound *upstream.Request) (err error) {
	f.response, err = f.request.Send(f.ctx, outbound, f.fetcher.clock)
	return err
}

// answersConditions reports whether the response is to the leader's conditions or ranges.
func (f *fetch) answersConditions() bool {
	return f.mode == conditional && f.response.Status != http.StatusOK
}

// staleCoversFault reports whether the response is a server fault that the stale entry must outlive.
func (f *fetch) staleCoversFault() bool {
	stale := f.request.Stored
	if stale.Entry == nil || !httpcache.IsServerFault(f.response.Status) {
		return false
	}
	return stale.Entry.Facts.Age(f.response.Arrived.UnixNano()) < stale.Terms.Lifetime+max(stale.Terms.IfError, stale.Terms.WhileRevalidate)
}

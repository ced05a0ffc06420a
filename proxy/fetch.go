package proxy

import (
	"errors"
	"maps"
	"net/http"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

var (
	errUnasked = errors.New("the origin's status answers no condition of the request")
	errPanic   = errors.New("the fetch panicked")
)

// clientConditions are the fields that the cache answers itself.
var clientConditions = [...]string{"If-None-Match", "If-Modified-Since", "If-Range", "Range"}

// prepare builds the origin's request while the leader's is still there.
func (f *flight) prepare(x *exchange) {
	f.out = x.outbound(f.ctx, http.MethodGet)
	asked := false
	for _, name := range clientConditions {
		if _, has := f.out.Header[name]; has && f.verbatim {
			asked = true
		} else {
			delete(f.out.Header, name)
		}
	}
	f.verbatim = asked
}

func (f *flight) run() {
	defer func() {
		if fault := recover(); fault != nil {
			f.proxy.logger.Error("a fetch panicked", zap.Reflect("fault", fault), zap.Stack("stack"))
			f.cancel(errPanic)
			f.settle(landing{err: errPanic})
		}
		f.proxy.flights.withdraw(f)
		f.mu.Lock()
		defer f.mu.Unlock()
		f.boundOrphan()
	}()
	r, err := f.ask()
	switch {
	case err != nil:
		f.settle(landing{err: err})
	case r != nil:
		f.receive(r)
	}
}

// ask returns no reply and no error if the origin confirmed the stale entry.
func (f *flight) ask() (*reply, error) {
	if stale := f.stale.entry; stale != nil && stale.Facts.HasValidator() {
		f.proxy.store.Pin(stale.Body())
		defer f.proxy.store.Unpin(stale.Body())
		conditional := *f.out
		conditional.Header = maps.Clone(f.out.Header)
		var validators fields.List
		httpcache.AddValidators(&validators, stale.Head())
		maps.Copy(conditional.Header, validators.Header())
		r, err := f.proxy.call(&f.request, &conditional, f.cancel)
		if err != nil || r.Status != http.StatusNotModified {
			return r, err
		}
		r.body.Close()
		if httpcache.Confirms(r.response().Fields, stale.Head(), r.Arrived) {
			f.settle(f.proxy.renew(stale, r.response(), &f.request, f.offer()))
			return nil, nil
		}
		// The 304 is about some other response, so there is no body for it.
	}
	return f.proxy.call(&f.request, f.out, f.cancel)
}

// offerInterim drops what a leader is too slow to take: hints are only hints.
func (f *flight) offerInterim(i interim) {
	select {
	case f.interims <- &i:
	default:
	}
}

func (f *flight) offer() store.Offer {
	return store.Offer{Since: f.since, Request: &f.request, Overrides: f.request.overrides(), Unrequested: f.background}
}

// renew stores an entry again with the fields of a 304 or of a response to HEAD.
func (p *Proxy) renew(stale *store.Entry, update httpcache.Response, r *request, offer store.Offer) landing {
	merged, description, refusal := httpcache.Renew(r, stale.Description(), update, r.overrides())
	if refusal == httpcache.None && len(httpcache.Tags(description.Head)) > r.settings.tags {
		refusal = httpcache.TooManyTags
	}
	l := landing{status: int(stale.Facts.Status), header: merged.Header(), renewed: new(stale.Body()), refusal: refusal}
	switch refusal {
	case httpcache.None:
		l.entry = store.NewEntry(stale.Key(), description, stale.Body())
		l.refusal = p.store.Put(l.entry, offer)
	case httpcache.SetCookie, httpcache.Authorization:
		// That is about this client. The entry is as good as it was.
	default:
		p.store.Remove(stale)
	}
	return l
}

func (r *request) describe(response httpcache.Response) (httpcache.Description, httpcache.Reason) {
	description, refusal := httpcache.Describe(r, response, r.overrides())
	if refusal == httpcache.None && len(httpcache.Tags(description.Head)) > r.settings.tags {
		refusal = httpcache.TooManyTags
	}
	return description, refusal
}

// receive fills the cache from a response, or leaves it to the leader.
func (f *flight) receive(r *reply) {
	if !f.verbatim && r.Status == http.StatusNotModified || r.Status < http.StatusOK {
		r.body.Close()
		f.settle(landing{err: errUnasked})
		return
	}
	l := landing{status: r.Status, header: r.Header, length: r.raw.ContentLength, trailer: &r.raw.Trailer}
	description, refusal := f.request.describe(r.response())
	switch {
	case refusal != httpcache.None:
	case f.verbatim && r.Status != http.StatusOK || f.coversFault(r.Status):
		refusal = httpcache.Status
	case len(r.trailers) > 0:
		refusal = httpcache.Stream
	default:
		l.entry = store.NewEntry(f.key, description, store.Body{})
		l.fill, refusal = f.proxy.store.Begin(f.request.origin().share, f.key, description, l.length, f.offer())
	}
	if !f.verbatim || r.Status == http.StatusOK {
		f.proxy.unstorable.Learn(f.key, &f.request, r.response(), description.Facts, refusal)
	}
	if l.refusal = refusal; refusal != httpcache.None {
		f.reject(l)
		l.entry, l.reply = nil, r
		f.settle(l)
		return
	}
	defer r.body.Close()
	f.settle(l)
	l.fill.Run(f.ctx, r.body)
}

// coversFault reports whether the stale entry must outlive a server fault.
func (f *flight) coversFault(status int) bool {
	if f.stale.entry == nil || !httpcache.IsServerFault(status) {
		return false
	}
	return f.stale.entry.Facts.Age(f.proxy.now().UnixNano()) < f.stale.terms.Lifetime+max(f.stale.terms.IfError, f.stale.terms.WhileRevalidate)
}

// reject draws the lessons of a response that is not stored.
func (f *flight) reject(l landing) {
	if httpcache.IsPassingFault(l.status) || f.verbatim && l.status != http.StatusOK {
		return // it says nothing lasting about the URL
	}
	if f.stale.entry != nil && l.refusal != httpcache.Authorization {
		f.proxy.store.Remove(f.stale.entry)
	}
}

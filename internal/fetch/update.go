package fetch

import (
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// renewStored stores r's stale entry again, with the fields and the age of a
// response that has confirmed it: a 304, or the answer to a HEAD.
func renewStored(storage cache.Writer, r *Request, update Response, unrequested bool) Result {
	stale := r.Stored.Entry
	merged, description, refusal := httpcache.Renew(r.Query.Fields, stale.Description(), update.head(), r.Query.Overrides)
	result := Result{Kind: Renewed, Status: int(stale.Facts.Status), OriginStatus: update.Status, Fields: merged, Stale: stale}
	result.Refusal = r.limitTags(description, refusal)
	switch result.Refusal {
	case httpcache.None:
		result.Entry = store.NewEntry(stale.Key(), description, stale.Body())
		offer := r.offer(unrequested)
		offer.Asked, offer.Renews = update.Sent, true
		result.Refusal = storage.Put(result.Entry, offer)
	case httpcache.SetCookie, httpcache.Authorization:
		// That is about this client. The entry is as good as it was.
	default:
		storage.Remove(stale)
	}
	return result
}

// UpdateFromHead renews r's stale entry if a 200 to HEAD confirms it, and
// otherwise makes sure that it stays stale (RFC 9111 §4.3.5).
func (t *Fetcher) UpdateFromHead(r *Request, response Response) (renewed bool) {
	e := r.Stored.Entry
	confirmed := e.Facts.Status == http.StatusOK && httpcache.HeadConfirms(response.Fields, e.Head(), e.Length(), response.Arrived)
	if !confirmed || !e.Description().CanTake(response.Fields) {
		t.storage.Expire(e)
		return false
	}
	return renewStored(t.storage, r, response, true).Refusal == httpcache.None
}

// StorePosted begins to store a 200 to POST as the response to r, a GET (RFC
// 9110 §9.3.3). If it returns a waiter, that is the way to the body.
func (t *Fetcher) StorePosted(r *Request, response Response) (*Waiter, *Result) {
	description, refusal := r.describe(response)
	// The origin saw the client's own Accept-Encoding, not the variant's.
	encoded := response.Fields.Get("Content-Encoding") != ""
	if refusal != httpcache.None || !description.Facts.HasExplicitLifetime() || encoded || len(response.TrailerNames) > 0 {
		return nil, nil
	}
	offer := r.offer(true)
	offer.Asked = response.Sent
	fill, refusal := t.storage.Begin(r.Origin.Share, r.Key, description, response.Length, offer)
	if refusal != httpcache.None {
		return nil, nil
	}
	f := newFetch(t, r, private)
	leader := f.addLeader()
	f.response, f.next = response, stepFill
	f.result = Result{Kind: Filling, Status: response.Status, Fields: response.Fields, Response: response.Response, fill: fill}
	f.waiters.publish(f.result)
	t.start(f.runToEnd)
	return leader, &f.result
}

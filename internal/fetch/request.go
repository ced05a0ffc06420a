package fetch

import (
	"cmp"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/forward"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// Request is all that a fetch knows of a client's request. A fetch can outlive
// the client, so nothing in it may point into the client's buffer.
type Request struct {
	// Client gives the fields that the client sent. Query.Fields points to it.
	Client forward.Request
	// Target is as the key has it, without the parameters that a rule drops.
	Target string
	Key    string
	Query  cache.Query
	// Stored is what the lookup found, and Since the mark taken before it.
	Stored cache.Match
	Since  store.Mark
	// Earlier is what the request has learnt from the fetches that it waited for.
	Earlier Attempts

	Origin *Origin
	// Ranges are the client's, or nil.
	Ranges httpcache.RangeSet
	// Outbound still has the client's conditions and ranges.
	Outbound upstream.Request
	// MaxTags is the most tags on a response that is stored.
	MaxTags int
	Slicing Slicing
}

// maxSharedAttempts is how many fetches of others a request waits for. The
// first tells it the Vary fields, and the second is for its own variant.
const maxSharedAttempts = 3

// Attempts is what a request knows after waiting for responses that it could not have.
type Attempts struct {
	count int
	// variant names the fields that the responses vary on.
	variant httpcache.Variant
	// futile says that another's response will never do.
	futile bool
}

// needsOwnFetch reports whether waiting for another's fetch would be wrong or useless.
func (r *Request) needsOwnFetch() bool {
	return r.Earlier.futile || r.Earlier.count >= maxSharedAttempts ||
		r.Query.Demands.WantsOrigin() || r.Query.MustAskEveryTime(r.Stored.Entry)
}

// fetchID is shared by the requests that one response is likely to serve.
// vary is what unstorable responses were seen to vary on.
func (r *Request) fetchID(vary httpcache.Variant) string {
	variant := r.Earlier.variant
	for _, e := range [...]*store.Entry{r.Stored.Entry, r.Stored.Other} {
		if variant == "" && e != nil {
			variant = e.Variant()
		}
	}
	variant = cmp.Or(variant, vary)
	if variant == "" {
		return r.Key
	}
	return r.Key + "\n\n" + string(variant.For(r.Query.Fields))
}

// describe says what to keep of a response, or why it may not be stored.
func (r *Request) describe(response Response) (httpcache.Description, httpcache.Reason) {
	description, refusal := httpcache.Describe(r.Query.Fields, response.head(), r.Query.Overrides)
	return description, r.limitTags(description, refusal)
}

// limitTags returns refusal or, if there is none, any for too many tags.
func (r *Request) limitTags(d httpcache.Description, refusal httpcache.Reason) httpcache.Reason {
	if refusal == httpcache.None && len(httpcache.Tags(d.Head)) > r.MaxTags {
		return httpcache.TooManyTags
	}
	return refusal
}

// offer gives the circumstances of storing. unrequested marks a response that
// the policy must not count as a request.
func (r *Request) offer(unrequested bool) store.Offer {
	return store.Offer{Since: r.Since, Request: r.Query.Fields, Overrides: r.Query.Overrides, Unrequested: unrequested, Stale: r.Stored.Entry}
}

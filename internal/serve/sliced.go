package serve

import (
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
)

// slicedBody is the body of an object that is stored in slices, of which some may be missing.
type slicedBody struct{ *fetch.SliceReader }

// useSlices makes a sliced entry's body that of the response.
func useSlices(x *exchange, e *store.Entry) step {
	client := fetch.SliceClient{
		Context: x.sink.Context, Request: x.fetchCopy,
		Stripe: x.request.stripe(), OpenEnded: x.request.ranges().IsOpenEnded(),
	}
	x.response.setBody(slicedBody{x.service.Fetcher.ReadSlices(e, x.waiter, client)}, e.Length())
	return stepGather
}

func (b slicedBody) writeRange(w fetch.FlushWriter, start, end int64) error {
	return b.WriteRange(w, start, end)
}
func (b slicedBody) rereadable() bool     { return true }
func (b slicedBody) trailer() fields.List { return nil }
func (b slicedBody) close()               { b.Close() }

package serve

import (
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/fetch"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// chooseCoding chooses the coding of a recodable response, whose body so far is
// the stored gzip. stored is the entry with that body, or nil while it arrives.
func chooseCoding(x *exchange, stored *store.Entry) step {
	request, response := &x.request, &x.response
	form := &response.form
	*form, response.head = httpcache.ReadForm(response.head)
	accepted := request.acceptedCodings()

	held, isHeld := form.HeldByClient(&request.client, accepted)
	forRanges, canCut := form.ForRanges(&request.client, accepted)
	switch {
	case httpcache.ForbidsTransform(&request.Fields):
		if !form.Source.IsAtHandFor(accepted) {
			return passUntransformed(x)
		}
		form.Coding = form.Source.Coding
	case isHeld && response.status < 300:
		// The answer is a 304, which needs no body.
		form.Coding = held
		return stepDeliver
	case canCut && request.rangesOf(response.status) != nil:
		form.Coding = forRanges
	default:
		form.Coding = useBestCoding(x, stored, accepted)
	}
	response.ignoreRanges = !canCut
	if form.Coding == httpcache.Identity {
		return stepDecode
	}
	return stepDeliver
}

// useBestCoding returns the best coding that is at hand, and gives the response
// its body if that is a further encoding. If the client's first choice is
// missing, it is ordered for the next request.
func useBestCoding(x *exchange, stored *store.Entry, accepted httpcache.Accepted) httpcache.Coding {
	for i, coding := range accepted {
		if coding == httpcache.Gzip || coding == httpcache.Identity {
			return coding
		}
		if stored == nil {
			continue
		}
		key := fetch.AppendEncodingKey(x.key, stored.Variant(), coding)
		x.key = key[:len(x.key)] // which keeps the room for the next request
		if encoding := x.service.Fetcher.Encodings.Find(key, x.response.form.Source.BodyID); encoding != nil {
			x.service.Storage.Touch(x.request.stripe(), encoding)
			x.response.body.close()
			x.response.setStoredBody(x.service.Storage, encoding.Body())
			return coding
		}
		if i == 0 {
			orderEncoding(x, stored, coding)
		}
	}
	return httpcache.Identity
}

func orderEncoding(x *exchange, stored *store.Entry, coding httpcache.Coding) {
	x.service.Fetcher.Encodings.Order(fetch.Order{Entry: stored, Coding: coding, Since: x.since, Overrides: x.request.query.Overrides}, x.now)
}

// passUntransformed asks the origin for a client that forbids the only codings that are at hand.
func passUntransformed(x *exchange) step {
	x.letGo()
	x.stored = cache.Match{}
	x.outcome = outcome{forward: httpcache.RequestDirective}
	return stepPass
}

// decode answers with the text of the response's gzip body.
func decode(x *exchange) step {
	response := &x.response
	text := newDecodedBody(response.body)
	switch gzipped := response.body.(type) {
	case *storedBody:
		if response.form.Source.Coding != httpcache.Gzip {
			text.size = textSizeOf(gzipped.body)
		}
	case *arrivingBody:
		text.size = gzipped.result.TextSize
		text.onClose = func() { orderAfterFill(x) }
	}
	if text.size < 0 && !response.ignoreRanges && x.request.rangesOf(response.status) != nil && isKeptWhole(response) {
		text.size = measureText(response.body)
	}
	response.setBody(text, text.size)
	return stepDeliver
}

// isKeptWhole reports whether the response's body can be read twice.
func isKeptWhole(r *response) bool {
	arriving, isArriving := r.body.(*arrivingBody)
	return !isArriving || r.size >= 0 && !arriving.progress().Streaming
}

// orderAfterFill is for a client that takes Brotli or zstd but no gzip. For
// others, an encoding is worth making only once the response has had a hit.
func orderAfterFill(x *exchange) {
	accepted := x.request.acceptedCodings()
	if accepted[0] == httpcache.Identity || accepted.Has(httpcache.Gzip) {
		return
	}
	if stored, _ := x.service.Storage.Find(x.key, &x.request.client); stored != nil && stored.Facts.IsRecodable() {
		orderEncoding(x, stored, accepted[0])
	}
}

// isHeadOfRecoding reports whether the request is a HEAD that missed, and whose
// GET would be fetched and might be given another coding.
func isHeadOfRecoding(x *exchange) bool {
	r := &x.request
	missed := r.Method == http.MethodHead && len(x.key) > 0
	return missed && r.query.Overrides.Compress && r.noFetchReason() == httpcache.None
}

// describeRecoding gives the answer to such a HEAD the fields that the GET would have.
func describeRecoding(x *exchange, r *fetch.Request) {
	source, recodable := r.SourceOf(x.passed)
	if !recodable || httpcache.ForbidsTransform(&x.request.Fields) && !source.IsAtHandFor(x.request.acceptedCodings()) {
		return
	}
	x.response.setOriginHead(x.passed.Status, source.Arrange(x.passed.Fields))
	// The origin knows none of our tags.
	x.response.leaveToOrigin(false, &x.request)
	chooseCoding(x, nil) // there is no body to decode
	if !x.response.form.IsOriginal() {
		x.response.size = -1
	}
}

// askForGzip narrows a fetch's Accept-Encoding to gzip, which is stored as it
// comes. It stays within what the client takes, as the response may be its alone.
func (r *request) askForGzip(outbound *fields.List) {
	offered := httpcache.ReadAccepted(outbound.Values("Accept-Encoding"))
	if offered.Has(httpcache.Gzip) && signatureOf(&r.client, r.Target) == "" {
		outbound.Set("Accept-Encoding", "gzip")
	}
}

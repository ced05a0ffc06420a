package fetch

import (
	"net/http"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Slicing says which objects are stored in slices.
type Slicing struct {
	// SliceSize is 0 if none are. Larger objects are, up to MaxSize.
	SliceSize, MaxSize int64
}

// MayAskForSlices reports whether a fetch for a key would turn a client's ranges
// into a request for the slices that hold them, rather than for the whole.
func (t *Fetcher) MayAskForSlices(key string, slicing Slicing) bool {
	return slicing.SliceSize > 0 && !t.unsliceable.has(key, t.clock.Now())
}

// part returns what a response holds of the body. It makes a well-formed 206
// that was asked for look like the head of the 200 that it is a part of.
func (r *Response) part(asked bool) httpcache.Part {
	if asked && r.Status == http.StatusPartialContent {
		if part, wellFormed := httpcache.ReadPart(r.Fields, r.Length); wellFormed {
			r.Status, r.Length = http.StatusOK, part.End-part.Start
			r.Fields.DeleteFunc(httpcache.DescribesPart)
			return part
		}
	}
	return httpcache.Part{Range: httpcache.Range{End: r.Length}, Size: r.Length}
}

// canBeSliced reports whether a storable response is cut into slices.
func (f *fetch) canBeSliced() bool {
	response, part, size := f.response, f.result.Part, f.request.Slicing.SliceSize
	if size == 0 || response.Status != http.StatusOK || part.Size <= size {
		return false
	}
	// Only an origin that serves ranges could later make up for a missing slice.
	servesRanges := f.result.OriginStatus == http.StatusPartialContent
	if !f.askedForSlices && !f.fetcher.unsliceable.has(f.request.Key, response.Arrived) {
		servesRanges = httpcache.AcceptsRanges(response.Fields)
	}
	firstStart := (part.Start + size - 1) / size * size
	holdsASlice := firstStart < part.Size && min(firstStart+size, part.Size) <= part.End
	return servesRanges && holdsASlice && httpcache.StrongValidator(response.Fields, response.Arrived) != ""
}

// dropStaleSlices removes the slices of the stale entry that the response
// replaces, unless they are also those of its successor, which may be nil.
func (f *fetch) dropStaleSlices(successor *slicedObject) {
	stale := f.request.Stored.Entry
	if stale == nil || !stale.Facts.IsSliced() {
		return
	}
	if old := newSlicedObject(f.fetcher.storage, stale); successor == nil || old.prefix != successor.prefix {
		old.dropSlices()
	}
}

// isPersonal reports whether the answer to a request for slices is for that client alone.
func (r *Request) isPersonal(response Response) bool {
	head := response.head()
	head.Status = http.StatusOK
	switch _, refusal := httpcache.Describe(r.Query.Fields, head, r.Query.Overrides); refusal {
	case httpcache.NoStore, httpcache.Private, httpcache.Authorization, httpcache.SetCookie:
		return true
	default:
		return false
	}
}

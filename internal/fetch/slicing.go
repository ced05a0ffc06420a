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

// askForSlices widens the leader's ranges. Its If-Range stays, so that the
// origin sends the whole body if that is what the leader needs.
func (f *fetch) askForSlices() {
	outbound := &f.request.Outbound.Fields
	widened := f.request.Ranges.Widen(f.request.Slicing.SliceSize)
	f.askedForSlices = true
	f.askedAsLeader = outbound.Get("Range") == widened && !outbound.Has("If-None-Match") && !outbound.Has("If-Modified-Since")
	outbound.DeleteFunc(asksIfModified)
	outbound.Set("Range", widened)
}

func (f *fetch) sentIfRange() bool { return f.request.Outbound.Fields.Has("If-Range") }

// mayLackFields reports whether a part may have come without the fields that
// describe the body, as the answer to If-Range is allowed to (RFC 9110 §15.3.7).
func (f *fetch) mayLackFields() bool {
	return f.result.OriginStatus == http.StatusPartialContent && f.sentIfRange() && !f.response.Fields.Has("Content-Type")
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
	return wholeOf(r.Length)
}

// restorePart undoes Response.part, for a 206 that answers the leader's own
// request. Whatever that lacks, asking again would bring the same.
func (r *Result) restorePart() {
	if r.Status == http.StatusOK {
		r.Status = http.StatusPartialContent
		r.Fields.Add("Content-Range", string(r.Part.AppendContentRange(nil, r.Part.Size)))
	}
	r.Part = wholeOf(r.Response.Length)
	r.Conditional = true
}

func wholeOf(length int64) httpcache.Part {
	return httpcache.Part{Range: httpcache.Range{End: length}, Size: length}
}

// canBeSliced reports whether a storable response is cut into slices.
func (f *fetch) canBeSliced() bool {
	response, part, size := f.response, f.result.Part, f.request.Slicing.SliceSize
	if size == 0 || response.Status != http.StatusOK || part.Size <= size {
		return false
	}
	// Only an origin that serves ranges could later make up for a missing slice.
	servesRanges := f.result.OriginStatus == http.StatusPartialContent
	untried := !f.askedForSlices || f.sentIfRange()
	if !servesRanges && untried && !f.fetcher.unsliceable.has(f.request.Key, response.Arrived) {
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

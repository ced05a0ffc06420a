// Package cache is what the request path knows of storage: an interface to it,
// and the judging of a stored response for one request. Its folders hold the
// implementations and their formats.
package cache

import (
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Reader answers requests. None of its methods waits, for a lock or otherwise.
type Reader interface {
	// Find returns the newest entry for key that suits the request. If there is
	// none, other is a variant that does not, if there is one.
	Find(key []byte, request httpcache.Header) (found, other *store.Entry)
	// Touch tells the policy that e answered a request, and Observe that a
	// response did whose body of the given size is not in e.
	Touch(stripe int, e *store.Entry)
	Observe(stripe int, e *store.Entry, size int64)
	// A body is pinned while it is read, so that it stays counted if it is evicted.
	Pin(store.Body)
	Unpin(store.Body)
}

// Loader finds the responses that only the disk holds.
type Loader interface {
	// MayLoad reports, without waiting, whether Load is worth calling.
	MayLoad(key []byte) bool
	// Load is Find for the disk, and waits for it for a bounded time. It tells the
	// policy of the request, so what it finds needs no Touch.
	Load(key []byte, request httpcache.Header) (found, other *store.Entry)
}

// Writer stores responses. Its methods may wait for the policy's lock, and for
// the disk to record what they replace.
type Writer interface {
	// Begin makes room for a body of the given length, or -1, that is still to come.
	Begin(share store.Share, key string, d httpcache.Description, length int64, o store.Offer) (*store.Fill, httpcache.Reason)
	// Put offers a whole entry. Both say why a response is not stored, if so.
	Put(*store.Entry, store.Offer) httpcache.Reason
	// Remove drops an entry, and Expire makes it stale, if it is still stored.
	Remove(*store.Entry)
	Expire(*store.Entry)
}

// Purger removes responses, and keeps the fetches under way from storing them again.
type Purger interface {
	Purge(selection *store.Selection, soft bool) int
	// PurgeForGood is Purge for a caller that is told if the disk could not record it.
	PurgeForGood(selection *store.Selection, soft bool) (int, error)
	// Mark is taken before the origin is asked. PurgedSince then tells whether
	// a later purge covers the response, and MayBePurgedSince whether one
	// could, while only its key is known.
	Mark() store.Mark
	PurgedSince(store.Mark, *store.Entry) bool
	MayBePurgedSince(mark store.Mark, key string) bool
}

// Storage holds the cache's responses.
type Storage interface {
	Reader
	Loader
	Writer
	Purger
}

package fetch

import (
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/internal/http/upstream"
)

// Kind is what a fetch's response turned out to be.
type Kind uint8

const (
	// Failed: the origin gave no usable response.
	Failed Kind = iota
	// Renewed: the origin confirmed the stale response, whose body is used again.
	Renewed
	// Filling: the body is on its way into the cache, and every waiter can read it.
	Filling
	// Sliced: the Entry is stored, and its slices arrive as the waiters read them.
	Sliced
	// Unstored: the response is for the leader alone, who reads it from the origin.
	Unstored
)

// Result is what a fetch tells its waiters. It never changes afterwards.
type Result struct {
	Kind Kind
	// Err is set if Failed. No other field is then.
	Err error

	// Status is that of the whole response. OriginStatus is 206 or 304 where
	// the origin sent only a part of it, or confirmed it.
	Status, OriginStatus int
	// Fields are for the leader, as they may hold what is not stored, such as a cookie.
	Fields fields.List
	// Entry is the response as others may have it, or nil if they may not.
	// While Filling it has no body.
	Entry *store.Entry
	// Refusal is why the response is not stored.
	Refusal httpcache.Reason

	// Stale is set if Renewed. The body is taken from it, as Entry may be nil.
	Stale *store.Entry
	// Response is set if Filling or Unstored. While Filling, only the fetch reads its Body.
	Response *upstream.Response
	// TextSize is that of a recodable response that is Filling, once decoded, or -1.
	TextSize int64
	// Part is what an Unstored response holds of the body. Its End and Size are -1 if they are not known.
	Part httpcache.Part
	// IgnoredRange says that the origin was asked for a part, and sent none. It would do so again.
	IgnoredRange bool
	// Conditional says that the origin was sent the leader's conditions and
	// ranges, and so has answered them.
	Conditional bool

	fill *store.Fill
	run  *run
}

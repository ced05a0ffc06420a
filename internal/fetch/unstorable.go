package fetch

import (
	"hash/maphash"
	"net/http"
	"sync"
	"time"

	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// A response that could not be stored is remembered for so long, in tables
	// of so many slots. A later response may take its slot sooner.
	unstorableFor   = 30 * time.Second
	unstorableSlots = 1 << 14
	// maxRememberedVary bounds the bytes of a slot. A longer Vary counts as none.
	maxRememberedVary = 256
)

var unstorableSeed = maphash.MakeSeed()

// Unstorable remembers what the store cannot: that a response was not stored, so
// that requests like its own need not wait for one another. The zero value is
// ready, and it is safe for concurrent use.
type Unstorable struct {
	mu sync.Mutex
	// keys is indexed by the hash of a key, and marks by that of a key and a
	// kind of request.
	keys  [unstorableSlots]unstorableKey
	marks [unstorableSlots]unstorableMark
}

type unstorableKey struct {
	hash uint64
	// vary names the fields that the last unstorable response varied on.
	vary         httpcache.Variant
	forbidsStale bool
}

type unstorableMark struct {
	hash uint64
	// until is in Unix nanoseconds.
	until int64
}

// Learn takes note of the origin's response to a request. facts are those that
// Describe gave, and refusal is why the response is not stored, if so.
func (u *Unstorable) Learn(key string, request httpcache.Header, r httpcache.Response, facts httpcache.Facts, refusal httpcache.Reason) {
	if httpcache.IsPassingFault(r.Status) {
		return
	}
	// An error may end at any moment, as when a video's next segment appears.
	// The crowd that is waiting for that must share one fetch.
	lasting := r.Status < http.StatusBadRequest && refusal != httpcache.Purged && refusal != httpcache.Superseded && refusal != httpcache.InFlightLimit
	unstorable := refusal != httpcache.None && lasting

	old := u.recallKey(key)
	known := old
	known.forbidsStale = facts.ForbidsStale() && !facts.HasValidator()
	if unstorable {
		known.vary = httpcache.VaryOf(r.Fields)
	}
	if len(known.vary) > maxRememberedVary {
		known.vary = ""
	}
	hash := known.markHash(request)

	u.mu.Lock()
	defer u.mu.Unlock()
	if known != old {
		u.keys[known.hash%unstorableSlots] = known
	}
	switch mark := &u.marks[hash%unstorableSlots]; {
	case unstorable:
		*mark = unstorableMark{hash, r.Arrived.Add(unstorableFor).UnixNano()}
	case refusal == httpcache.None && mark.hash == hash:
		mark.until = 0
	}
}

// Recall reports whether a request like this one lately got a response that was
// not stored. vary names the fields that tell the key's requests apart, if any
// are known: only requests that agree in them should wait for one another.
func (u *Unstorable) Recall(key string, request httpcache.Header, now time.Time) (unstorable bool, vary httpcache.Variant) {
	known := u.recallKey(key)
	hash := known.markHash(request)
	u.mu.Lock()
	defer u.mu.Unlock()
	mark := u.marks[hash%unstorableSlots]
	return mark.hash == hash && now.UnixNano() < mark.until, known.vary
}

// ForbidsStale reports whether the key's last response forbade stale use. Without
// a validator such a response is not kept once it is stale, yet an origin that
// is down must still give 504 (RFC 9111 §5.2.2.2).
func (u *Unstorable) ForbidsStale(key string) bool { return u.recallKey(key).forbidsStale }

func (u *Unstorable) recallKey(key string) unstorableKey {
	hash := maphash.String(unstorableSeed, key)
	u.mu.Lock()
	defer u.mu.Unlock()
	if known := u.keys[hash%unstorableSlots]; known.hash == hash {
		return known
	}
	return unstorableKey{hash: hash}
}

func (k unstorableKey) markHash(request httpcache.Header) uint64 {
	type kind struct {
		key         uint64
		variant     httpcache.Variant
		credentials credentials
	}
	return maphash.Comparable(unstorableSeed, kind{k.hash, k.vary.For(request), credentialsOf(request)})
}

// credentials is the set of fields in a request that may sign a user in. Origins
// answer such users privately without naming these fields in Vary.
type credentials uint8

const (
	withAuthorization credentials = 1 << iota
	withCookie
)

func credentialsOf(request httpcache.Header) credentials {
	var c credentials
	if len(request.Values("Authorization")) > 0 {
		c |= withAuthorization
	}
	if len(request.Values("Cookie")) > 0 {
		c |= withCookie
	}
	return c
}

// faresAlike reports whether a waiter would get an unstorable response as the
// leader did, and so should ask the origin alone. vary is that response's VaryOf.
func faresAlike(leader, waiter httpcache.Header, vary httpcache.Variant) bool {
	onlyLeaderHas := credentialsOf(leader) &^ credentialsOf(waiter)
	return onlyLeaderHas == 0 && vary.For(leader) == vary.For(waiter)
}

package cache

import (
	"cmp"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// Query is the part of a request that decides which stored response it may have.
type Query struct {
	// Fields are the request's, as the origin would get them.
	Fields    httpcache.Header
	Overrides *httpcache.Overrides
	Demands   httpcache.Demands
}

// Match is a stored response, judged for one Query.
type Match struct {
	// Entry is nil if nothing usable is stored.
	Entry *store.Entry
	// Other is then a variant for other requests, if there is one.
	Other *store.Entry
	Terms httpcache.Terms
	Age   time.Duration
	Use   httpcache.Use
	// Loaded says that the entry came from the disk. Memory need not have taken it.
	Loaded bool
}

// Find looks up a key and judges what is there.
func (q *Query) Find(r Reader, key []byte, now time.Time) Match {
	entry, other := r.Find(key, q.Fields)
	if entry == nil {
		return Match{Other: other}
	}
	return q.Judge(entry, now)
}

// Load is Find for the disk, after memory has missed with the given result.
func (q *Query) Load(l Loader, key []byte, missed Match, clock *store.Clock) Match {
	entry, other := l.Load(key, q.Fields)
	if entry == nil {
		return Match{Other: cmp.Or(missed.Other, other)}
	}
	m := q.Judge(entry, clock.Now())
	m.Other, m.Loaded = missed.Other, m.Entry != nil
	return m
}

// Judge says what the request may do with an entry that suits its variant.
func (q *Query) Judge(e *store.Entry, now time.Time) Match {
	terms, refusal := e.Terms(q.Overrides)
	// A guessed lifetime is no reason to show an anonymous page to a user who signed in.
	guessed := !e.Facts.HasExplicitLifetime() && !q.Overrides.SharePrivate
	if refusal != httpcache.None || guessed && q.Authorized() && !e.Facts.IsPublic() {
		return Match{}
	}
	if e.Facts.IsRecodable() && !q.Overrides.Compress {
		return Match{} // compression has been turned off since
	}
	age := e.Facts.Age(now.UnixNano())
	return Match{Entry: e, Terms: terms, Age: age, Use: q.Demands.Judge(&e.Facts, terms, age)}
}

// Authorized reports whether the request has credentials.
func (q *Query) Authorized() bool { return len(q.Fields.Values("Authorization")) > 0 }

// MustAskEveryTime reports whether a response serves only the request that fetched it.
func (q *Query) MustAskEveryTime(e *store.Entry) bool {
	if e == nil {
		return false
	}
	terms, _ := e.Facts.Terms(q.Overrides)
	return terms.Lifetime+terms.WhileRevalidate == 0
}

// ForwardReason says why a Match is no hit.
func (m *Match) ForwardReason() httpcache.Reason {
	switch {
	case m.Entry == nil && m.Other != nil:
		return httpcache.VaryMiss
	case m.Entry == nil:
		return httpcache.URIMiss
	case m.Use == httpcache.Declined:
		return httpcache.RequestDirective
	}
	return httpcache.Stale
}

package fetch

import (
	"net/http"
	"testing"

	"go.uber.org/zap"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/fields"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
	"github.com/scion-cache/scion-proxy/selector"
)

// The window between a request's lookup and its Join is too short to reach from outside.
func TestResponseStoredSinceTheLookupSendsTheRequestBack(t *testing.T) {
	const key = "/ site.test http meaning"
	overrides := new(httpcache.Overrides)
	english := fields.List{{Name: "Accept-Language", Value: "en"}}
	for name, storedFor := range map[string]fields.List{
		"its own variant": english,
		// The request would otherwise fetch beside the fetch for its own variant.
		"the first variant": {{Name: "Accept-Language", Value: "de"}},
	} {
		t.Run(name, func(t *testing.T) {
			storage, err := store.New(selector.Config{Capacity: 1 << 20}, store.Limits{ObjectSize: 1, InFlight: 1, Variants: 2}, nil)
			if err != nil {
				t.Fatal(err)
			}
			defer storage.Close()
			fetcher := New(&cache.Tiers{Store: storage}, storage.Clock(), zap.NewNop())
			defer fetcher.Close()
			now := storage.Clock().Now()
			r := &Request{Key: key, Query: cache.Query{Fields: english, Overrides: overrides, Demands: httpcache.ReadDemands(english, false)}}
			r.Stored = r.Query.Find(storage, []byte(key), now)

			sent := fields.List{{Name: "Cache-Control", Value: "max-age=60"}, {Name: "Vary", Value: "Accept-Language"}}
			description, _ := httpcache.Describe(storedFor, httpcache.Response{Status: http.StatusOK, Fields: sent, Sent: now, Arrived: now}, overrides)
			if refusal := storage.Put(store.NewEntry(key, description, store.Body{}), store.Offer{Request: storedFor, Overrides: overrides}); refusal != httpcache.None {
				t.Fatal(refusal)
			}
			if w := fetcher.Join(r); w != nil {
				w.Leave()
				t.Error("the request began a fetch")
			}
		})
	}
}

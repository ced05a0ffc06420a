package fetch

import (
	"bytes"
	"context"
	"hash/maphash"
	"io"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/codec"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

const (
	// maxOrders is how many encodings may wait to be made. Later hits ask again for any others.
	maxOrders = 256
	// An encoding that could not be made or kept is tried once in each such period.
	retryEncoding = 5 * time.Minute
)

// Encodings finds and makes the further encodings of recodable responses.
//
// Each is an entry of its own, which is charged, evicted, purged and saved as a
// slice is. It has no lifetime, and is used only once its response has been
// found, and only if it bears that response's BodyID. So an encoding that is
// finished after its response was purged or replaced can never be served.
type Encodings struct {
	storage cache.Storage
	orders  chan Order
	// tried holds hashes of the latest orders.
	tried [1 << 12]atomic.Uint64
}

// Order asks for a response in Brotli or zstd.
type Order struct {
	Entry  *store.Entry
	Coding httpcache.Coding
	// Since is the mark from before Entry was found.
	Since     store.Mark
	Overrides *httpcache.Overrides
}

// AppendEncodingKey turns a response's key into that of one of its encodings.
// It adds a line that no field's name could begin.
func AppendEncodingKey(key []byte, variant httpcache.Variant, coding httpcache.Coding) []byte {
	key = append(key, "\n/"...)
	key = append(key, coding.String()...)
	key = append(key, '/')
	return append(key, variant...)
}

// Find returns the encoding with the key, if memory has it for that body.
func (s *Encodings) Find(key []byte, bodyID string) *store.Entry {
	e, _ := s.storage.Find(key, nil)
	if e == nil || bodyIDOf(e) != bodyID {
		return nil
	}
	return e
}

func bodyIDOf(e *store.Entry) string {
	form, _ := httpcache.ReadForm(e.Head())
	return form.Source.BodyID
}

var orderSeed = maphash.MakeSeed()

// Order has an encoding made in the background, unless that was tried lately. It never waits.
func (s *Encodings) Order(o Order, now time.Time) {
	period := uint64(now.UnixNano() / int64(retryEncoding))
	hash := maphash.String(orderSeed, bodyIDOf(o.Entry)) + uint64(o.Coding) + period<<32
	tried := &s.tried[hash%uint64(len(s.tried))]
	if tried.Load() == hash || tried.Swap(hash) == hash {
		return
	}
	s.storage.Pin(o.Entry.Body())
	select {
	case s.orders <- o:
	default:
		s.storage.Unpin(o.Entry.Body())
		tried.Store(0)
	}
}

// work hands the orders to do, one at a time. It rests as long as each took,
// and so uses at most half a core.
func (s *Encodings) work(ctx context.Context, do func(Order)) {
	for {
		select {
		case <-ctx.Done():
			return
		case o := <-s.orders:
			start := time.Now()
			do(o)
			select {
			case <-ctx.Done():
			case <-time.After(time.Since(start)):
			}
		}
	}
}

// fulfil makes and stores an encoding. Where that fails, clients go on getting gzip or none.
func (s *Encodings) fulfil(o Order) {
	e := o.Entry
	defer s.storage.Unpin(e.Body())
	key := AppendEncodingKey([]byte(e.Key()), e.Variant(), o.Coding)
	if s.Find(key, bodyIDOf(e)) != nil || s.load(key, bodyIDOf(e)) || s.storage.PurgedSince(o.Since, e) {
		return
	}
	body, made := encode(e.Body(), o.Coding)
	if made {
		offer := store.Offer{Since: o.Since, Overrides: o.Overrides, Unrequested: true}
		s.storage.Put(store.NewEntry(string(key), e.Description().Encoding(), body), offer)
	}
}

// load reports whether the disk has the encoding, and offers it to memory.
func (s *Encodings) load(key []byte, bodyID string) bool {
	if !s.storage.MayLoad(key) {
		return false
	}
	e, _ := s.storage.Load(key, nil)
	return e != nil && bodyIDOf(e) == bodyID
}

// encode reports false for a body that is not gzip after all, or holds too much text.
func encode(gzipped store.Body, coding httpcache.Coding) (store.Body, bool) {
	var whole bytes.Buffer
	if gzipped.Size() > httpcache.MaxRecoded || gzipped.WriteRange(&whole, 0, gzipped.Size()) != nil {
		return store.Body{}, false
	}
	decoder := codec.NewDecoder(&whole, httpcache.Gzip)
	defer decoder.Close()
	text := &io.LimitedReader{R: decoder, N: httpcache.MaxRecoded + 1}
	var encoded bytes.Buffer
	if err := codec.Encode(&encoded, text, coding); err != nil || text.N == 0 {
		return store.Body{}, false
	}
	body, err := store.ReadBody(&encoded, int64(encoded.Len()))
	return body, err == nil
}

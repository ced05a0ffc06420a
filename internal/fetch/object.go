package fetch

import (
	"hash/maphash"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/scion-cache/scion-proxy/internal/cache"
	"github.com/scion-cache/scion-proxy/internal/cache/store"
	"github.com/scion-cache/scion-proxy/internal/http/httpcache"
)

// slicedObject is one version of an object whose body is stored in slices.
type slicedObject struct {
	storage cache.Storage
	entry   *store.Entry
	layout  store.Layout
	// prefix begins the key of each slice.
	prefix string
}

func newSlicedObject(storage cache.Storage, e *store.Entry) *slicedObject {
	o := &slicedObject{storage: storage, entry: e, layout: e.Layout()}
	o.prefix = string(o.layout.AppendPrefix(nil, e.Key()))
	return o
}

func (o *slicedObject) key(n int64) []byte {
	key := append(make([]byte, 0, len(o.prefix)+8), o.prefix...)
	return strconv.AppendInt(key, n, 10)
}

func (o *slicedObject) sliceDescription() httpcache.Description { return o.entry.Description().Slice() }

// find returns slice n if it is in memory.
func (o *slicedObject) find(n int64) *store.Entry {
	slice, _ := o.storage.Find(o.key(n), nil)
	return slice
}

// has reports whether slice n can be had without the origin.
func (o *slicedObject) has(n int64) bool { return o.find(n) != nil || o.storage.MayLoad(o.key(n)) }

// slicesWithin is the number of slices that end at or before an offset.
func (o *slicedObject) slicesWithin(offset int64) int64 {
	if offset == o.layout.Size {
		return o.layout.Slices(offset)
	}
	return offset / o.layout.SliceSize
}

// drop removes the object with its slices, and returns the reason that it is given.
func (o *slicedObject) drop(reason error) error {
	o.storage.Remove(o.entry)
	o.dropSlices()
	return reason
}

// maxDropped bounds the work of dropSlices, whatever size an origin has claimed.
// Slices beyond it can no longer be reached, and are left to the policy.
const maxDropped = 1 << 16

func (o *slicedObject) dropSlices() {
	for n := range min(o.layout.Slices(o.layout.Size), maxDropped) {
		if slice := o.find(n); slice != nil {
			o.storage.Remove(slice)
		} else if o.has(n) {
			// The disk goes by the key.
			o.storage.Remove(store.NewEntry(string(o.key(n)), o.sliceDescription(), store.Body{}))
		}
	}
}

// unsliceableFor is how long a key is fetched whole once its parts have proved useless.
const unsliceableFor = time.Hour

var unsliceableSeed = maphash.MakeSeed()

// unsliceable remembers, as far as it has room, the keys whose origin ignores
// Range, or sends parts that cannot be combined.
type unsliceable [1 << 12]atomic.Pointer[unsliceableKey]

type unsliceableKey struct {
	hash  uint64
	until time.Time
}

func (u *unsliceable) note(key string, now time.Time) {
	hash := maphash.String(unsliceableSeed, key)
	u[hash%uint64(len(u))].Store(&unsliceableKey{hash, now.Add(unsliceableFor)})
}

func (u *unsliceable) has(key string, now time.Time) bool {
	hash := maphash.String(unsliceableSeed, key)
	noted := u[hash%uint64(len(u))].Load()
	return noted != nil && noted.hash == hash && now.Before(noted.until)
}

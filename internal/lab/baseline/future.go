package baseline

import (
	"math"

	"github.com/scion-cache/scion-proxy/internal/evict/container"
)

// never is the position of a request that does not come.
const never = math.MaxInt64

// Future is a whole trace, with each request linked to the next for its key.
// The zero value is empty. Once complete it may be shared between goroutines.
type Future struct {
	requests []futureRequest
	// latest has each key's last position, and the smallest size it has had.
	latest container.Table[int64]
}

type futureRequest struct {
	next int64
	// held is the least that a cache can be charged for the object after this
	// request: a hit does not change the stored size.
	held int64
}

// Add appends a request.
func (f *Future) Add(key uint64, size int64) {
	if f.requests == nil {
		f.latest = container.NewTable[int64]()
	}
	position := int64(len(f.requests))
	id := f.latest.Find(key)
	if id == container.None {
		id = f.latest.Insert(key, size)
	} else {
		f.requests[f.latest.At(id).Value].next = position
		f.latest.SetSize(id, min(size, f.latest.At(id).Size))
	}
	f.latest.At(id).Value = position
	f.requests = append(f.requests, futureRequest{next: never, held: f.latest.At(id).Size})
}

// after returns the position, from 0, of the next request for the object that
// the count-th request was for.
func (f *Future) after(count int64) int64 {
	if count < 1 || count > int64(len(f.requests)) {
		return never
	}
	return f.requests[count-1].next
}

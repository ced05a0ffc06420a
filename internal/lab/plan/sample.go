package plan

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

// sample is a trace, or a part that stands in for it.
type sample struct {
	trace *trace.Trace
	// requests and objects are about how many it has.
	requests, objects int64
	// oneIn is how many objects each of its own stands for. Sizes shrink to match.
	oneIn int64
	ttl   time.Duration
}

// isWorthSampling reports whether s is over twice as long as its samples would be.
func (s sample) isWorthSampling(length int64) bool { return length > 0 && s.requests/2 > length }

// someObjects returns all the requests for so many objects that they come to about
// length. It fails if those would be too few to be typical.
func (s sample) someObjects(length int64) (sample, bool) {
	const fewestObjects = 1000
	if !s.isWorthSampling(length) {
		return sample{}, false
	}
	oneIn := s.requests / length
	part := s.trace.Filter(func(id uint64) bool { return rand.NewPCG(id, id).Uint64()%uint64(oneIn) == 0 })
	return sample{trace: part, requests: s.requests / oneIn, objects: s.objects / oneIn, oneIn: oneIn, ttl: s.ttl}, s.objects/oneIn >= fewestObjects
}

// samples returns parts of about the given length, or none if s will do. Its start
// suits small caches, which that fills many times over. Some of its objects suit
// large ones, which still hold many when scaled down.
func (s sample) samples(ctx context.Context, length int64) ([]sample, error) {
	if !s.isWorthSampling(length) {
		return nil, nil
	}
	start := s
	start.trace, start.requests = s.trace.Head(length), length
	some, ok := s.someObjects(length)
	if !ok {
		return []sample{start}, nil
	}
	// One very popular object could make it any length.
	var err error
	some.trace, err = some.trace.Head(2 * length).InMemory(ctx)
	return []sample{start, some}, err
}

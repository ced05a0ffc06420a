package replay

import (
	"context"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

// FirstSizes returns t with every object at the size it first had, since
// another size would be another URL. It reads t through, so a damaged trace
// fails here, before any request is sent. If t is damaged later, the result
// ends early.
func FirstSizes(ctx context.Context, t *trace.Trace) (*trace.Trace, error) {
	first, resized := map[uint64]int64{}, map[uint64]int64{}
	for r, err := range t.All(ctx) {
		if err != nil {
			return nil, err
		}
		if size, seen := first[r.ID]; !seen {
			first[r.ID] = r.Size
		} else if size != r.Size {
			resized[r.ID] = size
		}
	}
	if len(resized) == 0 {
		return t, nil
	}
	return trace.New(t.Name, func(yield func(trace.Request) bool) {
		for r, err := range t.All(context.WithoutCancel(ctx)) {
			if size, ok := resized[r.ID]; ok {
				r.Size = size
			}
			if err != nil || !yield(r) {
				return
			}
		}
	}), nil
}

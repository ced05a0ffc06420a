package trace

import "fmt"

// Splice joins traces end to end. Objects are renumbered from 1, so that no two
// parts share one, and each part's times continue from the one before.
func Splice(name string, parts ...*Trace) *Trace {
	var logged Logged
	for _, part := range parts {
		logged.OriginTimes += part.Logged.OriginTimes
		logged.Lifetimes += part.Logged.Lifetimes
		logged.WholeTimes = logged.WholeTimes || part.Logged.WholeTimes
	}
	return &Trace{Name: name, Path: name, Logged: logged, batches: func(yield func(batch, error) bool) {
		var (
			out      []Request
			objects  uint64
			lastTime int64
		)
		for _, part := range parts {
			ids := map[uint64]uint64{}
			var shift int64
			for b, err := range part.batches {
				if err != nil {
					yield(batch{}, fmt.Errorf("%s: %w", part.Path, err))
					return
				}
				if len(ids) == 0 {
					shift = lastTime - b.requests[0].Time
				}
				out = out[:0]
				for _, r := range b.requests {
					id, known := ids[r.ID]
					if !known {
						objects++
						id, ids[r.ID] = objects, objects
					}
					lastTime = max(r.Time+shift, 0)
					out = append(out, Request{Time: lastTime, ID: id, Size: r.Size})
				}
				if !yield(batch{out, b.details}, nil) {
					return
				}
			}
		}
	}}
}

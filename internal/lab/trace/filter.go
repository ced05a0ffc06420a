package trace

import "context"

func (b batch) detail(i int) Detail {
	if len(b.details) == 0 {
		return noDetail
	}
	return b.details[i]
}

// Filter returns a view of the requests for the objects that keep accepts. It is
// valid until t is closed, and its Logged is that of the whole.
func (t *Trace) Filter(keep func(id uint64) bool) *Trace {
	view := t.Head(0)
	view.batches = func(yield func(batch, error) bool) {
		var kept batch
		for b, err := range t.batches {
			if err != nil {
				yield(batch{}, err)
				return
			}
			kept = kept.slice(0, 0)
			for i, r := range b.requests {
				if keep(r.ID) {
					kept.add(r, b.detail(i))
				}
			}
			if len(kept.requests) > 0 && !yield(kept, nil) {
				return
			}
		}
	}
	return view
}

// InMemory returns a copy of t that costs nothing to read again.
func (t *Trace) InMemory(ctx context.Context) (*Trace, error) {
	var all batch
	err := t.EachDetailed(ctx, func(requests []Request, details []Detail) error {
		b := batch{requests, details}
		for i, r := range requests {
			all.add(r, b.detail(i))
		}
		return nil
	})
	return FromDetailed(t.Name, all.requests, all.details), err
}

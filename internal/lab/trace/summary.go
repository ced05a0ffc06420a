package trace

import (
	"context"
	"math/bits"
)

// Summary is what one pass over a trace tells.
type Summary struct {
	Requests int64
	Bytes    int64
	// Objects counts distinct ids.
	Objects int64
	// WorkingSet sums the distinct objects' sizes, each as first requested.
	WorkingSet int64
}

// Summary reads the trace on the first call, and remembers the result.
func (t *Trace) Summary(ctx context.Context) (Summary, error) {
	t.summaryMu.Lock()
	defer t.summaryMu.Unlock()
	if t.summary != nil {
		return *t.summary, nil
	}
	var s Summary
	seen := newIDSet()
	err := t.Each(ctx, func(batch []Request) error {
		s.Requests += int64(len(batch))
		for _, r := range batch {
			s.Bytes += r.Size
			if seen.add(r.ID) {
				s.Objects++
				s.WorkingSet += r.Size
			}
		}
		return nil
	})
	if err != nil {
		return Summary{}, err
	}
	t.summary, t.length = &s, s.Requests
	return s, nil
}

// Len returns the number of requests. Unlike Summary it takes no memory.
func (t *Trace) Len(ctx context.Context) (int64, error) {
	t.summaryMu.Lock()
	defer t.summaryMu.Unlock()
	if t.length > 0 {
		return t.length, nil
	}
	var length int64
	err := t.Each(ctx, func(batch []Request) error {
		length += int64(len(batch))
		return nil
	})
	if err != nil {
		return 0, err
	}
	t.length = length
	return length, nil
}

// idSet is an open-addressing set. The pass that sizes the working set comes
// before every other job, so its time adds to theirs, and Go's map is slower.
type idSet struct {
	// slots holds 0 where it is empty.
	slots   []uint64
	count   int
	hasZero bool
}

func newIDSet() *idSet { return &idSet{slots: make([]uint64, 1024)} }

// add reports whether id is new.
func (s *idSet) add(id uint64) bool {
	if id == 0 {
		isNew := !s.hasZero
		s.hasZero = true
		return isNew
	}
	slot := s.find(id)
	if *slot == id {
		return false
	}
	*slot = id
	if s.count++; s.count*2 > len(s.slots) {
		s.grow()
	}
	return true
}

func (s *idSet) find(id uint64) *uint64 {
	high, low := bits.Mul64(id, 0x9E3779B97F4A7C15)
	mask := uint64(len(s.slots) - 1)
	i := (high ^ low) * 0xD6E8FEB86659FD93 >> bits.LeadingZeros64(mask)
	for s.slots[i] != id && s.slots[i] != 0 {
		i = (i + 1) & mask
	}
	return &s.slots[i]
}

func (s *idSet) grow() {
	old := s.slots
	s.slots = make([]uint64, 2*len(old))
	for _, id := range old {
		if id != 0 {
			*s.find(id) = id
		}
	}
}

package store

import (
	"github.com/scion-cache/scion-proxy/policy"
)

// Record is an entry with its standing in the store.
type Record struct {
	Entry *Entry
	Hits  uint32
	// UselessAt is when it can be reclaimed, in Unix nanoseconds; 0 means never.
	UselessAt int64
}

// Charge is what the entry takes of the capacity.
func (r Record) Charge() int64 { return r.Entry.charge() }

// Records returns every entry, the least recently requested first.
func (s *Store) Records() []Record {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain()
	records := make([]Record, 0, s.policy.Len())
	for r := range s.policy.Residents() {
		e, _ := s.index.find(r.Key)
		if e.incomplete {
			continue
		}
		records = append(records, Record{Entry: e, Hits: r.Hits, UselessAt: s.expiries.dueAt(e)})
	}
	return records
}

// Surplus returns the keys that the active expert would evict from such
// residents, given oldest first, to make them fit the store.
func (s *Store) Surplus(residents []policy.Resident) ([]uint64, error) {
	s.mu.Lock()
	expert, room, objective := s.policy.Active(), s.capacity-s.policy.Used(), s.objective
	s.mu.Unlock()
	var total int64
	for _, r := range residents {
		total += r.Size
	}
	if total <= room {
		return nil, nil
	}
	trial, err := policy.New(expert, policy.Options{Capacity: total, Objective: objective})
	if err != nil {
		return nil, err
	}
	for _, r := range residents {
		trial.Adopt(r)
	}
	return trial.Resize(max(room, 1), nil), nil
}

// Restore adds new entries, given oldest first, and returns how many found
// room. It evicts nothing, and leaves out what was purged since the mark.
func (s *Store) Restore(records []Record, since Mark) (restored int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range records {
		e := r.Entry
		tags := s.prepare(e, r.UselessAt)
		if taken, _ := s.index.find(e.id); taken != nil || s.policy.Used()+e.charge() > s.capacity || s.PurgedSince(since, e) {
			continue
		}
		s.policy.Adopt(policy.Resident{Key: e.id, Size: e.charge(), Hits: r.Hits})
		s.link(e, tags, r.UselessAt)
		restored++
	}
	return restored
}

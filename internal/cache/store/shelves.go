package store

import (
	"sync/atomic"
	"unsafe"
)

const (
	// A shelf serves 1 << regionBits bytes of the heap, in which fewer than
	// 1 << positionBits entries fit.
	regionBits   = 20
	positionBits = 16
)

// place is a shelf's number above a position on that shelf.
type place uint64

// shelves hold the index's pointers, grouped by where they point. The collector
// looks up every pointer's span, and does that several times faster when
// neighbouring pointers share spans than when they lie in the order of a hash.
// An address is only a hint: nothing depends on it staying the same.
//
// Readers take no lock; there is one writer at a time.
type shelves struct {
	all     atomic.Pointer[[]*shelf]
	numbers map[uintptr]place
}

// shelf has no gaps: its first count positions are taken.
type shelf struct {
	entries atomic.Pointer[[]atomic.Pointer[Entry]]
	count   int
}

func (p place) position() int { return int(p & (1<<positionBits - 1)) }

func (s *shelves) shelfOf(p place) *shelf { return (*s.all.Load())[p>>positionBits] }

// at returns what a place holds now. If the place was learnt without the lock,
// that may be another entry or none.
func (s *shelves) at(p place) *Entry {
	if entries := *s.shelfOf(p).entries.Load(); p.position() < len(entries) {
		return entries[p.position()].Load()
	}
	return nil
}

func (s *shelves) add(e *Entry) place {
	first := s.firstPlace(uintptr(unsafe.Pointer(e)) >> regionBits)
	shelf := s.shelfOf(first)
	if entries := shelf.entries.Load(); entries == nil || shelf.count == len(*entries) {
		shelf.refit()
	}
	(*shelf.entries.Load())[shelf.count].Store(e)
	shelf.count++
	return first + place(shelf.count-1)
}

// firstPlace returns the start of a region's shelf, which it makes if need be.
func (s *shelves) firstPlace(region uintptr) place {
	number, known := s.numbers[region]
	if !known {
		if s.numbers == nil {
			s.numbers = make(map[uintptr]place)
			s.all.Store(new([]*shelf))
		}
		number = place(len(s.numbers))
		s.numbers[region] = number
		s.all.Store(new(append(*s.all.Load(), new(shelf))))
	}
	return number << positionBits
}

// remove fills the gap with the shelf's last entry, and calls moved while that
// entry stands in both places.
func (s *shelves) remove(p place, moved func(*Entry)) {
	shelf := s.shelfOf(p)
	entries := *shelf.entries.Load()
	shelf.count--
	last := &entries[shelf.count]
	if p.position() < shelf.count {
		entries[p.position()].Store(last.Load())
		moved(last.Load())
	}
	last.Store(nil)
	if shelf.count*2+16 < len(entries) {
		shelf.refit()
	}
}

func (s *shelf) refit() {
	entries := make([]atomic.Pointer[Entry], s.count+s.count/4+8)
	for i := range s.count {
		entries[i].Store((*s.entries.Load())[i].Load())
	}
	s.entries.Store(&entries)
}

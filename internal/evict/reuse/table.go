package reuse

import (
	"math/bits"
	"unsafe"
)

const (
	// ways is the number of keys in a set, which fills one cache line.
	ways     = 6
	setBytes = int64(unsafe.Sizeof(set{}))
	// minSets keeps a new table cheap; it grows as keys arrive.
	minSets = 16
	// maxSets leaves the tags enough bits to tell a set's keys apart.
	maxSets = 1 << 22
)

// Record is what is remembered of a key.
type Record struct {
	// Last is the time of its last request.
	Last uint32
	// Count is the number of its requests. It saturates.
	Count uint8
	Class Class
}

type set struct {
	tags    [ways]uint32 // zero is empty
	lasts   [ways]uint32
	counts  [ways]uint8
	classes [ways]Class
	_       [4]byte
}

// table holds records in bounded memory, at under 11 bytes a key. It keeps
// only a hash of each key, and a full set forgets its stalest record: either
// can cost a miss, never a wrong answer to a client.
type table struct {
	sets  []set
	limit int // of len(sets)
	keys  int
}

func setsIn(bytes int64) int { return int(min(max(bytes/setBytes, minSets), maxSets)) }

func newTable(bytes int64) table { return table{sets: make([]set, minSets), limit: setsIn(bytes)} }

func tagOf(key uint64) uint32 {
	high, low := bits.Mul64(key^0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9)
	return max(uint32((high^low)*0x94d049bb133111eb>>32), 1)
}

// indexOf rises with the tag, so the first sets hold a fair sample of the keys.
func (t *table) indexOf(tag uint32) int { return int(uint64(tag) * uint64(len(t.sets)) >> 32) }

func (t *table) setOf(tag uint32) *set { return &t.sets[t.indexOf(tag)] }

// store overwrites a way of s.
func (t *table) store(s *set, way int, tag uint32, r Record) {
	if s.tags[way] == 0 {
		t.keys++
	}
	s.tags[way], s.lasts[way], s.counts[way], s.classes[way] = tag, r.Last, r.Count, r.Class
}

func (t *table) erase(s *set, way int) {
	s.tags[way] = 0
	t.keys--
}

// crowded reports whether the table should grow to hold that many keys. At
// half full, few sets have overflowed.
func (t *table) crowded(keys int) bool { return 2*keys > len(t.sets)*ways && len(t.sets) < t.limit }

func (t *table) doubled() int { return min(2*len(t.sets), t.limit) }

func (t *table) resize(sets int, now uint32) {
	old := t.sets
	t.sets, t.keys = make([]set, sets), 0
	for i := range old {
		for way, tag := range &old[i].tags {
			if tag != 0 {
				s := t.setOf(tag)
				t.store(s, s.stalest(now), tag, old[i].record(way))
			}
		}
	}
}

func (t *table) heapBytes() int64 { return int64(len(t.sets)) * setBytes }

func (s *set) record(way int) Record {
	return Record{Last: s.lasts[way], Count: s.counts[way], Class: s.classes[way]}
}

func (s *set) find(tag uint32) (way int, found bool) {
	// No early return: which way matches cannot be predicted.
	way = -1
	for w, held := range &s.tags {
		if held == tag {
			way = w
		}
	}
	return way, way >= 0
}

// stalest returns an empty way, or else the one with the oldest record.
func (s *set) stalest(now uint32) int {
	var highest uint64
	for way, tag := range &s.tags {
		age := now - s.lasts[way]
		if tag == 0 {
			age = ^uint32(0)
		}
		highest = max(highest, uint64(age)<<8|uint64(way))
	}
	return int(uint8(highest))
}

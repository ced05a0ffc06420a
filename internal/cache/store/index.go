package store

import (
	"iter"
	"sync/atomic"
)

// An id's top bits choose the shard, and the next ones, its tag, the slot. The
// low VariantBits tell the variants of one key apart, so those lie in one run of slots.
const (
	shardBits = 10
	tagBits   = 24
	// VariantBits is the part of an id that depends on the variant.
	VariantBits = 22
)

// index finds entries by id. Readers take no lock; there is one writer at a
// time. Shards exist only so that no resize takes long.
type index struct {
	shards  [1 << shardBits]shard
	shelves shelves
}

// shard is a table with linear probing. A slot never returns to unused, so a
// reader cannot be cut off from the entries behind it; a resize replaces the
// whole table instead.
type shard struct {
	slots atomic.Pointer[[]atomic.Uint64]
	// live counts entries, and taken also the vacated slots.
	live, taken int32
}

// slot is an entry's tag, the bit occupied, and the entry's place.
type slot uint64

const (
	unused   slot = 0
	vacated  slot = 1
	occupied slot = 1 << (63 - tagBits)
)

func slotOf(id uint64, p place) slot {
	return slot(id<<shardBits)&^(occupied-1) | occupied | slot(p)
}

func (s slot) place() place { return place(s & (occupied - 1)) }

func (s slot) home(slots int) int { return int(uint64(s>>(64-tagBits)) * uint64(slots) >> tagBits) }

func (x *index) shardOf(id uint64) *shard { return &x.shards[id>>(64-shardBits)] }

// family yields the entries whose ids differ from id in the variant bits at
// most. Without the lock it may yield one more than once.
func (x *index) family(id uint64) iter.Seq2[*Entry, *atomic.Uint64] {
	return func(yield func(*Entry, *atomic.Uint64) bool) {
		for !x.probe(id, yield) {
		}
	}
}

// probe reports false if an entry left its place under its eyes. The writer has
// mended the slot by then, so trying again never waits for the writer.
func (x *index) probe(id uint64, yield func(*Entry, *atomic.Uint64) bool) (done bool) {
	table := x.shardOf(id).slots.Load()
	if table == nil {
		return true
	}
	slots, sought := *table, slotOf(id, 0)
	for i := sought.home(len(slots)); ; i++ {
		if i == len(slots) {
			i = 0
		}
		held := slot(slots[i].Load())
		if held == unused {
			return true
		}
		if held^sought >= occupied {
			continue
		}
		e := x.shelves.at(held.place())
		if e == nil || (e.id^id)>>(64-shardBits-tagBits) != 0 {
			return false
		}
		if (e.id^id)>>VariantBits == 0 && !yield(e, &slots[i]) {
			return true
		}
	}
}

func (x *index) find(id uint64) (*Entry, *atomic.Uint64) {
	for e, cell := range x.family(id) {
		if e.id == id {
			return e, cell
		}
	}
	return nil, nil
}

// put adds an entry, or replaces the one with its id without a gap.
func (x *index) put(e *Entry) {
	added := slotOf(e.id, x.shelves.add(e))
	if _, cell := x.find(e.id); cell != nil {
		x.overwrite(cell, added)
		return
	}
	s := x.shardOf(e.id)
	if table := s.slots.Load(); table == nil || int(s.taken)*3 >= len(*table)*2 {
		s.resize()
	}
	if insert(*s.slots.Load(), added) {
		s.taken++
	}
	s.live++
}

func (x *index) remove(id uint64) {
	if _, cell := x.find(id); cell != nil {
		x.overwrite(cell, vacated)
		s := x.shardOf(id)
		if s.live--; int(s.live)*8+16 < len(*s.slots.Load()) {
			s.resize()
		}
	}
}

// overwrite changes an occupied slot, and takes its entry off the shelf.
func (x *index) overwrite(cell *atomic.Uint64, with slot) {
	freed := slot(cell.Swap(uint64(with))).place()
	x.shelves.remove(freed, func(moved *Entry) {
		_, cell := x.find(moved.id)
		cell.Store(uint64(slotOf(moved.id, freed)))
	})
}

// insert reports whether it took a slot that was unused.
func insert(slots []atomic.Uint64, added slot) bool {
	for i := added.home(len(slots)); ; i = (i + 1) % len(slots) {
		if held := slot(slots[i].Load()); held&occupied == 0 {
			slots[i].Store(uint64(added))
			return held == unused
		}
	}
}

func (s *shard) resize() {
	slots := make([]atomic.Uint64, int(s.live)*5/2+8)
	for held := range s.all {
		insert(slots, held)
	}
	s.taken = s.live
	s.slots.Store(&slots)
}

// all yields the occupied slots.
func (s *shard) all(yield func(slot) bool) {
	if table := s.slots.Load(); table != nil {
		for i := range *table {
			if held := slot((*table)[i].Load()); held&occupied != 0 && !yield(held) {
				return
			}
		}
	}
}

// appendShard appends the entries of one shard. It is for the writer.
func (x *index) appendShard(dst []*Entry, number int) []*Entry {
	for held := range x.shards[number].all {
		dst = append(dst, x.shelves.at(held.place()))
	}
	return dst
}

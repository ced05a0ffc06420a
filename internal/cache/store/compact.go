package store

import (
	"hash/maphash"
	"maps"
	"slices"
	"unsafe"
)

// Go keeps each size of small allocation in spans of its own and never moves
// one. When objects of one size give way to another, scattered survivors would
// hold on to all their spans. So the store counts the holes that each size has
// left, and when they add up it empties some blocks of the heap into the rest.

const (
	// holeShare is the part of the capacity, as a divisor, that starts a pass.
	holeShare = 32
	// blockBits makes a block hold many spans, so that few lie across its edges.
	blockBits = 17
	// minShrink is how many objects must have gone for smaller tables to be
	// worth what the expert forgets.
	minShrink = 1 << 16
)

// classSizes are the allocator's sizes below a page. The longer pieces of a
// body have a span each.
var classSizes = func() (sizes []int) {
	for size := cap(allocate(1)); size < page; size = cap(allocate(size + 1)) {
		sizes = append(sizes, size)
	}
	return sizes
}()

// allocate returns no bytes, with all the capacity that the allocator gives for n.
func allocate(n int) []byte { return slices.Grow([]byte(nil), n) }

// sizeClass is the store's use of one of the classSizes, in bytes.
type sizeClass struct {
	live, holes int64
	// emptied is the share of the blocks that the pass under way empties.
	emptied float64
}

type compactor struct {
	classes []sizeClass
	holes   int64

	// seed chooses the blocks of a pass.
	seed       maphash.Seed
	shardsLeft int
	// credit is the admitted bytes that have not been paid for with work.
	credit  int64
	visited []*Entry
}

func (c *compactor) classOf(memory []byte) (class *sizeClass, size int64) {
	i, _ := slices.BinarySearch(classSizes, len(memory))
	if i == len(classSizes) {
		return nil, 0
	}
	return &c.classes[i], int64(classSizes[i])
}

// count notes that an entry came, with sign 1, or went, with -1.
func (c *compactor) count(e *Entry, sign int64) {
	if e.incomplete {
		return // its fill still writes to its blob
	}
	c.countMemory(e.memory(), sign)
	for _, piece := range e.blob().shortPieces() {
		c.countMemory(piece, sign)
	}
}

func (c *compactor) countMemory(memory []byte, sign int64) {
	if class, size := c.classOf(memory); class != nil {
		class.live += sign * size
		c.setHoles(class, class.holes-sign*size)
	}
}

func (c *compactor) setHoles(class *sizeClass, holes int64) {
	holes = max(holes, 0)
	c.holes, class.holes = c.holes+holes-class.holes, holes
}

// plan starts a pass. It empties twice the blocks that would fill the holes,
// because the newest holes cannot be filled before the next collection.
func (c *compactor) plan() {
	c.seed, c.shardsLeft, c.credit = maphash.MakeSeed(), 1<<shardBits, 0
	for i := range c.classes {
		class := &c.classes[i]
		if class.emptied = 0; class.live == 0 {
			c.setHoles(class, 0)
			continue
		}
		spans := float64(class.live + class.holes)
		class.emptied = min(2*float64(class.holes)/spans, 0.5)
		c.setHoles(class, class.holes-int64(class.emptied*spans))
	}
}

// mustMove reports whether memory lies in a block that the pass empties of its size.
func (c *compactor) mustMove(memory []byte) bool {
	class, _ := c.classOf(memory)
	if class == nil || class.emptied == 0 {
		return false
	}
	block := uintptr(unsafe.Pointer(&memory[0])) >> blockBits
	return float64(maphash.Comparable(c.seed, block))/(1<<64) < class.emptied
}

// rehouse returns memory, or a copy of it if it must move. The allocator cannot
// be told where, so it is asked until it offers a block that stays. At least
// half of them do.
func (c *compactor) rehouse(memory []byte) []byte {
	home := memory
	for c.mustMove(home) {
		home = allocate(len(memory))[:len(memory)]
	}
	if &home[0] != &memory[0] {
		copy(home, memory)
	}
	return home
}

// compact does the work that an admission of so many bytes owes, at a pace that
// ends a pass before the next is due.
func (s *Store) compact(admitted int64) {
	c, due := &s.compactor, s.capacity/holeShare
	if c.shardsLeft == 0 {
		if c.holes <= due {
			return
		}
		c.plan()
	}
	price := due >> shardBits
	for c.credit += admitted; c.shardsLeft > 0 && c.credit >= price; c.credit -= price {
		c.shardsLeft--
		c.visited = s.index.appendShard(c.visited[:0], c.shardsLeft)
		for _, e := range c.visited {
			s.move(e)
		}
		clear(c.visited)
	}
}

// move puts a copy in an entry's place, if any of it must move. Whoever is
// reading the entry goes on undisturbed, and the policy sees no change.
func (s *Store) move(e *Entry) {
	if e.incomplete {
		return
	}
	c, b := &s.compactor, e.blob()
	// A body that is being read would count as in flight once it had a successor.
	movesBody := b != nil && b.state.Load() == resident && slices.ContainsFunc(b.shortPieces(), c.mustMove)
	if !movesBody && !c.mustMove(e.memory()) {
		return
	}
	if movesBody {
		b = &blob{pieces: slices.Clone(b.pieces), size: b.size}
		short := b.shortPieces()
		for i, piece := range short {
			short[i] = c.rehouse(piece)
		}
	}
	useless := s.expiries.dueAt(e)
	s.unlink(e)
	moved := e.copyIn(c.rehouse(e.memory()), b)
	s.link(moved, moved.tags(), useless)
}

// shrinkTables rebuilds the tables that only grow, once they are half empty.
func (s *Store) shrinkTables() {
	if gone := s.mostObjects - s.counts.Objects; gone < max(s.counts.Objects, minShrink) {
		return
	}
	s.mostObjects = s.counts.Objects
	s.policy.Shrink()
	s.expiries = slices.Clone(s.expiries)
	// maps.Clone would keep the size.
	s.tagged, s.links = maps.Collect(maps.All(s.tagged)), maps.Collect(maps.All(s.links))
}

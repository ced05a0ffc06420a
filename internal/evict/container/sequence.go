package container

// Sequence orders nodes so that any of them can be moved by a number of places
// in logarithmic time. Place 0 is the bottom. The zero value is empty.
//
// It is a B-tree in which every branch knows how many nodes it leads to.
type Sequence struct {
	// blocks[0] is unused, so that 0 can mean no block.
	blocks     []block
	root, free uint32
	// leafOf is indexed by ID.
	leafOf []uint32
	length int
}

const (
	fanout = 32
	// A block with fewer branches than sparse joins a sibling if the two have
	// at most roomy, which leaves the result far from splitting again.
	sparse = fanout / 4
	roomy  = fanout * 3 / 4
)

type block struct {
	// parent is the next free block in a free one.
	parent   uint32
	count    uint16
	leaf     bool
	branches [fanout]branch
}

// branch leads to weight nodes: to a block or, from a leaf, to one node.
type branch struct{ child, weight uint32 }

// Len returns the number of nodes.
func (s *Sequence) Len() int { return s.length }

// Bottom returns the node at place 0 of a sequence that is not empty.
func (s *Sequence) Bottom() ID {
	b := &s.blocks[s.root]
	for !b.leaf {
		b = &s.blocks[b.branches[0].child]
	}
	return b.branches[0].child
}

// Lift moves a node up by that many places, stopping at the top.
func (s *Sequence) Lift(id ID, places int) {
	place := s.Remove(id)
	s.Insert(id, place+min(places, s.length-place))
}

// Insert puts a node that is not in the sequence at a place from 0 to Len.
func (s *Sequence) Insert(id ID, place int) {
	if int(id) >= len(s.leafOf) {
		s.leafOf = extend(s.leafOf, id)
	}
	if s.root == 0 {
		s.root = s.newBlock(true)
	}
	if s.blocks[s.root].count == fanout {
		old := s.root
		s.root = s.newBlock(false)
		s.attach(s.root, 0, branch{old, uint32(s.length)})
	}
	at, below, weight := s.root, uint32(place), uint32(s.length)
	for !s.blocks[at].leaf {
		b := &s.blocks[at]
		i, skipped := b.locate(below, weight)
		if s.blocks[b.branches[i].child].count == fanout {
			s.split(at, i)
			continue
		}
		at, below, weight = b.branches[i].child, below-skipped, b.branches[i].weight
		b.branches[i].weight++
	}
	s.attach(at, int(below), branch{id, 1})
	s.length++
}

// locate finds the branch that holds a place in a block of the given weight,
// and the weight before that branch. It searches from the nearer end.
func (b *block) locate(place, weight uint32) (i int, before uint32) {
	if place > weight/2 {
		for i, before = int(b.count), weight; before >= place; before -= b.branches[i].weight {
			i--
		}
		return i, before
	}
	for ; before+b.branches[i].weight < place; i++ {
		before += b.branches[i].weight
	}
	return i, before
}

// Remove takes a node out of the sequence and returns the place it had.
func (s *Sequence) Remove(id ID) int {
	leaf := s.leafOf[id]
	i, place := s.blocks[leaf].find(id)
	s.blocks[leaf].detach(i)
	for at := leaf; at != s.root; {
		parent := s.blocks[at].parent
		i, before := s.blocks[parent].find(at)
		s.blocks[parent].branches[i].weight--
		place += before
		if s.blocks[at].count < sparse {
			s.compact(parent, i)
		}
		at = parent
	}
	for b := &s.blocks[s.root]; !b.leaf && b.count == 1; b = &s.blocks[s.root] {
		s.release(s.root)
		s.root = b.branches[0].child
	}
	s.length--
	return int(place)
}

// find returns the index of the branch to child and the weight before it.
func (b *block) find(child uint32) (i int, before uint32) {
	for ; b.branches[i].child != child; i++ {
		before += b.branches[i].weight
	}
	return i, before
}

func (b *block) detach(i int) {
	copy(b.branches[i:], b.branches[i+1:b.count])
	b.count--
}

// attach inserts a branch at index i of a block that is not full.
func (s *Sequence) attach(at uint32, i int, br branch) {
	b := &s.blocks[at]
	if i < int(b.count) {
		copy(b.branches[i+1:], b.branches[i:b.count])
	}
	b.branches[i] = br
	b.count++
	if b.leaf {
		s.leafOf[br.child] = at
	} else {
		s.blocks[br.child].parent = at
	}
}

// transfer appends the branches of a block from index i on to another, and
// returns their weight.
func (s *Sequence) transfer(from, to uint32, i int) (weight uint32) {
	b := &s.blocks[from]
	for _, br := range b.branches[i:b.count] {
		s.attach(to, int(s.blocks[to].count), br)
		weight += br.weight
	}
	b.count = uint16(i)
	return weight
}

// split halves the full child i of parent.
func (s *Sequence) split(parent uint32, i int) {
	full := s.blocks[parent].branches[i].child
	upper := s.newBlock(s.blocks[full].leaf)
	weight := s.transfer(full, upper, fanout/2)
	s.blocks[parent].branches[i].weight -= weight
	s.attach(parent, i+1, branch{upper, weight})
}

// compact frees the sparse child i of parent if it is empty, or joins it with
// a sibling that has room.
func (s *Sequence) compact(parent uint32, i int) {
	p := &s.blocks[parent]
	count := func(i int) uint16 { return s.blocks[p.branches[i].child].count }
	if count(i) > 0 {
		if i == 0 || count(i-1)+count(i) > roomy {
			if i++; i == int(p.count) || count(i-1)+count(i) > roomy {
				return
			}
		}
		p.branches[i-1].weight += s.transfer(p.branches[i].child, p.branches[i-1].child, 0)
	}
	s.release(p.branches[i].child)
	p.detach(i)
}

func (s *Sequence) newBlock(leaf bool) uint32 {
	at := s.free
	if at == 0 {
		at = uint32(max(len(s.blocks), 1))
		s.blocks = extend(s.blocks, at)
	}
	b := &s.blocks[at]
	s.free, b.count, b.leaf = b.parent, 0, leaf
	return at
}

func (s *Sequence) release(at uint32) {
	s.blocks[at].parent, s.free = s.free, at
}

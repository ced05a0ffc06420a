package container

import (
	"math"
	"math/bits"
)

// Heap finds the node with the lowest priority, and among equals the one with
// the lowest tie. A priority must not be NaN. The zero value is empty.
type Heap struct {
	items []heapItem
	// position is indexed by ID.
	position []uint32
}

// heapArity halves a binary heap's depth, and siblings are read together.
const heapArity = 4

type heapItem struct {
	// rank is the priority as an integer that sorts the same way.
	rank, tie uint64
	id        ID
}

func newHeapItem(id ID, priority float64, tie uint64) heapItem {
	b := math.Float64bits(priority)
	return heapItem{rank: b ^ (uint64(int64(b)>>63) | 1<<63), tie: tie, id: id}
}

// below is 1 if a sorts before b and 0 if not. It has no branch, because the
// outcome cannot be predicted.
func (a *heapItem) below(b *heapItem) int {
	_, borrow := bits.Sub64(a.tie, b.tie, 0)
	_, borrow = bits.Sub64(a.rank, b.rank, borrow)
	return int(borrow)
}

// Len returns the number of nodes.
func (h *Heap) Len() int { return len(h.items) }

// Min returns the lowest node of a heap that is not empty, with the priority
// and tie it was last given.
func (h *Heap) Min() (id ID, priority float64, tie uint64) {
	top := &h.items[0]
	return top.id, math.Float64frombits(top.rank ^ (uint64(int64(^top.rank)>>63) | 1<<63)), top.tie
}

// Reserve makes room for that many nodes in one step.
func (h *Heap) Reserve(nodes int) {
	h.items, h.position = reserve(h.items, nodes), reserve(h.position, nodes+1)
}

// Push adds a node that is not in the heap.
func (h *Heap) Push(id ID, priority float64, tie uint64) {
	if int(id) >= len(h.position) {
		h.position = extend(h.position, id)
	}
	last := len(h.items)
	h.items = extend(h.items, ID(last))
	h.up(last, newHeapItem(id, priority, tie))
}

// Update gives a node in the heap a new priority and tie.
func (h *Heap) Update(id ID, priority float64, tie uint64) {
	h.settle(int(h.position[id]), newHeapItem(id, priority, tie))
}

// Remove takes a node out of the heap.
func (h *Heap) Remove(id ID) {
	last := len(h.items) - 1
	moved := h.items[last]
	h.items = h.items[:last]
	if moved.id != id {
		h.settle(int(h.position[id]), moved)
	}
}

// settle fills the hole at i with item. The hole first sinks to a leaf, where
// most items belong, which saves a comparison on each level.
func (h *Heap) settle(i int, item heapItem) {
	items := h.items
	for first := heapArity*i + 1; first < len(items); first = heapArity*i + 1 {
		least := first
		if first+heapArity <= len(items) {
			c := (*[heapArity]heapItem)(items[first:])
			left, right := c[1].below(&c[0]), 2+c[3].below(&c[2])
			least += left + (right-left)*c[right&3].below(&c[left&3])
		} else {
			for j := first + 1; j < len(items); j++ {
				least += (j - least) * items[j].below(&items[least])
			}
		}
		items[i] = items[least]
		h.position[items[i].id] = uint32(i)
		i = least
	}
	h.up(i, item)
}

func (h *Heap) up(i int, item heapItem) {
	items := h.items
	for i > 0 {
		parent := (i - 1) / heapArity
		if item.below(&items[parent]) == 0 {
			break
		}
		items[i] = items[parent]
		h.position[items[i].id] = uint32(i)
		i = parent
	}
	items[i] = item
	h.position[item.id] = uint32(i)
}

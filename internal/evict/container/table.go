// Package container holds the data structures that eviction policies share.
//
// Objects live in one slice and refer to each other by index, so the garbage
// collector has nothing to trace and a warm policy allocates nothing.
package container

import (
	"iter"
	"math"
	"math/bits"
	"slices"
)

// ID names a node for as long as it is in its table, and is reused afterwards.
type ID = uint32

// None is the ID of no node.
const None ID = 0

// Node is one object in a Table. Change its size with Table.SetSize.
type Node[T any] struct {
	// Value comes first because Go pads an empty last field.
	Value T
	Key   uint64
	// Size is at least 1, but 0 in a free node.
	Size int64
	// Last is the table's clock when the node was inserted or last touched.
	Last uint64
	// Hits counts the touches, and saturates.
	Hits uint32

	older, newer ID
	// chain leads to the next node of the same bucket, or the next free node.
	chain ID
}

// Table finds nodes by key, and keeps their total size and order of recency.
// T is a policy's own state for each object, and should hold no pointers.
type Table[T any] struct {
	nodes   []Node[T]
	buckets []ID
	shift   uint8
	free    ID
	count   int
	used    int64
	clock   uint64
}

const (
	initialBuckets = 16
	// bucketsPerNode keeps chains so short that most misses read no node.
	bucketsPerNode = 2
	// spread is the fraction of √2: its multiples lie evenly, so consecutive
	// keys hardly collide.
	spread = 0x6A09E667F3BCC909
)

// NewTable returns an empty table.
func NewTable[T any]() Table[T] {
	t := Table[T]{nodes: make([]Node[T], 1)}
	t.rehash(initialBuckets)
	return t
}

// Len returns the number of nodes.
func (t *Table[T]) Len() int { return t.count }

// Used returns the sum of the nodes' sizes.
func (t *Table[T]) Used() int64 { return t.used }

// Now returns the clock, which ticks at each Insert and Touch.
func (t *Table[T]) Now() uint64 { return t.clock }

// At returns a node. The pointer is good until the next Insert.
func (t *Table[T]) At(id ID) *Node[T] { return &t.nodes[id] }

func bucketOf(key uint64, shift uint8) uint64 {
	return (key ^ key>>32) * spread >> (shift & 63)
}

// Find returns the node that has key, or None.
func (t *Table[T]) Find(key uint64) ID {
	id := t.buckets[bucketOf(key, t.shift)]
	for id != None && t.nodes[id].Key != key {
		id = t.nodes[id].chain
	}
	return id
}

// Contains reports whether a node has key.
func (t *Table[T]) Contains(key uint64) bool { return t.Find(key) != None }

// HitsOf returns the hits of a key that the table holds.
func (t *Table[T]) HitsOf(key uint64) uint32 { return t.At(t.Find(key)).Hits }

// Touch counts a hit on a node, makes it the most recent and returns it.
func (t *Table[T]) Touch(id ID) *Node[T] {
	n := &t.nodes[id]
	t.clock++
	n.Last = t.clock
	if n.Hits < math.MaxUint32 {
		n.Hits++
	}
	return n
}

// Insert adds a node, with a zero Value, for a key that is not in the table.
// A size below 1 is stored as 1.
func (t *Table[T]) Insert(key uint64, size int64) ID {
	if t.free == None {
		t.grow()
	}
	id := t.free
	n := &t.nodes[id]
	t.free = n.chain
	t.clock++
	bucket := &t.buckets[bucketOf(key, t.shift)]
	var zero T
	n.Value, n.Key, n.Size, n.Last, n.Hits, n.chain = zero, key, max(size, 1), t.clock, 0, *bucket
	*bucket = id
	t.count++
	t.used += n.Size
	return id
}

// Delete frees a node, which must be in no list, and returns its key.
func (t *Table[T]) Delete(id ID) uint64 {
	n := &t.nodes[id]
	link := &t.buckets[bucketOf(n.Key, t.shift)]
	for *link != id {
		link = &t.nodes[*link].chain
	}
	*link = n.chain
	t.count--
	t.used -= n.Size
	n.Size, n.chain = 0, t.free
	t.free = id
	return n.Key
}

// SetSize changes the size of a node that is in no list.
func (t *Table[T]) SetSize(id ID, size int64) {
	n := &t.nodes[id]
	size = max(size, 1)
	t.used += size - n.Size
	n.Size = size
}

// All yields every node in no useful order. The loop may delete nodes.
func (t *Table[T]) All() iter.Seq2[ID, *Node[T]] {
	return func(yield func(ID, *Node[T]) bool) {
		for i := 1; i < len(t.nodes); i++ {
			if n := &t.nodes[i]; n.Size != 0 && !yield(ID(i), n) {
				return
			}
		}
	}
}

// Reserve makes room for that many nodes in one step.
func (t *Table[T]) Reserve(nodes int) {
	t.nodes = reserve(t.nodes, nodes+1)
	if buckets := 1 << bits.Len(uint(nodes*bucketsPerNode)); buckets > len(t.buckets) {
		t.rehash(buckets)
	}
}

// grow adds one free node.
func (t *Table[T]) grow() {
	t.free = ID(len(t.nodes))
	t.nodes = extend(t.nodes, t.free)
	if len(t.nodes)*bucketsPerNode > len(t.buckets) {
		t.rehash(2 * len(t.buckets))
	}
}

func (t *Table[T]) rehash(buckets int) {
	t.buckets = make([]ID, buckets)
	t.shift = uint8(64 - bits.TrailingZeros(uint(buckets)))
	for i := range t.nodes {
		if n := &t.nodes[i]; n.Size != 0 {
			bucket := &t.buckets[bucketOf(n.Key, t.shift)]
			n.chain, *bucket = *bucket, ID(i)
		}
	}
}

// extend lengthens s so that it has the index id. It grows by half, where
// append would copy a slice of millions twice as often.
func extend[E any](s []E, id ID) []E {
	length := int(id) + 1
	if length > cap(s) {
		s = reserve(s, length+length/2+8)
	}
	return s[:max(length, len(s))]
}

// reserve returns s with at least that capacity. It copies in pieces because a
// copy cannot be interrupted, and the collector would keep every goroutine
// waiting for the end of a long one.
func reserve[E any](s []E, capacity int) []E {
	const piece = 4096
	if capacity <= cap(s) {
		return s
	}
	larger := make([]E, 0, capacity)
	for part := range slices.Chunk(s, piece) {
		larger = appendPiece(larger, part)
	}
	return larger
}

// appendPiece stays a call because a call is where a goroutine yields.
//
//go:noinline
func appendPiece[E any](s, piece []E) []E { return append(s, piece...) }

package container

import (
	"iter"
	"math/bits"
	"slices"
)

// radixBits keeps a pass's counters in the first-level cache.
const radixBits = 11

const fetchBatch = 64

// ByRecency yields a copy of every node, the least recently touched first. It
// takes linear time and 16 bytes a node. The loop must not change the table.
func (t *Table[T]) ByRecency() iter.Seq[*Node[T]] {
	return func(yield func(*Node[T]) bool) {
		// Each word is a node's ID below a stretch of the bits of its age.
		words, spare := make([]uint64, 0, t.count), make([]uint64, t.count)
		var ages uint64
		for id, n := range t.All() {
			ages |= t.clock - n.Last
			words = append(words, (t.clock-n.Last)<<32|uint64(id))
		}
		words, spare = sortByHighHalf(words, spare, bits.Len32(uint32(ages)))
		if ages>>32 != 0 {
			for i, word := range words {
				words[i] = (t.clock-t.nodes[ID(word)].Last)>>32<<32 | uint64(ID(word))
			}
			words, _ = sortByHighHalf(words, spare, bits.Len64(ages>>32))
		}
		slices.Reverse(words)
		// Nodes are fetched in batches, so that their cache misses overlap.
		var batch [fetchBatch]Node[T]
		for ids := range slices.Chunk(words, fetchBatch) {
			for i, word := range ids {
				batch[i] = t.nodes[ID(word)]
			}
			for i := range ids {
				if !yield(&batch[i]) {
					return
				}
			}
		}
	}
}

// sortByHighHalf is a stable radix sort on the lowest width bits of each word's
// upper half. It returns the sorted slice and the other one.
func sortByHighHalf(words, spare []uint64, width int) (sorted, other []uint64) {
	const mask = 1<<radixBits - 1
	for shift := 32; shift < 32+width; shift += radixBits {
		var next [mask + 1]uint32
		for _, word := range words {
			next[word>>shift&mask]++
		}
		var start uint32
		for digit, count := range next {
			next[digit] = start
			start += count
		}
		for _, word := range words {
			slot := &next[word>>shift&mask]
			spare[*slot] = word
			*slot++
		}
		words, spare = spare, words
	}
	return words, spare
}

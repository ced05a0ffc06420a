package gbdt

import (
	"math"
	"math/bits"
)

const (
	// MaxLeaves is the most leaves a tree can have.
	MaxLeaves = 32
	// TreesPerWord gives the length of a partial result.
	TreesPerWord = 64 / MaxLeaves
)

// Model is a fitted sum of trees. It is not safe for concurrent use.
//
// It predicts without walking the trees, as QuickScorer does (Lucchese et al.,
// SIGIR 2015). A tree's leaves are bits, left to right. Every test that sends
// a row right rules out the leaves to its left, and the row ends in the first
// leaf that remains.
type Model struct {
	base float32
	// leaves has an element for each tree, and one more if they are odd.
	leaves [][MaxLeaves]float32
	// Feature f has the slots from first[f] up to first[f+1], one for each level
	// up to the highest seen.
	first []int
	// ruledOut has, for each slot, a word for each pair of trees.
	ruledOut []uint64
	scratch  []uint64
}

func (m *Model) slot(feature int, level uint8) []uint64 {
	words := len(m.scratch)
	return m.ruledOut[words*min(m.first[feature]+int(level), m.first[feature+1]-1):][:words]
}

// Predict returns the expected label of a row, or under the logistic loss the
// log-odds that it is 1.
func (m *Model) Predict(row []uint8) float32 {
	m.Prepare(row, m.scratch)
	return m.Finish(m.scratch, row[0])
}

// Prepare does the part of Predict that does not depend on the first feature,
// and stores the result in partial, which has a word for each TreesPerWord.
func (m *Model) Prepare(row []uint8, partial []uint64) {
	clear(partial)
	for feature := 1; feature < len(row); feature++ {
		if row[feature] == 0 {
			continue
		}
		for i, word := range m.slot(feature, row[feature])[:len(partial)] {
			partial[i] |= word
		}
	}
}

// Finish completes a prediction, given the first feature.
func (m *Model) Finish(partial []uint64, first uint8) float32 {
	even, odd := m.base, float32(0)
	leaves := m.leaves[:2*len(partial)]
	for i, word := range m.slot(0, first)[:len(partial)] {
		open := ^(word | partial[i])
		even += leaves[2*i][bits.TrailingZeros64(open)%MaxLeaves]
		odd += leaves[2*i+1][bits.TrailingZeros64(open>>MaxLeaves|1<<MaxLeaves)%MaxLeaves]
	}
	return even + odd
}

// reset makes a model of no trees, with a slot for each level in the data.
func (m *Model) reset(d *Data, rounds int) {
	m.first = zeroed(m.first, d.width+1)
	for i := range d.Len() {
		for feature, level := range d.row(i) {
			m.first[feature+1] = max(m.first[feature+1], int(level))
		}
	}
	for feature := range d.width {
		m.first[feature+1] += m.first[feature] + 1
	}
	words := (rounds + TreesPerWord - 1) / TreesPerWord
	m.leaves = zeroed(m.leaves, 2*words)
	m.scratch = zeroed(m.scratch, words)
	m.ruledOut = zeroed(m.ruledOut, words*m.first[d.width])
}

// ruleOut records that in one tree, rows at or above a slot cannot reach the
// leaves from up to to. It takes effect at seal.
func (m *Model) ruleOut(tree, slot, from, to int) {
	mask := uint64(math.MaxUint32) >> (MaxLeaves - (to - from)) << from
	m.ruledOut[slot*len(m.scratch)+tree/2] |= mask << (tree % 2 * MaxLeaves)
}

// seal passes what each level rules out on to the higher ones.
func (m *Model) seal() {
	words := len(m.scratch)
	for feature := range len(m.first) - 1 {
		for i := (m.first[feature] + 1) * words; i < m.first[feature+1]*words; i++ {
			m.ruledOut[i] |= m.ruledOut[i-words]
		}
	}
}

package gbdt

import "slices"

// leaf is a stretch of the learner's order, with its best split.
type leaf struct {
	from, to  int
	total     sums
	histogram []sums
	best      split
}

// split sends right the rows whose feature is at or above a slot.
type split struct {
	gain          float32
	feature, slot int
	right         sums
}

// branch is a split that was made. Its left rows lie from up to middle.
type branch struct{ slot, from, middle int }

// growTree splits the leaf with the most to gain until there are enough. The
// leaves stay in order from left to right.
func (l *Learner) growTree(total sums) {
	l.leaves, l.branches = l.leaves[:0], l.branches[:0]
	root := leaf{to: len(l.order), total: total}
	l.count(&root)
	l.choose(&root)
	l.leaves = append(l.leaves, root)
	for len(l.leaves) < l.Leaves {
		best := 0
		for i := range l.leaves {
			if l.leaves[i].best.gain > l.leaves[best].best.gain {
				best = i
			}
		}
		if l.leaves[best].best.gain < minGain {
			return
		}
		l.divide(best)
	}
}

func (l *Learner) divide(i int) {
	parent := l.leaves[i]
	middle := l.partition(&parent)
	if middle == parent.from || middle == parent.to {
		// Only rounding errors in the histogram made this look like a split.
		l.leaves[i].best = split{}
		return
	}
	left := leaf{from: parent.from, to: middle, total: parent.total.minus(parent.best.right)}
	right := leaf{from: middle, to: parent.to, total: parent.best.right}
	if len(l.leaves)+1 < l.Leaves {
		// Only the smaller side is counted: the other is what remains.
		small, large := &left, &right
		if middle-parent.from > parent.to-middle {
			small, large = large, small
		}
		l.count(small)
		large.histogram = parent.histogram
		for slot, s := range small.histogram[:len(large.histogram)] {
			large.histogram[slot] = large.histogram[slot].minus(s)
		}
		l.choose(small)
		l.choose(large)
	}
	l.branches = append(l.branches, branch{slot: parent.best.slot, from: parent.from, middle: middle})
	l.leaves[i] = left
	l.leaves = slices.Insert(l.leaves, i+1, right)
}

// partition moves the rows that go left to the front of a leaf, keeping their
// order, and returns where the others start.
func (l *Learner) partition(f *leaf) int {
	rows, spare := l.order[f.from:f.to], l.spare
	levels, width := l.data.levels[f.best.feature:], l.data.width
	threshold := f.best.slot - l.model.first[f.best.feature]
	lefts := 0
	for i, row := range rows {
		// Writing to both sides avoids a branch that cannot be predicted.
		rows[lefts], spare[i-lefts] = row, row
		lefts += int(uint64(int(levels[int(row)*width])-threshold) >> 63)
	}
	copy(rows[lefts:], spare)
	return f.from + lefts
}

// count gives a leaf the next free histogram, and sums its rows by slot.
func (l *Learner) count(f *leaf) {
	size := len(l.histograms) / l.Leaves
	histogram := l.histograms[len(l.leaves)*size:][:size]
	clear(histogram)
	for _, row := range l.order[f.from:f.to] {
		g := l.gradients[row]
		for _, slot := range l.slots[l.start[row]:l.start[row+1]] {
			histogram[slot] = histogram[slot].plus(g)
		}
	}
	f.histogram = histogram
}

// choose finds a leaf's best split. It sums from the top level down, so it
// never needs the uncounted level 0.
func (l *Learner) choose(f *leaf) {
	if f.total.weight < 2*minLeafRows {
		return
	}
	total, first := f.total, l.model.first
	best := total.score()
	for feature := range len(first) - 1 {
		var right sums
		levels := f.histogram[first[feature]:first[feature+1]]
		for level := len(levels) - 1; level > 0; level-- {
			right = right.plus(levels[level])
			if right.weight < minLeafRows {
				continue
			}
			left := total.minus(right)
			if left.weight < minLeafRows {
				break
			}
			// The sum of the two scores, compared without dividing.
			if left.pull*left.pull*right.weight+right.pull*right.pull*left.weight > best*left.weight*right.weight {
				if score := left.score() + right.score(); score > best {
					best = score
					f.best = split{gain: score - total.score(), feature: feature, slot: first[feature] + level, right: right}
				}
			}
		}
	}
}

package gbdt

import (
	"math"
	"slices"
)

// Loss is what a fit minimises.
type Loss int

const (
	// Squared error suits labels that are quantities.
	Squared Loss = iota
	// Logistic loss suits labels that are 0 or 1.
	Logistic
)

const (
	// A leaf needs the weight of minLeafRows rows, which under the logistic loss
	// are rows that the model is still unsure of.
	minLeafRows = 20
	// minGain keeps rounding errors from growing branches.
	minGain = 1e-3
	// maxOdds keeps the first guess finite when all labels agree.
	maxOdds = 1e6
)

// Learner fits models of up to 256 features. Set the exported fields first.
type Learner struct {
	Loss   Loss
	Rounds int
	// Leaves is the most that one tree gets, up to MaxLeaves.
	Leaves int
	// Rate scales each tree's contribution.
	Rate float32

	model Model
	data  *Data
	// Row i is in the slots from start[i] up to start[i+1]; zeros are left out.
	slots []uint16
	start []int32

	scores    []float32
	gradients []sums
	// order lists the rows so that each leaf's are together.
	order, spare []int32
	histograms   []sums
	leaves       []leaf
	branches     []branch
}

// sums holds the loss's negative gradient and its curvature, over some rows.
type sums struct{ pull, weight float32 }

func (a sums) plus(b sums) sums  { return sums{a.pull + b.pull, a.weight + b.weight} }
func (a sums) minus(b sums) sums { return sums{a.pull - b.pull, a.weight - b.weight} }

// score is twice the loss that a leaf of these rows removes.
func (a sums) score() float32 { return a.pull * a.pull / a.weight }

// Fit learns from data that has at least one row. The model is good until the
// next call.
func (l *Learner) Fit(d *Data) *Model {
	l.load(d)
	for tree := range l.Rounds {
		l.growTree(l.differentiate())
		l.recordTree(tree)
	}
	l.model.seal()
	return &l.model
}

func (l *Learner) load(d *Data) {
	rows := d.Len()
	l.data = d
	l.model.reset(d, l.Rounds)
	l.slots, l.start = l.slots[:0], zeroed(l.start, rows+1)
	var mean float64
	for i := range rows {
		for feature, level := range d.row(i) {
			if level != 0 {
				l.slots = append(l.slots, uint16(l.model.first[feature]+int(level)))
			}
		}
		l.start[i+1] = int32(len(l.slots))
		mean += float64(d.labels[i])
	}
	mean /= float64(rows)
	if l.Loss == Logistic {
		mean = math.Log(min(max(mean/(1-mean), 1/maxOdds), maxOdds))
	}
	l.model.base = float32(mean)
	l.scores, l.gradients = zeroed(l.scores, rows), zeroed(l.gradients, rows)
	for i := range l.scores {
		l.scores[i] = l.model.base
	}
	l.order, l.spare = zeroed(l.order, rows), zeroed(l.spare, rows)
	l.histograms = zeroed(l.histograms, l.Leaves*l.model.first[d.width])
}

// differentiate sets every row's gradient and returns their sum.
func (l *Learner) differentiate() sums {
	var pull, weight float64
	for i, label := range l.data.labels {
		g := sums{pull: label - l.scores[i], weight: 1}
		if l.Loss == Logistic {
			// Scaled so that a row at even odds weighs 1.
			p := 1 / (1 + float32(math.Exp(float64(-l.scores[i]))))
			g = sums{pull: 4 * (label - p), weight: 4 * p * (1 - p)}
		}
		l.gradients[i], l.order[i] = g, int32(i)
		pull += float64(g.pull)
		weight += float64(g.weight)
	}
	return sums{float32(pull), float32(weight)}
}

// recordTree adds the grown tree to the model and to the rows' scores.
func (l *Learner) recordTree(tree int) {
	for i, leaf := range l.leaves {
		value := l.Rate * leaf.total.pull / max(leaf.total.weight, minLeafRows)
		l.model.leaves[tree][i] = value
		for _, row := range l.order[leaf.from:leaf.to] {
			l.scores[row] += value
		}
	}
	leafAt := func(position int) int {
		return slices.IndexFunc(l.leaves, func(f leaf) bool { return f.from == position })
	}
	for _, b := range l.branches {
		l.model.ruleOut(tree, b.slot, leafAt(b.from), leafAt(b.middle))
	}
}

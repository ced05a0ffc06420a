package classify

import (
	"math"
	"slices"
)

// layer is an affine map, stored as one row an output: weights, then bias.
type layer struct {
	inputs int
	params []float64
}

func layerSize(inputs, outputs int) int { return (inputs + 1) * outputs }

func (l layer) outputs() int { return len(l.params) / (l.inputs + 1) }

func (l layer) row(k int) []float64 { return l.params[k*(l.inputs+1):][:l.inputs+1] }

func (l layer) forward(x, out []float64) {
	for k := range out {
		row := l.row(k)
		sum := row[len(x)]
		for j, v := range x {
			sum += row[j] * v
		}
		out[k] = sum
	}
}

// accumulate adds the gradient for input x and output error delta to l, which
// here holds a gradient rather than weights.
func (l layer) accumulate(x, delta []float64) {
	for k, d := range delta {
		row := l.row(k)
		row[len(x)] += d
		for j, v := range x {
			row[j] += d * v
		}
	}
}

// addPenalty adds the gradient of L2/2 × the squared weights. Biases are free.
func (l layer) addPenalty(weights layer) {
	for k := range l.outputs() {
		row := l.row(k)
		for j, w := range weights.row(k)[:l.inputs] {
			row[j] += L2 * w
		}
	}
}

// normalise turns scores into probabilities, in place.
func normalise(scores []float64) {
	top := slices.Max(scores)
	var sum float64
	for k, s := range scores {
		scores[k] = math.Exp(s - top)
		sum += scores[k]
	}
	for k := range scores {
		scores[k] /= sum
	}
}

// crossEntropyError turns scores into the gradient of the sample's share of
// the mean cross-entropy with respect to them, in place.
func crossEntropyError(scores []float64, label int, share float64) {
	normalise(scores)
	scores[label]--
	for k := range scores {
		scores[k] *= share
	}
}

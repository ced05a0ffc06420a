package classify

import "slices"

// Softmax is a multinomial linear classifier.
type Softmax struct{ layer layer }

// FitSoftmax minimises the weighted mean cross-entropy of at least one sample,
// starting from zero weights.
func FitSoftmax(samples []Sample, classes int) *Softmax {
	m := newSoftmax(len(samples[0].X), classes)
	descend(m.layer.params, func(into []float64) { m.gradient(samples, into) })
	return m
}

func newSoftmax(features, classes int) *Softmax {
	return &Softmax{layer{features, make([]float64, layerSize(features, classes))}}
}

func (m *Softmax) gradient(samples []Sample, into []float64) {
	grad := layer{m.layer.inputs, into}
	total := totalWeight(samples)
	delta := make([]float64, m.layer.outputs())
	for _, s := range samples {
		m.layer.forward(s.X, delta)
		crossEntropyError(delta, s.Label, s.Weight/total)
		grad.accumulate(s.X, delta)
	}
	grad.addPenalty(m.layer)
}

// Probabilities returns the probability of each class.
func (m *Softmax) Probabilities(x []float64) []float64 {
	p := make([]float64, m.layer.outputs())
	m.layer.forward(x, p)
	normalise(p)
	return p
}

// Class returns the weights and the bias of one class.
func (m *Softmax) Class(k int) (weights []float64, bias float64) {
	row := m.layer.row(k)
	return slices.Clone(row[:m.layer.inputs]), row[m.layer.inputs]
}

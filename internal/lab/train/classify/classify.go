// Package classify fits the small classifiers that choose an expert from a
// fingerprint: the paper's softmax, and a network with one hidden layer to
// compare it with. Fitting is deterministic.
package classify

import "math"

// The paper's batch gradient descent.
const (
	Steps = 800
	Rate  = 0.1
	L2    = 0.001
)

// Sample is one labelled point. Only the ratios between weights matter.
type Sample struct {
	X      []float64
	Label  int
	Weight float64
}

// Scaling turns features into z-scores.
type Scaling struct {
	Mean, Scale []float64
}

// minDeviation is the least that is not taken for a constant. Scaling by less
// would blow a few odd requests up into a signal.
const minDeviation = 1e-3

// FitScaling returns the weighted mean and deviation of each feature. A
// constant feature gets a scale of 1.
func FitScaling(samples []Sample) Scaling {
	n, total := len(samples[0].X), totalWeight(samples)
	s := Scaling{Mean: make([]float64, n), Scale: make([]float64, n)}
	for j := range n {
		for _, sample := range samples {
			s.Mean[j] += sample.X[j] * sample.Weight / total
		}
		var variance float64
		for _, sample := range samples {
			d := sample.X[j] - s.Mean[j]
			variance += d * d * sample.Weight / total
		}
		if s.Scale[j] = math.Sqrt(variance); s.Scale[j] < minDeviation {
			s.Scale[j] = 1
		}
	}
	return s
}

// NoScaling leaves n features as they are.
func NoScaling(n int) Scaling {
	s := Scaling{Mean: make([]float64, n), Scale: make([]float64, n)}
	for j := range s.Scale {
		s.Scale[j] = 1
	}
	return s
}

// Apply returns the scaled copy of x.
func (s Scaling) Apply(x []float64) []float64 {
	z := make([]float64, len(x))
	for j := range x {
		z[j] = (x[j] - s.Mean[j]) / s.Scale[j]
	}
	return z
}

// ApplyAll returns scaled copies of the samples.
func (s Scaling) ApplyAll(samples []Sample) []Sample {
	scaled := make([]Sample, len(samples))
	for i, sample := range samples {
		scaled[i] = Sample{X: s.Apply(sample.X), Label: sample.Label, Weight: sample.Weight}
	}
	return scaled
}

func totalWeight(samples []Sample) (total float64) {
	for _, s := range samples {
		total += s.Weight
	}
	return total
}

// descend takes the paper's steps. gradient adds to a zeroed slice.
func descend(params []float64, gradient func(into []float64)) {
	grad := make([]float64, len(params))
	for range Steps {
		clear(grad)
		gradient(grad)
		for i, g := range grad {
			params[i] -= Rate * g
		}
	}
}

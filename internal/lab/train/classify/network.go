package classify

import (
	"math"
	"math/rand/v2"
)

// HiddenUnits is the width of a Network's hidden layer.
const HiddenUnits = 16

// Network is a softmax over one hidden layer of rectified linear units.
type Network struct {
	params         []float64
	hidden, output layer // views of params
}

// FitNetwork trains as FitSoftmax does, from random weights of a fixed seed.
func FitNetwork(samples []Sample, classes int) *Network {
	n := newNetwork(len(samples[0].X), classes)
	descend(n.params, func(into []float64) { n.gradient(samples, into) })
	return n
}

func newNetwork(features, classes int) *Network {
	n := &Network{params: make([]float64, layerSize(features, HiddenUnits)+layerSize(HiddenUnits, classes))}
	n.hidden, n.output = splitLayers(n.params, features)
	random := rand.New(rand.NewPCG(1, 1))
	for _, l := range []layer{n.hidden, n.output} {
		for k := range l.outputs() {
			for j := range l.inputs {
				l.row(k)[j] = random.NormFloat64() / math.Sqrt(float64(l.inputs))
			}
		}
	}
	return n
}

func splitLayers(params []float64, features int) (hidden, output layer) {
	split := layerSize(features, HiddenUnits)
	return layer{features, params[:split]}, layer{HiddenUnits, params[split:]}
}

func (n *Network) forward(x, activations, scores []float64) {
	n.hidden.forward(x, activations)
	for u, a := range activations {
		activations[u] = max(a, 0)
	}
	n.output.forward(activations, scores)
}

func (n *Network) gradient(samples []Sample, into []float64) {
	hiddenGrad, outputGrad := splitLayers(into, n.hidden.inputs)
	total := totalWeight(samples)
	var activations, hiddenDelta [HiddenUnits]float64
	delta := make([]float64, n.output.outputs())
	for _, s := range samples {
		n.forward(s.X, activations[:], delta)
		crossEntropyError(delta, s.Label, s.Weight/total)
		outputGrad.accumulate(activations[:], delta)
		clear(hiddenDelta[:])
		for k, d := range delta {
			for u, w := range n.output.row(k)[:HiddenUnits] {
				if activations[u] > 0 {
					hiddenDelta[u] += d * w
				}
			}
		}
		hiddenGrad.accumulate(s.X, hiddenDelta[:])
	}
	hiddenGrad.addPenalty(n.hidden)
	outputGrad.addPenalty(n.output)
}

// Probabilities returns the probability of each class.
func (n *Network) Probabilities(x []float64) []float64 {
	p := make([]float64, n.output.outputs())
	n.forward(x, make([]float64, HiddenUnits), p)
	normalise(p)
	return p
}

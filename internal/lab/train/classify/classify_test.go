package classify

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

type classifier interface{ Probabilities([]float64) []float64 }

func randomSamples(random *rand.Rand, n, features, classes int) []Sample {
	samples := make([]Sample, n)
	for i := range samples {
		samples[i] = Sample{Label: random.IntN(classes), Weight: 0.1 + random.Float64()}
		for range features {
			samples[i].X = append(samples[i].X, random.NormFloat64())
		}
	}
	return samples
}

// loss is the objective as the paper defines it, written without the gradient's code.
func loss(m classifier, samples []Sample, layers ...layer) float64 {
	var sum float64
	for _, s := range samples {
		sum -= s.Weight * math.Log(m.Probabilities(s.X)[s.Label]) / totalWeight(samples)
	}
	for _, l := range layers {
		for i, w := range l.params {
			if isBias := i%(l.inputs+1) == l.inputs; !isBias {
				sum += 0.001 / 2 * w * w
			}
		}
	}
	return sum
}

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 7))
	samples := randomSamples(random, 20, 7, 6)
	softmax, network := newSoftmax(7, 6), newNetwork(7, 6)
	for name, m := range map[string]struct {
		params   []float64
		gradient func([]Sample, []float64)
		loss     func() float64
	}{
		"softmax": {softmax.layer.params, softmax.gradient, func() float64 { return loss(softmax, samples, softmax.layer) }},
		"network": {network.params, network.gradient, func() float64 { return loss(network, samples, network.hidden, network.output) }},
	} {
		t.Run(name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(8, 8))
			for i := range m.params {
				m.params[i] = random.NormFloat64() / 2
			}
			grad := make([]float64, len(m.params))
			m.gradient(samples, grad)
			const h = 1e-6
			for i, p := range m.params {
				m.params[i] = p + h
				above := m.loss()
				m.params[i] = p - h
				below := m.loss()
				m.params[i] = p
				if want := (above - below) / (2 * h); math.Abs(grad[i]-want) > 1e-7 {
					t.Errorf("parameter %d: gradient %g, numerically %g", i, grad[i], want)
				}
			}
		})
	}
}

func correct(m classifier, samples []Sample) (n int) {
	for _, s := range samples {
		if p := m.Probabilities(s.X); p[s.Label] == slices.Max(p) && p[s.Label] > 0.6 {
			n++
		}
	}
	return n
}

func TestSoftmaxSeparatesLinearClasses(t *testing.T) {
	samples := []Sample{{[]float64{-1, 0}, 0, 1}, {[]float64{1, 0}, 1, 1}, {[]float64{0, 2}, 2, 1}}
	if n := correct(FitSoftmax(samples, 3), samples); n != 3 {
		t.Errorf("%d of 3 right", n)
	}
}

func TestOnlyTheNetworkLearnsExclusiveOr(t *testing.T) {
	samples := []Sample{{[]float64{-1, -1}, 0, 1}, {[]float64{1, 1}, 0, 1}, {[]float64{-1, 1}, 1, 1}, {[]float64{1, -1}, 1, 1}}
	if linear, network := correct(FitSoftmax(samples, 2), samples), correct(FitNetwork(samples, 2), samples); linear != 0 || network != 4 {
		t.Errorf("softmax is sure and right on %d, the network on %d; want 0 and 4", linear, network)
	}
}

func TestWeightsSetThePrior(t *testing.T) {
	m := FitSoftmax([]Sample{{[]float64{0}, 0, 3}, {[]float64{0}, 1, 1}}, 2)
	if p := m.Probabilities([]float64{0})[0]; math.Abs(p-0.75) > 1e-6 {
		t.Errorf("probability %g, want 0.75", p)
	}
}

func TestHugeScoresStayFinite(t *testing.T) {
	scores := []float64{1e6, -1e6, 1e6}
	normalise(scores)
	if !slices.Equal(scores, []float64{0.5, 0, 0.5}) {
		t.Errorf("got %v", scores)
	}
}

func TestScalingIsWeightedAndSurvivesAConstantFeature(t *testing.T) {
	got := FitScaling([]Sample{{[]float64{0, 0.1}, 0, 4}, {[]float64{10, 0.1}, 0, 1}})
	want := Scaling{Mean: []float64{2, 0.1}, Scale: []float64{4, 1}}
	if diff := cmp.Diff(want, got, cmpopts.EquateApprox(0, 1e-12)); diff != "" {
		t.Error(diff)
	}
}

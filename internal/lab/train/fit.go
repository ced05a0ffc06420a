package train

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/scion-cache/scion-proxy/internal/lab/train/classify"
	"github.com/scion-cache/scion-proxy/selector"
)

// DefaultThreshold is the confidence below which the paper's selector falls back.
const DefaultThreshold = 0.40

// DefaultSamples is the most windows of a case that are learnt from.
const DefaultSamples = 8

// Recipe says how to train. Every expert must have been simulated on every case.
type Recipe struct {
	Objective Objective
	Experts   []string
	// Window is the length of the cases' fingerprints.
	Window    int
	Threshold float64
	// Fallback, if empty, is the expert with the best training average.
	Fallback string
	// Samples is the most windows of a case to learn from, spread evenly from
	// its first. The paper takes 1, but the proxy decides on every window.
	Samples int

	// Without names a feature to leave out, and Unscaled leaves out
	// standardisation. Both are for ablations.
	Without  string
	Unscaled bool
}

// NewRecipe returns the recipe of the built-in models.
func NewRecipe(objective Objective, window int) Recipe {
	return Recipe{Objective: objective, Experts: PaperExperts(), Window: window, Threshold: DefaultThreshold, Samples: DefaultSamples}
}

// Fit trains on at least one case, and looks at nothing else.
func (r Recipe) Fit(cases []*Case) *selector.Model {
	samples, scaling := r.TrainingSet(cases)
	softmax := classify.FitSoftmax(samples, len(r.Experts))
	model := &selector.Model{
		Version:   selector.ModelVersion,
		Objective: r.Objective.String(),
		Window:    r.Window,
		Features:  selector.FeatureNames(),
		Mean:      readable(scaling.Mean),
		Scale:     readable(scaling.Scale),
		Experts:   slices.Clone(r.Experts),
		Threshold: r.Threshold,
		Fallback:  r.Fallback,
		Provenance: selector.Provenance{
			Trainer: fmt.Sprintf("replayer train: softmax, %d steps, rate %v, L2 %v, up to %d windows a case",
				classify.Steps, classify.Rate, classify.L2, r.Samples),
			Traces:     Grouping((*Case).Name).Names(cases),
			Capacities: Grouping((*Case).Size).Names(cases),
			Samples:    len(samples),
		},
	}
	if model.Fallback == "" {
		model.Fallback = r.Experts[floats.MinIdx(r.totalLosses(cases))]
	}
	model.Min, model.Max = featureRange(cases)
	for e := range r.Experts {
		weights, bias := softmax.Class(e)
		model.Weights, model.Bias = append(model.Weights, readable(weights)), append(model.Bias, bias)
	}
	model.Bias = readable(model.Bias)
	return model
}

// TrainingSet returns the scaled samples and their scaling. Every case weighs
// the same, however many windows it has.
func (r Recipe) TrainingSet(cases []*Case) ([]classify.Sample, classify.Scaling) {
	totals := r.totalLosses(cases)
	dropped := slices.Index(selector.FeatureNames(), r.Without)
	var samples []classify.Sample
	for _, c := range cases {
		label := bestExpert(c.Losses(r.Experts, r.Objective), totals)
		n := min(len(c.Fingerprints), r.Samples)
		for i := range n {
			x := c.Fingerprints[i*len(c.Fingerprints)/n].Features()
			samples = append(samples, classify.Sample{X: x[:], Label: label, Weight: 1 / float64(n)})
		}
	}
	scaling := classify.NoScaling(selector.NumFeatures)
	if !r.Unscaled {
		scaling = classify.FitScaling(samples)
	}
	samples = scaling.ApplyAll(samples)
	if dropped >= 0 {
		for _, s := range samples {
			s.X[dropped] = 0 // so its weights never leave zero
		}
	}
	return samples, scaling
}

func (r Recipe) totalLosses(cases []*Case) []float64 {
	totals := make([]float64, len(r.Experts))
	for _, c := range cases {
		floats.Add(totals, c.Losses(r.Experts, r.Objective))
	}
	return totals
}

// bestExpert gives a tie to the expert with the lowest total over all cases,
// so that a flat case does not speak for whichever is listed first.
func bestExpert(losses, totals []float64) int {
	lowest, best := slices.Min(losses), -1
	for e, loss := range losses {
		if loss-lowest <= Tie && (best < 0 || totals[e] < totals[best]) {
			best = e
		}
	}
	return best
}

// featureRange covers every window, sampled or not.
func featureRange(cases []*Case) (low, high []float64) {
	low = slices.Repeat([]float64{math.Inf(1)}, selector.NumFeatures)
	high = slices.Repeat([]float64{math.Inf(-1)}, selector.NumFeatures)
	for _, c := range cases {
		for _, f := range c.Fingerprints {
			for j, x := range f.Features() {
				low[j], high[j] = min(low[j], x), max(high[j], x)
			}
		}
	}
	return readable(low), readable(high)
}

// readable rounds to six decimals, in place.
func readable(values []float64) []float64 {
	for i, v := range values {
		if values[i] = math.Round(v*1e6) / 1e6; values[i] == 0 {
			values[i] = 0 // and not −0
		}
	}
	return values
}

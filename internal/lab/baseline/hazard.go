package baseline

import (
	"math"
	"slices"
)

const (
	// hazardSteps bounds the work of one evaluation: beyond it, neighbouring gaps
	// share a step.
	hazardSteps = 64
	// scottFactor × σ / ∛n is Scott's rule for a bandwidth.
	scottFactor = 3.49
)

// hazard is the rate at which an object is requested at each age: the steps of
// the Nelson–Aalen estimate, smoothed with an Epanechnikov kernel.
type hazard struct {
	steps     []hazardStep
	bandwidth float64
}

type hazardStep struct{ age, rise float64 }

// fitHazard sorts gaps, which must not be empty, and appends to steps.
func fitHazard(gaps []float64, steps []hazardStep) hazard {
	slices.Sort(gaps)
	n := float64(len(gaps))
	var mean, variance float64
	for _, gap := range gaps {
		mean += gap / n
	}
	for _, gap := range gaps {
		variance += (gap - mean) * (gap - mean) / n
	}
	deviation := math.Sqrt(variance)
	if gaps[0] == gaps[len(gaps)-1] {
		// No spread was seen, so assume that of requests at random.
		deviation = mean
	}
	atRisk := n
	for group := range slices.Chunk(gaps, (len(gaps)+hazardSteps-1)/hazardSteps) {
		step := hazardStep{age: group[len(group)/2]}
		for range group {
			step.rise += 1 / atRisk
			atRisk--
		}
		steps = append(steps, step)
	}
	return hazard{steps: steps, bandwidth: scottFactor * deviation / math.Cbrt(n)}
}

func (h hazard) at(age float64) float64 {
	var rate float64
	perAge := 1 / h.bandwidth
	for _, step := range h.steps {
		if u := (age - step.age) * perAge; u*u < 1 {
			rate += 0.75 * (1 - u*u) * step.rise
		}
	}
	return rate * perAge
}

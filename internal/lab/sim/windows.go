package sim

import (
	"math/rand/v2"
	"slices"

	"github.com/scion-cache/scion-proxy/policy"
)

const (
	resamples = 1000
	// tailOneIn makes the tail the worst 5% of windows.
	tailOneIn = 20
)

// Tail returns the mean cacheable-only cost of the worst 5% of the windows, or
// of the worst one if there are under twenty. A short last window is too noisy
// to count, unless it is the only one.
func (r Result) Tail(objective policy.Objective) float64 {
	var costs []float64
	for _, window := range r.Windows {
		if window.All.Requests == r.Window && window.Cacheable.Requests > 0 {
			costs = append(costs, window.Cacheable.Cost(objective))
		}
	}
	if len(costs) == 0 {
		return r.Cacheable.Cost(objective)
	}
	slices.Sort(costs)
	worst := (len(costs) + tailOneIn - 1) / tailOneIn
	sum := 0.0
	for _, cost := range costs[len(costs)-worst:] {
		sum += cost
	}
	return sum / float64(worst)
}

// Interval is a 95% confidence interval.
type Interval struct {
	Low, High float64
}

// Intervals bootstraps the cacheable-only ratios over the windows, repeatably.
// Each resample is a ratio of sums, as the run's own ratios are. With a single
// window an interval has no width, and means nothing.
func (r Result) Intervals() (omr, bmr Interval) {
	var windows []Counts
	for _, window := range r.Windows {
		if window.Cacheable.Requests > 0 {
			windows = append(windows, window.Cacheable)
		}
	}
	random := rand.NewPCG(1, 1)
	omrs, bmrs := make([]float64, resamples), make([]float64, resamples)
	for i := range resamples {
		var sum Counts
		for range windows {
			sum.Add(windows[(random.Uint64()>>32)*uint64(len(windows))>>32])
		}
		omrs[i], bmrs[i] = sum.OMR(), sum.BMR()
	}
	return central(omrs), central(bmrs)
}

func central(values []float64) Interval {
	slices.Sort(values)
	// By nearest rank. The demo links this package, and gonum would add its linear algebra to the daemon.
	quantile := func(thousandths int) float64 { return values[(len(values)*thousandths+999)/1000-1] }
	return Interval{quantile(25), quantile(975)}
}

// Package stats summarises miss ratios and regrets. Every function returns NaN
// for no values, which tables print as a dash.
package stats

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Mean returns the arithmetic mean.
func Mean(values []float64) float64 { return stat.Mean(values, nil) }

// Share returns part over whole.
func Share(part, whole int) float64 { return float64(part) / float64(whole) }

// Quantile returns the smallest value that at least a share p of the values do not exceed.
func Quantile(values []float64, p float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	return stat.Quantile(p, stat.Empirical, slices.Sorted(slices.Values(values)), nil)
}

// TailMean returns the mean of the highest percent of the values, rounded up
// to a whole number of them. CVaR90 is TailMean(values, 10).
func TailMean(values []float64, percent int) float64 {
	sorted := slices.Sorted(slices.Values(values))
	count := (len(sorted)*percent + 99) / 100
	return Mean(sorted[len(sorted)-count:])
}

// Risk describes a distribution of regrets.
type Risk struct {
	Mean, P90, CVaR90, Worst float64
}

// RiskOf summarises regrets.
func RiskOf(regrets []float64) Risk {
	return Risk{Mean(regrets), Quantile(regrets, 0.9), TailMean(regrets, 10), Quantile(regrets, 1)}
}

// Interval is a mean with its 95% confidence interval.
type Interval struct {
	Mean, Low, High float64
}

const resamples = 500

// Bootstrap resamples the values 500 times, as the paper does. The seed is
// fixed, so lists of one length are resampled alike and reports repeat.
func Bootstrap(values []float64) Interval {
	random := rand.New(rand.NewPCG(1, 1))
	means := make([]float64, resamples)
	for i := range means {
		for range values {
			means[i] += values[random.IntN(len(values))]
		}
		means[i] /= float64(len(values))
	}
	return Interval{Mean(values), Quantile(means, 0.025), Quantile(means, 0.975)}
}

// Forecast is a confidence and whether the choice behind it was right.
type Forecast struct {
	Confidence float64
	Right      bool
}

// Bin gathers the forecasts whose confidence lies from Low up to High.
type Bin struct {
	Low, High            float64
	Count                int
	Confidence, Accuracy float64
}

// Calibration says how far confidence can be taken for a probability.
type Calibration struct {
	// Bins are the tenths of confidence that hold a forecast.
	Bins []Bin
	// ECE is the mean gap between confidence and accuracy over the bins.
	ECE float64
	// Brier is the mean squared error of the confidence.
	Brier float64
}

// Calibrate compares confidence with accuracy.
func Calibrate(forecasts []Forecast) Calibration {
	const tenths = 10
	var bins [tenths]Bin
	var c Calibration
	for _, f := range forecasts {
		var outcome float64
		if f.Right {
			outcome = 1
		}
		b := &bins[min(int(f.Confidence*tenths), tenths-1)]
		b.Count++
		b.Confidence += f.Confidence
		b.Accuracy += outcome
		c.Brier += (f.Confidence - outcome) * (f.Confidence - outcome)
	}
	for i, b := range bins {
		if n := float64(b.Count); n > 0 {
			c.ECE += math.Abs(b.Confidence - b.Accuracy)
			c.Bins = append(c.Bins, Bin{float64(i) / tenths, float64(i+1) / tenths, b.Count, b.Confidence / n, b.Accuracy / n})
		}
	}
	c.ECE /= float64(len(forecasts))
	c.Brier /= float64(len(forecasts))
	return c
}

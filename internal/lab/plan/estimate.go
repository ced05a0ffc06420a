package plan

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
)

// calibration is how LRU fares on a sample.
type calibration struct {
	sample  sample
	ceiling saved
	// gaps has, for each point, what LRU falls short of the ceiling.
	gaps []saved
}

// estimate fills in the proxy's side of a curve. A sample's own ratios are off, as
// it has other popular objects or a longer cold start than the whole. What carries
// over is how much of the gap between LRU and the ceiling the proxy closes. Each
// size takes that from the sample on which LRU's gap is most like the true one.
func estimate(ctx context.Context, r runner, c curve, samples []sample) error {
	calibrations, err := calibrate(ctx, r, c.points, samples)
	if err != nil {
		return err
	}
	var runs []run
	ceiling := savedBy(c.ceiling.All)
	for i := range c.points {
		at := &c.points[i]
		gap := c.gap(*at)
		best := slices.MinFunc(calibrations, func(a, b calibration) int {
			return cmp.Compare(distance(a.gaps[i], gap), distance(b.gaps[i], gap))
		})
		runs = append(runs, run{best.sample, ours, at.size, func(result sim.Result) {
			at.ours = ceiling.minus(scaleGap(best.ceiling.minus(savedBy(result.All)), best.gaps[i], gap, ceiling))
			at.oursEstimated = true
		}})
	}
	return r.run(ctx, "simulating the proxy on samples", runs)
}

func calibrate(ctx context.Context, r runner, points []point, samples []sample) ([]calibration, error) {
	calibrations := make([]calibration, len(samples))
	var runs []run
	for i, s := range samples {
		c := &calibrations[i]
		c.sample = s
		runs = append(runs, run{s, lru, unbounded, func(result sim.Result) { c.ceiling = savedBy(result.All) }})
		for _, at := range points {
			runs = append(runs, run{s, lru, at.size, func(result sim.Result) { c.gaps = append(c.gaps, c.ceiling.minus(savedBy(result.All))) }})
		}
	}
	return calibrations, r.run(ctx, "comparing samples", runs)
}

func distance(a, b saved) float64 {
	difference := a.minus(b)
	return math.Abs(difference[requests]) + math.Abs(difference[bytes])
}

// scaleGap carries the proxy's gap from a sample over to the whole trace.
func scaleGap(oursOnSample, lruOnSample, lruOnWhole, ceiling saved) (gap saved) {
	// Added to both sides, it draws the ratio of two tiny, noisy gaps towards 1.
	const damping = 0.0005
	for m := range measures {
		gap[m] = min(lruOnWhole[m]*(oursOnSample[m]+damping)/(max(lruOnSample[m], 0)+damping), ceiling[m])
	}
	return gap
}

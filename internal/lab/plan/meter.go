package plan

import (
	"context"
	"slices"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
)

// longer is how many times the usual length a sample has where LRU runs on it, or the advice.
const longer = 5

// meter measures curves on one trace, from samples if it is long.
type meter struct {
	runner
	whole sample
	// meanCharge is what the mean object takes of a cache.
	meanCharge int64
	// length is that of the usual sample; 0 means none.
	length int64
}

// measureLRU returns a curve without the proxy's side, and makes the other runs
// alongside. LRU is fast while it holds few objects, and samples well once it holds many.
func (m meter) measureLRU(ctx context.Context, sizes []int64, others ...run) (curve, error) {
	const fewestResidents = 5000
	c := curve{points: make([]point, len(sizes))}
	runs := append(others, run{m.whole, lru, unbounded, func(result sim.Result) { c.ceiling = result }})
	var someCeiling sim.Counts
	some, sampled := m.whole.someObjects(longer * m.length)
	if sampled {
		runs = append(runs, run{some, lru, unbounded, func(result sim.Result) { someCeiling = result.All }})
	}
	for i, size := range slices.Backward(sizes) {
		at := &c.points[i]
		at.size, at.lruEstimated = size, sampled && size/some.oneIn/m.meanCharge >= fewestResidents
		if at.lruEstimated {
			runs = append(runs, run{some, lru, size, func(result sim.Result) { at.lru = savedBy(scaleUp(result.All, someCeiling, c.ceiling.All, some.oneIn)) }})
		} else {
			runs = append(runs, run{m.whole, lru, size, func(result sim.Result) { at.lru = savedBy(result.All) }})
		}
	}
	err := m.run(ctx, "simulating LRU", runs)
	return c, err
}

// scaleUp turns a run on one in so many objects into one on all. It scales only the
// misses beyond the ceiling's, to which the few very popular objects add little.
func scaleUp(onSample, sampleCeiling, ceiling sim.Counts, oneIn int64) sim.Counts {
	c := ceiling
	c.Misses += min((onSample.Misses-sampleCeiling.Misses)*oneIn, c.Requests-c.Misses)
	c.MissedBytes += min(onSample.MissedBytes-sampleCeiling.MissedBytes, (c.Bytes-c.MissedBytes)/oneIn) * oneIn
	c.MissedSeconds += min((onSample.MissedSeconds-sampleCeiling.MissedSeconds)*float64(oneIn), c.Seconds-c.MissedSeconds)
	return c
}

// addProxy fills in the proxy's side of a curve, from samples of the given length if
// the trace is much longer.
func (m meter) addProxy(ctx context.Context, c curve, length int64) error {
	samples, err := m.whole.samples(ctx, length)
	if err != nil {
		return err
	}
	if len(samples) > 0 {
		return estimate(ctx, m.runner, c, samples)
	}
	var runs []run
	for i := range c.points {
		at := &c.points[i]
		runs = append(runs, run{m.whole, ours, at.size, func(result sim.Result) { at.ours, at.oursEstimated = savedBy(result.All), false }})
	}
	return m.run(ctx, "simulating the proxy", runs)
}

// addProxyClosely is addProxy for the few sizes of the advice, of which the last counts.
// An estimate is off by a part of LRU's gap, so where that is wide none will do.
func (m meter) addProxyClosely(ctx context.Context, c curve) error {
	const widestGap = 0.05
	if c.gap(c.points[len(c.points)-1])[requests] > widestGap {
		return m.addProxy(ctx, c, 0)
	}
	return m.addProxy(ctx, c, longer*m.length)
}

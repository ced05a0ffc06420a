package roster

import (
	"context"
	"math"

	"github.com/scion-cache/scion-proxy/internal/lab/baseline"
	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/policy"
)

func baselineContender(name string) sim.Contender {
	return sim.Contender{Name: name, Offline: baseline.Offline(name), NeedsLength: true, New: func(ctx context.Context, job sim.Job) (sim.Cache, error) {
		options, err := baselineOptions(ctx, name, job)
		if err != nil {
			return nil, err
		}
		variants, err := baseline.Variants(name, options)
		if err != nil {
			return nil, err
		}
		best := 0
		if len(variants) > 1 {
			if best, err = tune(ctx, job, variants); err != nil {
				return nil, err
			}
			if variants, err = baseline.Variants(name, options); err != nil {
				return nil, err
			}
		}
		return sim.FromPolicy(variants[best], job), nil
	}}
}

func baselineOptions(ctx context.Context, name string, job sim.Job) (o baseline.Options, err error) {
	o.Options = job.PolicyOptions()
	if o.Requests, err = job.Trace.Len(ctx); err != nil || !baseline.Offline(name) {
		return o, err
	}
	o.Future = new(baseline.Future)
	return o, job.Trace.Each(ctx, func(batch []trace.Request) error {
		for _, r := range batch {
			o.Future.Add(r.ID, r.Size+job.Overhead)
		}
		return nil
	})
}

// tune runs each variant over the trace, using it up, and returns the index of
// the one with the lowest cost.
func tune(ctx context.Context, job sim.Job, variants []policy.Policy) (best int, err error) {
	job.Progress, job.MaxWindows = nil, 2
	lowest := math.Inf(1)
	for i := range variants {
		job.Contender = sim.Contender{New: func(context.Context, sim.Job) (sim.Cache, error) {
			return sim.FromPolicy(variants[i], job), nil
		}}
		result, err := sim.Run(ctx, job)
		if err != nil {
			return 0, err
		}
		if cost := result.Cacheable.Cost(job.Objective); cost < lowest {
			best, lowest = i, cost
		}
		variants[i] = nil
	}
	return best, nil
}

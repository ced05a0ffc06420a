// Package plan sizes a cache for a log: it simulates the proxy and nginx's LRU
// over a range of sizes, and says which settings to run.
package plan

import (
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/internal/lab/trace"
)

const (
	// DefaultSample keeps ten million requests to under a minute on two cores.
	DefaultSample = 200_000
	// trialTTL is the lifetime whose effect is shown where none is known.
	trialTTL = time.Hour
)

// Options are the limits and assumptions of a plan.
type Options struct {
	// MaxMemory and MaxDisk bound the advice. With a MaxDisk of 0 there is no disk.
	MaxMemory, MaxDisk int64
	// TTL is the lifetime of an object for which none is logged; 0 is no end.
	TTL time.Duration
	// Sample is about how many requests stand in for a longer trace; 0 is all.
	Sample int64
	// Progress is where the steps are shown.
	Progress io.Writer
}

// Plan is what a trace says about the cache that it needs.
type Plan struct {
	options Options
	log     survey
	curve
	advice advice
	// lasting is what the advice would save without expiry, where there is some.
	lasting saved
	// trial is the most that any cache saves under trialTTL. It is nil unless tried.
	trial *saved
}

// Make simulates a trace, and chooses the settings.
func Make(ctx context.Context, t *trace.Trace, o Options) (*Plan, error) {
	if o.TTL > 0 {
		if err := sim.CheckTimes(ctx, t); err != nil {
			return nil, err
		}
	}
	log, err := surveyOf(ctx, t)
	if err != nil {
		return nil, err
	}
	p := &Plan{options: o, log: log}
	m := meter{
		runner:     runner{progress: o.Progress, requests: log.Requests},
		whole:      sample{trace: t, requests: log.Requests, objects: log.Objects, oneIn: 1, ttl: p.ttl()},
		meanCharge: log.WorkingSet/log.Objects + entryOverhead,
		length:     min(o.Sample, log.Requests),
	}
	if p.curve, err = m.measureLRU(ctx, p.sizes(), p.trialRuns(m)...); err != nil {
		return nil, err
	}
	if err := m.addProxy(ctx, p.curve, m.length); err != nil {
		return nil, err
	}
	p.advice = p.advise()
	if err := p.confirm(ctx, m); err != nil {
		return nil, err
	}
	return p, p.measureLasting(ctx, m)
}

// ttl is the simulations' sim.Job.TTL.
func (p *Plan) ttl() time.Duration {
	if p.log.logged.Lifetimes > 0 && p.log.span.Unusable == "" {
		return cmp.Or(p.options.TTL, sim.Forever)
	}
	return p.options.TTL
}

// sizes doubles up to the first size that holds every object, and adds the limits.
func (p *Plan) sizes() []int64 {
	const smallest, largest, most = 1 << 20, 1 << 60, 12
	top := int64(smallest)
	for top < largest && top < p.log.WorkingSet+p.log.Objects*entryOverhead {
		top *= 2
	}
	if p.log.tooShort() {
		top = max(top, defaultCapacity)
	}
	var sizes []int64
	for size := top; size >= smallest && len(sizes) < most; size /= 2 {
		sizes = append(sizes, size)
	}
	for _, limit := range []int64{p.options.MaxMemory, p.options.MaxDisk} {
		if limit >= p.options.MaxMemory && limit < top {
			sizes = append(sizes, limit)
		}
	}
	slices.Sort(sizes)
	return slices.Compact(sizes)
}

// advised returns the point of the advice's larger tier. A disk hears of every
// request and keeps what memory holds too, so the two save what it would alone.
func (p *Plan) advised() point { return p.points[p.index(max(p.advice.memory, p.advice.disk))] }

func (p *Plan) isAdvised(at point) bool {
	return at.size == p.advice.memory || at.size == p.advice.disk
}

// confirm measures the advised sizes again, on more of the trace.
func (p *Plan) confirm(ctx context.Context, m meter) error {
	if !p.advised().oursEstimated {
		return nil
	}
	advised := curve{ceiling: p.ceiling}
	for _, at := range p.points {
		if p.isAdvised(at) {
			advised.points = append(advised.points, at)
		}
	}
	err := m.addProxyClosely(ctx, advised)
	for _, at := range advised.points {
		p.points[p.index(at.size)] = at
	}
	return err
}

// trialRuns has the run for p.trial, if there is to be one. On a long log it
// would take a fifth of the time.
func (p *Plan) trialRuns(m meter) []run {
	whole := m.whole
	if whole.ttl > 0 || p.log.span.Unusable != "" || p.log.duration() <= trialTTL || whole.isWorthSampling(2*longer*m.length) {
		return nil
	}
	whole.ttl = trialTTL
	return []run{{whole, lru, unbounded, func(result sim.Result) { p.trial = new(savedBy(result.All)) }}}
}

func (p *Plan) measureLasting(ctx context.Context, m meter) error {
	if m.whole.ttl == 0 {
		return nil
	}
	m.whole.ttl = 0
	c, err := m.measureLRU(ctx, []int64{p.advised().size})
	if err != nil {
		return err
	}
	err = m.addProxyClosely(ctx, c)
	p.lasting = c.points[0].ours
	return err
}

package sim

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/selector"
)

// Selector returns a contender that runs as the proxy does. The job supplies
// the capacity, the objective and the seed. The callbacks in config are called
// from every job that uses the contender.
func Selector(name string, config selector.Config) Contender {
	awaitsWindow := config.Mode == selector.P90 || config.Mode == selector.Linear
	return Contender{Name: name, AwaitsWindow: awaitsWindow, New: func(_ context.Context, job Job) (Cache, error) {
		c := &selectorCache{overhead: job.Overhead, expiry: newExpiry(job.TTL)}
		own := job.configure(config)
		own.OnSwitch = func(change selector.Switch) {
			c.switches++
			if config.OnSwitch != nil {
				config.OnSwitch(change)
			}
		}
		var err error
		c.cache, err = selector.New(own)
		return c, err
	}}
}

// ChosenOnce returns a contender for the paper's protocol: the selector
// chooses from the first window, and that expert runs from the first request.
func ChosenOnce(name string, config selector.Config) Contender {
	return Contender{Name: name, New: func(ctx context.Context, job Job) (Cache, error) {
		decision, err := ChooseOnce(ctx, job, config)
		if err != nil {
			return nil, err
		}
		if config.OnDecision != nil {
			config.OnDecision(decision)
		}
		return Expert(decision.Expert).New(ctx, job)
	}}
}

// ChooseOnce returns what a selector makes of the first window of a job's trace.
func ChooseOnce(ctx context.Context, job Job, config selector.Config) (selector.Decision, error) {
	var readErr error
	decision, err := selector.ChooseOnce(job.configure(config), func(yield func(selector.Request) bool) {
		for r, err := range job.Trace.All(ctx) {
			if readErr = err; err != nil || !yield(selectorRequest(r, job.Overhead)) {
				return
			}
		}
	})
	return decision, cmp.Or(readErr, err)
}

// SelectorNames lists the selectors that can be simulated.
func SelectorNames() []string {
	return []string{string(selector.P90), string(selector.Linear), string(selector.Adaptive)}
}

// IsSelector reports whether a canonical name is a selector's.
func IsSelector(name string) bool { return slices.Contains(SelectorNames(), name) }

func (j Job) configure(config selector.Config) selector.Config {
	config.Capacity, config.Objective, config.Seed = j.Capacity, j.Objective, j.Seed
	return config
}

func selectorRequest(r trace.Request, overhead int64) selector.Request {
	return selector.Request{Key: r.ID, Size: r.Size, Charge: r.Size + overhead}
}

type selectorCache struct {
	cache    *selector.Cache
	overhead int64
	expiry   *expiry
	victims  []uint64
	switches int
}

func (c *selectorCache) Serve(batch Batch, outcomes []Outcome) {
	for i, r := range batch.Requests {
		request, detail := selectorRequest(r, c.overhead), batch.detail(i)
		if detail.OriginTime != trace.Unknown {
			// To the selector 0 is unknown, while a log's 0.000 is very fast.
			request.OriginTime = max(detail.OriginTime, time.Microsecond)
		}
		if c.expiry == nil {
			request.WholeSize, request.Slice = batch.wholeSize, batch.wholeSize != 0 && i > 0
			outcomes[i] = c.serve(request)
		} else {
			outcomes[i] = c.serveExpiring(request, r, detail)
		}
	}
}

func (c *selectorCache) serve(request selector.Request) Outcome {
	if c.cache.Lookup(request) {
		return Hit
	}
	c.victims, _ = c.cache.Admit(request, c.victims[:0])
	return Miss
}

// serveExpiring tells the selector the lifetime of what comes from the origin, as the proxy does.
func (c *selectorCache) serveExpiring(request selector.Request, r trace.Request, d trace.Detail) Outcome {
	var resident, admitted bool
	if c.expiry.isFresh(r) {
		resident = c.cache.Lookup(request)
	} else {
		resident = c.cache.LookupFetched(request, time.Unix(c.expiry.now, 0), c.expiry.lifetime(d))
	}
	if resident {
		return c.expiry.found(r, d)
	}
	c.victims, admitted = c.cache.Admit(request, c.victims[:0])
	c.expiry.offered(r, d, admitted, c.victims)
	return Miss
}

func (c *selectorCache) Switches() int { return c.switches }

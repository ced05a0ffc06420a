package sim

import (
	"context"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/policy"
	"github.com/scion-cache/scion-proxy/selector"
)

// Contender is a policy, a baseline or a selector, under its name.
type Contender struct {
	Name string
	// Offline marks a reference that knows the future.
	Offline bool
	// AwaitsWindow marks a selector that chooses as each window ends.
	AwaitsWindow bool
	// NeedsLength has the trace counted before New, outside the timing.
	NeedsLength bool
	// New returns an empty cache for a job. It may read the job's trace.
	New func(ctx context.Context, job Job) (Cache, error)
}

// Cache is a contender during one run. One that changes experts also has the
// method Switches() int.
type Cache interface {
	// Serve runs the next requests of the trace, and notes what became of each.
	Serve(batch Batch, outcomes []Outcome)
}

// Batch is the next requests of a trace, with a detail for each or with none.
type Batch struct {
	Requests []trace.Request
	details  []trace.Detail
	// wholeSize, unless 0, says that the requests are for the head and the slices of one object of that size.
	wholeSize int64
	// spared, if there are slices, takes the bytes of each request that the cache had.
	spared []int64
}

func (b Batch) detail(i int) trace.Detail {
	if len(b.details) == 0 {
		return trace.Detail{OriginTime: trace.Unknown, Lifetime: trace.Unknown}
	}
	return b.details[i]
}

func (b Batch) slice(start, end int) Batch {
	return Batch{Requests: b.Requests[start:end], details: clip(b.details, start, end), spared: clip(b.spared, start, end)}
}

func clip[E any](s []E, start, end int) []E { return s[min(start, len(s)):min(end, len(s))] }

// Outcome is what became of a request.
type Outcome uint8

const (
	// Miss is a request for an object that the cache did not hold.
	Miss Outcome = iota
	// Hit is a request that the origin did not see.
	Hit
	// Expired is a request for an object held past its lifetime. It counts as a
	// miss, in bytes too, since a trace does not tell whether the object had changed.
	Expired
)

// Expert returns the contender for a name in package policy. An unknown name
// fails when it is run.
func Expert(name string) Contender {
	return Contender{Name: name, New: func(ctx context.Context, job Job) (Cache, error) {
		if job.Objective.Goal == policy.OriginTime {
			// It is the selector that learns each object's time, for the expert to ask.
			return Selector(name, selector.Config{Policy: name}).New(ctx, job)
		}
		p, err := policy.New(name, job.PolicyOptions())
		if err != nil {
			return nil, err
		}
		return FromPolicy(p, job), nil
	}}
}

// PolicyOptions returns the job's settings for a policy.
func (j Job) PolicyOptions() policy.Options {
	return policy.Options{Capacity: j.Capacity, Objective: j.Objective, Seed: j.Seed}
}

// Admitter is the part of policy.Policy that a simulation needs.
type Admitter interface {
	Hit(key uint64, size int64) bool
	Admit(key uint64, size int64, victims []uint64) ([]uint64, bool)
}

// FromPolicy returns a cache that offers every miss to p.
func FromPolicy(p Admitter, job Job) Cache {
	return &policyCache{policy: p, overhead: job.Overhead, expiry: newExpiry(job.TTL)}
}

type policyCache struct {
	policy   Admitter
	overhead int64
	expiry   *expiry
	victims  []uint64
}

func (c *policyCache) Serve(batch Batch, outcomes []Outcome) {
	p, victims := c.policy, c.victims
	for i, r := range batch.Requests {
		charge := r.Size + c.overhead
		if p.Hit(r.ID, charge) {
			outcomes[i] = Hit
			if c.expiry != nil {
				outcomes[i] = c.expiry.found(r, batch.detail(i))
			}
			continue
		}
		outcomes[i] = Miss
		var admitted bool
		victims, admitted = p.Admit(r.ID, charge, victims[:0])
		if c.expiry != nil {
			c.expiry.offered(r, batch.detail(i), admitted, victims)
		}
	}
	c.victims = victims
}

package sim

import (
	"context"

	"github.com/scion-cache/scion-proxy/internal/lab/trace"
	"github.com/scion-cache/scion-proxy/policy"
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
	// Serve runs the next requests of the trace, and notes which were hits.
	Serve(batch []trace.Request, hits []bool)
}

// Expert returns the contender for a name in package policy. An unknown name
// fails when it is run.
func Expert(name string) Contender {
	return Contender{Name: name, New: func(_ context.Context, job Job) (Cache, error) {
		p, err := policy.New(name, job.PolicyOptions())
		if err != nil {
			return nil, err
		}
		return FromPolicy(p, job.Overhead), nil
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
func FromPolicy(p Admitter, overhead int64) Cache {
	return &policyCache{policy: p, overhead: overhead}
}

type policyCache struct {
	policy   Admitter
	overhead int64
	victims  []uint64
}

func (c *policyCache) Serve(batch []trace.Request, hits []bool) {
	p, victims := c.policy, c.victims
	for i := range batch {
		key, charge := batch[i].ID, batch[i].Size+c.overhead
		hit := p.Hit(key, charge)
		if hits[i] = hit; !hit {
			victims, _ = p.Admit(key, charge, victims[:0])
		}
	}
	c.victims = victims
}

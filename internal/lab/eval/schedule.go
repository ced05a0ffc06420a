package eval

import (
	"context"

	"github.com/scion-cache/scion-proxy/internal/lab/sim"
	"github.com/scion-cache/scion-proxy/selector"
)

// scheduled returns a contender that runs the named expert in each window. A
// warm switch hands the residents over as the proxy does; a cold one drops them.
func scheduled(experts []string, cold bool) sim.Contender {
	return sim.Contender{Name: "schedule", New: func(_ context.Context, job sim.Job) (sim.Cache, error) {
		config := selector.Config{Capacity: job.Capacity, Policy: experts[0], Seed: job.Seed}
		cache, err := selector.New(config)
		return &scheduledCache{cache: cache, config: config, experts: experts, window: job.Window, cold: cold}, err
	}}
}

type scheduledCache struct {
	cache   *selector.Cache
	config  selector.Config
	experts []string
	window  int
	cold    bool

	served  int
	victims []uint64
}

func (c *scheduledCache) Serve(batch sim.Batch, outcomes []sim.Outcome) {
	for i, request := range batch.Requests {
		if c.served%c.window == 0 {
			c.switchTo(c.experts[c.served/c.window])
		}
		c.served++
		r := selector.Request{Key: request.ID, Size: request.Size}
		outcomes[i] = sim.Hit
		if !c.cache.Lookup(r) {
			outcomes[i] = sim.Miss
			c.victims, _ = c.cache.Admit(r, c.victims[:0])
		}
	}
}

func (c *scheduledCache) switchTo(expert string) {
	if expert == c.config.Policy {
		return
	}
	if c.cold {
		c.cache.Clear()
	}
	c.config.Policy = expert
	if _, err := c.cache.Reconfigure(c.config, nil); err != nil {
		panic("eval: a schedule names what is not an expert: " + err.Error())
	}
}

package selector

import (
	"github.com/scion-cache/scion-proxy/internal/evict/reuse"
	"github.com/scion-cache/scion-proxy/policy"
)

// timesDivisor sets the part of the budget that goes to the origin's times.
const timesDivisor = 4

func (c Config) weighsTime() bool { return c.Objective.Goal == policy.OriginTime }

// budget returns the bytes for shadows and histories, less those for the origin's times.
func (c Config) budget() int64 {
	if c.weighsTime() {
		return c.ShadowBudget - c.ShadowBudget/timesDivisor
	}
	return c.ShadowBudget
}

// fitTimes starts, resizes or drops the table of times to suit the settings.
func (c *Cache) fitTimes() {
	bytes := c.config.ShadowBudget / timesDivisor
	switch {
	case !c.config.weighsTime():
		c.times = nil
	case c.times == nil:
		c.times = reuse.NewTimes(bytes)
	default:
		c.times.Limit(bytes)
	}
}

// noteTime learns from a request that went to the origin, or counts the time
// that a hit saved. It returns the weight that a miss of the object has.
func (c *Cache) noteTime(r Request, hit bool) float64 {
	switch {
	case c.times == nil:
		return 1
	case hit:
		c.savedSeconds += c.times.NoteHit(r.Key).Seconds()
	case r.OriginTime > 0:
		c.times.NoteFetch(r.Key, r.OriginTime)
	}
	return c.times.MissWeight(r.Key)
}

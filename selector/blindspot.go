package selector

import (
	"fmt"

	"github.com/scion-cache/scion-proxy/policy"
)

// S3-FIFO is the best expert for bytes on most traffic, so byte models favour
// it and fall back on it. But it refuses an object of a tenth of the capacity
// or more. Its guard keeps only the most popular of those, so where they are
// common it misses most bytes. No feature shows that, so a rule does.
const (
	blindExpert = "s3fifo"
	// largeDivisor makes an object large from a tenth of the capacity.
	largeDivisor = 10
	// mostBytes is the share in large objects beyond which the rule applies.
	mostBytes = 0.5
	// earlyDivisor places one more check a tenth of the way into the first window.
	earlyDivisor = 10
)

// inBlindSpot reports whether expert would miss most of the bytes of this
// traffic whatever their popularity, and the model cares and has another.
func (m *Model) inBlindSpot(expert string, f Fingerprint) bool {
	if expert != blindExpert || f.LargeBytes <= mostBytes {
		return false
	}
	objective, err := policy.ParseObjective(m.Objective)
	hasOther := len(m.Experts) > 1 || m.Experts[0] != blindExpert
	return err == nil && objective.ByteWeight > 0 && hasOther
}

// avoidBlindSpot gives the decision to the most probable other expert.
func (m *Model) avoidBlindSpot(d *Decision) {
	highest := -1.0
	for _, expert := range m.Experts {
		if p := d.Probabilities[expert]; expert != blindExpert && p > highest {
			d.Expert, highest = expert, p
		}
	}
	d.Fallback = BlindSpot
	d.Reason = fmt.Sprintf("the model passes over %s, which refuses the large objects that carry %.0f%% of the bytes",
		blindExpert, 100*d.Fingerprint.LargeBytes)
}

// checkOpening leaves the fallback early if it is in its blind spot. It was
// not chosen from the traffic, so it is owed no minimum stay.
func (c *Cache) checkOpening() {
	model := c.config.Model
	if _, measured := c.leader(); model == nil || measured {
		return
	}
	if f := c.window.prints.peek(); model.inBlindSpot(c.active, f) {
		d := model.Decide(f)
		c.switchTo(d.Expert, d.Reason)
	}
}

package policy

// meanSpan is about how many recent requests make up the mean size.
const meanSpan = 1 << 18

// missCost prices a miss under an objective, for each byte that its object
// takes: perObject × weight/size + perByte.
type missCost struct {
	byteWeight float64
	// A weighted cost adds two ratios, so a missed request weighs as much as
	// the mean request's bytes.
	meanSize    float64
	requests    float64
	missWeights MissWeights
	// requestBytes, unless nil, is a selector's figure to use in place of meanSize.
	requestBytes *float64
}

func newMissCost(o Options) missCost {
	return missCost{byteWeight: o.Objective.ByteWeight, meanSize: 1, missWeights: o.Weights}
}

// weight returns how many ordinary misses a miss of key is worth.
func (c *missCost) weight(key uint64) float64 {
	if c.missWeights == nil {
		return 1
	}
	return c.missWeights.MissWeight(key)
}

// note records a request that is no larger than the capacity.
func (c *missCost) note(size int64) {
	if c.byteWeight > 0 && c.byteWeight < 1 {
		c.requests = min(c.requests+1, meanSpan)
		c.meanSize += (float64(max(size, 1)) - c.meanSize) / c.requests
	}
}

func (c *missCost) weights() (perObject, perByte float64) {
	bytes := c.meanSize
	if c.requestBytes != nil {
		bytes = *c.requestBytes
	}
	return 1 - c.byteWeight, c.byteWeight / bytes
}

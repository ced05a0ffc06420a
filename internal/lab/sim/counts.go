package sim

import "github.com/scion-cache/scion-proxy/policy"

// Counts are requests and their bytes, and how many of each missed.
type Counts struct {
	Requests    int64
	Misses      int64
	Bytes       int64
	MissedBytes int64
	// Expired and ExpiredBytes are the part of the misses that found a stale copy.
	Expired, ExpiredBytes int64
	// Seconds is what the origin would take to answer every request, by the times
	// that were logged, and MissedSeconds what it takes for the misses.
	Seconds, MissedSeconds float64
}

// OMR is the object miss ratio. With no requests nothing was hit, so it is 1.
func (c Counts) OMR() float64 {
	if c.Requests == 0 {
		return 1
	}
	return float64(c.Misses) / float64(c.Requests)
}

// BMR is the byte miss ratio. Where all objects are empty they are of one
// size, so it equals OMR.
func (c Counts) BMR() float64 {
	if c.Bytes == 0 {
		return c.OMR()
	}
	return float64(c.MissedBytes) / float64(c.Bytes)
}

// TMR is the share of the origin's time that the misses take. Where no time was
// logged all requests cost the same, so it equals OMR.
func (c Counts) TMR() float64 {
	if c.Seconds == 0 {
		return c.OMR()
	}
	return c.MissedSeconds / c.Seconds
}

// Cost is the ratio, or the mix of ratios, that an objective minimises.
func (c Counts) Cost(objective policy.Objective) float64 {
	if objective.Goal == policy.OriginTime {
		return c.TMR()
	}
	return objective.Cost(c.OMR(), c.BMR())
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.Requests += other.Requests
	c.Misses += other.Misses
	c.Bytes += other.Bytes
	c.MissedBytes += other.MissedBytes
	c.Expired += other.Expired
	c.ExpiredBytes += other.ExpiredBytes
	c.Seconds += other.Seconds
	c.MissedSeconds += other.MissedSeconds
}

// Tally counts a stretch of a trace twice.
type Tally struct {
	// All covers every request.
	All Counts
	// Cacheable leaves out the requests for objects that, with their overhead,
	// are larger than the capacity. The paper's ratios are these.
	Cacheable Counts
}

// Add adds other to t.
func (t *Tally) Add(other Tally) {
	t.All.Add(other.All)
	t.Cacheable.Add(other.Cacheable)
}
